"""The manual's recipes, on small files of the names that they use."""

import glob
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
from gis.test_netcdf import write_netcdf
from spectra import WAVELENGTHS, write_columns

import unmix_cli
from benchmarks.products import turned_lookup, write_emit
from benchmarks.satellites import (
    mixtures,
    published_responses,
    write_hls,
    write_landsat,
    write_sentinel2,
)

PAGE = Path(__file__).parents[2] / "docs/recipes.md"


def write_multispectral(site):
    seen_through, ones = mixtures(site.truth, site.spectra, WAVELENGTHS), np.ones((24, 20), int)
    shutil.make_archive(
        "LC08_L2SP", "tar", write_landsat(Path("LC08_L2SP"), seen_through, 64 * ones)
    )
    write_sentinel2(Path("S2B_MSIL2A.SAFE"), seen_through, 4 * ones)
    write_hls(Path("hls_granule"), "HLS.S30.T33UUU.2024150T101031.v2.0", seen_through, 64 * ones)
    responses = published_responses("landsat-8").items()
    bands = {label: ("y x", np.int16(10000 * seen_through(*band))) for label, band in responses}
    write_netcdf(bands, "datacube.nc")


def test_every_recipe_runs_and_is_right(site, run):
    rows = [
        ["class", *WAVELENGTHS],
        *([n, *s] for n, s in zip(site.names, site.spectra, strict=True)),
    ]
    Path("library.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    site.geojson("points.geojson", [(3.5, 2.5), (9.5, 11.5), (16.5, 20.5)], cover=site.names)
    site.geojson("site.geojson", [[(0, 0), (20, 0), (20, 12), (0, 12)]])
    write_multispectral(site)
    write_emit("EMIT_L2A_RFL.nc", site.values, WAVELENGTHS, turned_lookup((24, 20)))
    powders, truth = unmix_cli.simulate(site.spectra, model="hapke", size=(4, 1), snr=60)
    write_columns("mixtures.csv", list("abcd"), powders[:, 0])
    write_columns("minerals.csv", site.names, site.spectra)
    fractions = np.c_[list("abcd"), truth.abundances[:, 0]]
    np.savetxt("fractions.csv", [["name", *site.names], *fractions], "%s", ",")
    Path("archive").mkdir()
    site.tiff("archive/north", site.values[:12]), site.tiff("archive/south", site.values[12:])

    for line in re.findall(r"(?m)^unmix-cli (.*)", PAGE.read_text(encoding="utf-8")):
        words = (word for own in shlex.split(line) for word in sorted(glob.glob(own)) or [own])
        assert "Warning" not in run(*words).stderr, line

    for folder in ("cover", "landsat", "sentinel", "hls", "datacube"):
        assert np.abs(site.read(folder=folder) - site.truth).mean() < 0.01, folder
    assert np.abs(site.read(folder="site") - site.truth[:12]).max() < 1e-4
    assert sorted(json.loads(Path("blind/run.json").read_text())["materials"]) == sorted(site.names)
    site.call("evaluate lab --truth fractions.csv --fail-above abundance_rmse=0.01")
    assert site.read(folder="maps/south").shape == (12, 20, 3)
