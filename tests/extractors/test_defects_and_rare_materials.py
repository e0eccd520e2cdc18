import numpy as np
import pytest
from cube_files import array_cube, write_tiff
from extractors.scenes import METHODS, error, extraction, mixed, spectra

from unmix_cli.extractors.survey.candidates import read_survey
from unmix_cli.io.cubes.opening import read_and_judge_sample
from unmix_cli.io.cubes.sampling import SampleRequest
from unmix_cli.io.cubes.source import open_source


def spoil(cube):
    """Put each kind of defect in the first row."""
    rng, row = np.random.default_rng(0), cube[0]
    row[0:3] = 1.0
    row[3] = np.minimum(5 * row[3], 0.9)
    row[4] = 1e-4
    row[5] = 0.003 * rng.standard_normal(row.shape[1])
    row[6:10, 20] = 1.0
    row[10, 25:] = 0
    row[11] = rng.random(row.shape[1])
    row[12] *= 3
    row[13] = 1e6 * rng.random(row.shape[1])
    return cube


@pytest.fixture(scope="module")
def large():
    """Several times the sample, with defects and four pixels of a fourth material."""
    cube = mixed(spectra(), size=(320, 250), max_abundance=0.8).astype(np.float32)
    cube[300, 7:11] = spectra("paint") + 0.003 * np.random.default_rng(1).standard_normal((4, 60))
    return spoil(cube)


@pytest.mark.parametrize("method", METHODS)
def test_defects_do_not_become_endmembers(method):
    found = extraction(spoil(mixed(spectra(), size=(30, 30), concentration=0.3)), method=method)
    assert len(found.spectra) == 3
    assert error(found.spectra, spectra()) < 1e-3
    assert found.details["defective_pixels"] == 14


@pytest.mark.parametrize(("method", "count"), [("auto", None), ("archetypes", 4)])
def test_a_rare_material_survives_sampling(large, method, count):
    found = extraction(large, count, method).spectra
    assert len(found) == 4
    assert error(found, spectra("paint")) < 2e-5


def test_a_small_unmixed_patch_is_kept_among_many_nonlinear_pixels():
    cube = mixed(spectra(), "fm", max_abundance=0.8, nonlinear_fraction=0.25)
    cube[0] = spectra("paint") + 0.003 * np.random.default_rng(0).standard_normal((36, 60))
    assert error(extraction(cube).spectra, np.vstack([spectra(), spectra("paint")])) < 1e-4


def test_a_hot_detector_column_is_screened():
    cube = mixed(spectra(), max_abundance=0.8)
    cube[:, 5, 20] = 1
    found = extraction(cube, method="nfindr")
    assert (len(found.spectra), found.details["defective_pixels"]) == (3, 36)


def test_a_lone_pure_pixel_survives_sampling():
    cube = mixed(spectra(), size=(100, 100), max_abundance=0.8, pure_pixels=1)
    pixels = survey(array_cube(cube, size=500)).pixels
    assert len(pixels) < 1200
    assert error(pixels, spectra()) < 2e-5


def survey(cube, seed=0):
    return read_survey(cube, cube.sample, seed)


def test_the_survey_does_not_depend_on_windows(large, tmp_path):
    values = large.astype("f4")
    with open_source(
        write_tiff(tmp_path, values, tiled=True, blockxsize=128, blockysize=128)
    ) as own:
        tiled = survey(read_and_judge_sample(own, SampleRequest(3, True, True)), 3)
    striped = survey(array_cube(values, seed=3), 3)
    np.testing.assert_array_equal(striped.index, tiled.index)
    assert striped.n_defects == tiled.n_defects
