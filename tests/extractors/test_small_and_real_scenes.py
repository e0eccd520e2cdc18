import numpy as np
import pytest
from extractors.scenes import METHODS, error, extraction, mixed, spectra

import unmix_cli
from unmix_cli.errors import InputError
from unmix_cli.metrics import spectral_angles


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("count", "shape"), [(1, (3, 3, 60)), (2, (10, 10, 4)), (3, (3, 3, 60))])
def test_tiny_scenes_give_repeatable_spectra_brightest_first(method, count, shape):
    cube = mixed(spectra(step=180 // shape[2]), size=shape[:2])
    found = unmix_cli.extract(cube, count, method=method, seed=5)
    assert found.shape == (count, shape[2])
    assert np.all(np.diff(found.mean(axis=1)) <= 0)
    assert np.abs(found).max() < 1
    np.testing.assert_array_equal(found, unmix_cli.extract(cube, count, method=method, seed=5))


@pytest.mark.parametrize("method", METHODS)
def test_more_endmembers_than_the_data_allow(method):
    with pytest.raises(InputError, match="Use -k 3 or fewer"):
        unmix_cli.extract(
            mixed(spectra(), size=(9, 9), noise_variance=0).astype(np.float32), 4, method=method
        )
    with pytest.raises(InputError, match="4 usable pixels"):
        unmix_cli.extract(mixed(spectra(), size=(2, 2)), 5, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_normalised_extraction_returns_reflectance(method):
    cube = mixed(spectra(), size=(14, 14), concentration=0.2)
    found = unmix_cli.extract(cube, 3, method=method, normalize_brightness=True)
    assert error(found, spectra()) < 2e-3


def test_varying_materials_get_archetypes_that_beat_vca():
    cube, truth = unmix_cli.simulate(model="ip", size=(25, 25), concentration=0.3, snr=40)
    found = extraction(cube, 3)
    assert found.details["method"] == "archetypes"
    vca = unmix_cli.extract(cube, 3, method="vca")
    assert error(found.spectra, truth.endmembers) < error(vca, truth.endmembers)


def read_bsq(path, rows, cols):
    return np.fromfile(path, "<f4").reshape(-1, rows, cols).transpose(1, 2, 0)


def test_samson_reaches_the_level_of_edaa(public_data, run, tmp_path):
    samson = public_data / "samson"
    run(
        "unmix",
        samson / "cube.hdr",
        "-o",
        tmp_path / "out",
        "--model",
        "lmm",
        "--normalize-brightness",
    )
    limits = ("--fail-above", "spectral_angle_deg=1.6", "--fail-above", "abundance_rmse=0.042")
    run("evaluate", tmp_path / "out", "--truth", samson / "truth", *limits)


def test_moffett_has_soil_vegetation_and_water(public_data):
    """Papers count three materials. With each of ten seeds we count four, of which two are water.

    Materials are told apart by shape, and the lake has two, which peak at 0.09 and at 0.05. So a
    fourth is allowed, but only if it is water too.
    """
    found = unmix_cli.extract(read_bsq(public_data / "moffett" / "cube.img", 50, 50))
    known = np.loadtxt(public_data / "moffett" / "endmembers.csv", delimiter=",", skiprows=1).T[1:]
    assert len(found) in (3, 4)
    assert spectral_angles(found[:2, None], known).min(axis=1).max() < 11
    assert found[2:].max() < 0.1
