"""`--stack`, `--sensor` and `--wavelengths`."""

import json
from pathlib import Path

import numpy as np
import pytest
from cube_files import write_tiff
from numpy.testing import assert_allclose
from rasterio import Affine
from spectra import WAVELENGTHS, read_columns, write_columns

from unmix_cli import extract

OLI = {2: (452, 512), 3: (533, 590), 4: (636, 673), 5: (851, 879), 6: (1566, 1651), 7: (2107, 2294)}
LANDSAT = "--stack --sensor landsat-oli --scale 36363.636 --offset -0.2"


@pytest.fixture
def landsat(site):
    """A file for each band, as Collection 2 stores it, of even averages over the band."""
    fine = [np.linspace(*edges, 999) for edges in OLI.values()]
    site.broad = np.array(
        [[np.interp(x, WAVELENGTHS, own).mean() for x in fine] for own in site.spectra]
    )
    stored = np.uint16(np.round((site.truth @ site.broad + 0.2) / 0.0000275))
    stored[0, 0, 2], site.truth[0, 0] = 0, np.nan
    site.files = [
        write_tiff(
            Path(), stored[..., [k]], name=f"LC08_193023_SR_B{number}", nodata=0, **site.grid
        ).name
        for k, number in enumerate(OLI)
    ]
    return site


@pytest.mark.parametrize("order", [1, -1])
def test_files_are_matched_to_the_sensors_bands_by_their_labels(landsat, order):
    line = (
        f"unmix {' '.join(landsat.files[::order])} {LANDSAT} -e library.csv --model lmm -o {{name}}"
    )
    assert "Warning" not in landsat.call(line).stderr
    assert_allclose(landsat.read(folder="LC08_193023_SR"), landsat.truth, atol=2e-3)
    assert_allclose(
        read_columns("LC08_193023_SR/endmembers.csv"), landsat.broad[:, ::order], atol=5e-4
    )
    assert "up to date" in landsat.call(f"{line} --skip-existing").stderr
    scores = landsat.call(f"evaluate LC08_193023_SR --cube {landsat.files[::order][0]} --json")
    assert json.loads(scores.stdout)["reconstruction_error"] < 1e-4


def test_k_auto_leaves_two_of_six_bands_to_judge_the_fit_by():
    rng = np.random.default_rng(0)
    cube = rng.uniform(0.02, 0.6, (9, 6))[np.kron(np.arange(9).reshape(3, 3), np.ones((9, 9), int))]
    found = extract(cube + rng.normal(0, 0.002, cube.shape))
    assert len(found) == 4


def test_a_library_on_the_sensors_bands_is_taken_as_it_is(landsat):
    write_columns("library.csv", landsat.names, landsat.broad, [483, 560, 655, 865, 1610, 2200])
    landsat.unmix(f"{' '.join(landsat.files)} {LANDSAT}")
    assert_allclose(read_columns("out/endmembers.csv"), landsat.broad)


@pytest.mark.parametrize(
    ("sensor", "names", "expected"),
    [
        ("landsat-tm", "b1 b2 b3 b4 b5 b6", "B1 B2 B3 B4 B5 B7"),
        ("landsat-oli", "u v w x y z", "B2 B3 B4 B5 B6 B7"),
        ("sentinel-2", "T_B8A_20m T_B02_20m T_B12_20m", "B8A B2 B12"),
        ("sentinel-2", "swir_1 red red_edge_2 nir", "B11 B4 B6 B8"),
    ],
)
def test_which_bands_of_a_sensor(site, sensor, names, expected):
    files = [write_tiff(Path(), site.values[..., :1], name=name).name for name in names.split()]
    facts = json.loads(site.call(f"info {' '.join(files)} --stack --sensor {sensor} --json").stdout)
    assert facts["band_names"] == expected.split()


def test_what_is_no_stack(landsat):
    files = " ".join(landsat.files)
    assert "give --stack" in landsat.refusal(files, status=2)
    assert "given twice" in landsat.refusal(f"{files} {landsat.files[0]} {LANDSAT}")
    write_tiff(Path(), landsat.values[..., :1], name="ST_B10", **landsat.grid)
    assert "'B10' is repeated, or is none" in landsat.refusal(f"{files} ST_B10.tif {LANDSAT}")
    moved = landsat.grid | {"transform": landsat.grid["transform"] * Affine.translation(1, 0)}
    write_tiff(Path(), landsat.values[..., :1], name="B1", **moved)
    assert "B1.tif: is not on the grid" in landsat.refusal(f"{files} B1.tif {LANDSAT}")


def test_each_file_keeps_its_own_type_scale_and_nodata(site):
    def declare(gain, offset):
        def edit(dataset):
            dataset.scales, dataset.offsets = [gain] * 90, [offset] * 90

        return edit

    near, far = (
        np.round(site.values[..., :90] / 1e-4),
        np.round((site.values[..., 90:] + 0.1) / 2e-5),
    )
    near[0, 0, 5], far[1, 1, 5], site.truth[[0, 1], [0, 1]] = -1, 7, np.nan
    write_tiff(Path(), np.int16(near), declare(1e-4, 0), "near", nodata=-1)
    write_tiff(Path(), np.uint16(far), declare(2e-5, -0.1), "far", nodata=7)
    site.unmix("near.tif far.tif --stack")
    assert_allclose(site.read(), site.truth, atol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        None,
        "0.5\n0.8\n1.6\n2.2\n",
        "band,centre,fwhm\n1,500,1\n2,800,1\n3,1600,1\n4,2200,1",
        "500 800 1600 2200",
    ],
)
def test_wavelengths_from_a_list_or_a_file(site, text):
    write_tiff(Path(), site.values[..., np.isin(WAVELENGTHS, [500, 800, 1600, 2200])], name="bare")
    Path("own").mkdir()
    Path("own/centres.txt").write_text(text or "")
    Path("own/run.toml").write_text(
        "wavelengths = " + ("'centres.txt'" if text else "[500, 800, 1600, 2200]")
    )
    site.unmix("bare.tif --config own/run.toml")
    assert_allclose(site.read(), site.truth, atol=1e-4)
    assert "has 4 bands, but --wavelengths lists 2" in site.refusal(
        "bare.tif --wavelengths 500,800"
    )
