"""`--save-classes` and `--save-areas`."""

import csv
from pathlib import Path

import numpy as np
import pytest
from cube_files import gdal_open
from numpy.testing import assert_allclose
from rasterio import Affine
from rasterio.warp import transform
from shapely import Polygon

from unmix_cli.io.grid import Grid
from unmix_cli.io.results.legend import Legend
from unmix_cli.io.results.rasters import RasterWriter
from unmix_cli.scene import Window


def areas():
    with open("out/areas.csv") as file:
        return {key: own for key, *own in zip(*csv.reader(file), strict=True)}


@pytest.mark.parametrize(
    ("options", "name", "described_in"),
    [
        ("--co COMPRESS=ZSTD --co PREDICTOR=3", "classes.tif", "classes.tif.aux.xml"),
        ("--format envi", "classes.img", "classes.hdr"),
    ],
)
def test_classes_have_names_and_colours(site, options, name, described_in):
    site.values[0, 0] = np.nan
    site.tiff("scene")
    site.unmix(f"scene.tif --save-classes {options}")
    expected = site.truth.argmax(axis=2) + 1
    expected[0, 0] = 0
    with gdal_open(f"out/{name}") as dataset:
        assert (dataset.dtypes, dataset.nodata, dataset.crs.to_epsg()) == (("uint8",), 0, 32633)
        assert np.array_equal(dataset.read(1), expected)
        red, green, blue, _ = dataset.colormap(1)[1]
    assert green > max(red, blue)
    assert all(own in Path("out", described_in).read_text() for own in site.names)
    site.unmix("scene.tif")
    assert not list(Path("out").glob("classes*"))


def test_statistics_that_qgis_adds_are_no_change(site):
    site.unmix("scene.tif --save-classes")
    with gdal_open("out/classes.tif") as dataset:
        dataset.stats()
    assert "STATISTICS" in Path("out/classes.tif.aux.xml").read_text()
    assert "up to date" in site.unmix("scene.tif --save-classes --skip-existing")
    assert "Warning" not in site.unmix("scene.tif --save-classes")


@pytest.mark.parametrize("raster_format", ["gtiff", "envi"])
def test_more_classes_than_a_byte_holds(tmp_path, raster_format):
    legend = Legend(tuple(map(str, range(300))), ("#102030",) * 300)
    with RasterWriter(
        tmp_path / "c", Grid((3, 99)), ["class"], raster_format, legend=legend
    ) as own:
        own.write(Window(0, 0, 3, 99), np.arange(297).reshape(1, 3, 99))
    with gdal_open(own.files[0]) as dataset:
        assert dataset.read().ravel().tolist() == list(range(297))


@pytest.mark.parametrize(
    ("crs", "grid", "square_metres"),
    [
        ("EPSG:32633", Affine(30, 0, 360000, 0, -30, 5800000), 900),
        (
            "EPSG:32633",
            Affine.translation(360000, 5800000) * Affine.rotation(40) * Affine.scale(30, -20),
            600,
        ),
        ("EPSG:2263", Affine(100, 0, 1e6, 0, -100, 2e5), (100 * 1200 / 3937) ** 2),
        ("EPSG:4326", Affine(0.1, 0, 13, 0, -0.1, 62), None),
        (
            "EPSG:4326",
            Affine.translation(-70, -40) * Affine.rotation(25) * Affine.scale(0.05, -0.05),
            None,
        ),
        ("EPSG:3857", Affine(3000, 0, 1e6, 0, -3000, 7e6), None),
    ],
)
def test_hectares(site, crs, grid, square_metres):
    """Where no figure is given, each pixel's outline is measured in an equal-area projection."""
    site.tiff("scene", crs=crs, transform=grid)
    site.unmix("scene.tif --save-areas")
    if square_metres is None:
        corners = np.mgrid[:24, :20][::-1].reshape(2, -1, 1) + np.array(
            [[[0, 1, 1, 0]], [[0, 0, 1, 1]]]
        )
        x, y = np.reshape(
            transform(crs, "EPSG:6933", *(grid * tuple(corners.reshape(2, -1)))), (2, -1, 4)
        )
        square_metres = np.array([[Polygon(np.c_[own]).area] for own in zip(x, y, strict=True)])
    truth, found = site.truth.reshape(-1, 3), areas()
    assert found["material"] == site.names
    assert_allclose(
        np.float64(found["hectares"]), (truth * square_metres).sum(axis=0) / 1e4, rtol=1e-5
    )
    assert_allclose(np.float64(found["pixels"]), truth.sum(axis=0), rtol=1e-5)
    assert_allclose(np.float64(found["mean_abundance"]), truth.mean(axis=0), rtol=1e-5)


def test_no_hectares_without_a_crs(site):
    site.tiff("scene", crs=None)
    site.unmix("scene.tif --save-areas")
    assert areas()["hectares"] == [""] * 3
