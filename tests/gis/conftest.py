"""A small georeferenced scene with known abundances, in the working folder."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cube_files import gdal_open, write_tiff
from rasterio import Affine
from rasterio.warp import transform_geom
from spectra import MATERIALS, WAVELENGTHS, write_columns


@pytest.fixture
def site(run, tmp_path, monkeypatch):
    """`scene.tif` (24 x 20 pixels of 30 m in UTM 33) and `library.csv`, with ways to use them."""
    monkeypatch.chdir(tmp_path)
    names, spectra = ["grass", "soil", "roof"], MATERIALS[:3]
    truth = np.random.default_rng(0).dirichlet(np.ones(3), (24, 20))
    truth[[2, 11, 20], [3, 9, 16]] = np.eye(3)
    values = (truth @ spectra).astype("f4")
    grid = {"crs": "EPSG:32633", "transform": Affine(30, 0, 360000, 0, -30, 5800000)}

    def describe(dataset):
        for band, centre in enumerate(WAVELENGTHS, start=1):
            dataset.update_tags(band, wavelength=centre)

    def tiff(name, own=values, **profile):
        return write_tiff(tmp_path, own, describe, name, **grid | profile)

    def call(line, status=0):
        return run(*line.split(), status=status)

    def read(name="abundance.tif", folder="out"):
        with gdal_open(Path(folder, name)) as dataset:
            return dataset.read().transpose(1, 2, 0)

    def unmix(arguments, status=0):
        done = call(f"unmix {arguments} -e library.csv --model lmm -o out", status)
        assert Path("out").exists() or status
        return done.stderr

    def refusal(arguments, status=1):
        """The error, which is brief and leaves nothing behind."""
        message = call(f"unmix {arguments} -e library.csv --model lmm -o none", status).stderr
        assert not Path("none").exists() and "unexpected" not in message
        return message

    def geojson(name, shapes, /, **columns):
        """Write shapes in WGS 84: a column and a row for a point, or a list of them for a ring."""
        features = []
        for k, shape in enumerate(shapes):
            points = [grid["transform"] * tuple(own) for own in np.reshape(shape, (-1, 2))]
            geometry = {"type": "Polygon", "coordinates": [[*points, points[0]]]}
            if len(points) == 1:
                geometry = {"type": "Point", "coordinates": points[0]}
            geometry = transform_geom(grid["crs"], "EPSG:4326", geometry)
            properties = {key: own[k] for key, own in columns.items()}
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
        Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))

    tiff("scene")
    write_columns("library.csv", names, spectra)
    return SimpleNamespace(**{key: own for key, own in locals().items() if key != "run"})
