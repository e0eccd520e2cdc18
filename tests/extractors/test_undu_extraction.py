"""Unsupervised UNDU: the right pixels, and the right number of them."""

import numpy as np
import pytest
from cube_files import array_cube

import unmix_cli
from unmix_cli.catalog.plan import plan_extract
from unmix_cli.errors import InputError
from unmix_cli.jobs.fitting import extract_endmembers


def smooth_spectra(seed, count):
    waves = np.cos(np.pi * np.arange(8)[:, None] * np.linspace(0, 1, 60))
    return 0.9 / (1 + np.exp(-0.5 * np.random.default_rng(seed).normal(size=(count, 8)) @ waves))


def scene(seed, count, **options):
    """A cube with a pure pixel of each material, its truth, and where those pixels are."""
    cube, truth = unmix_cli.simulate(
        smooth_spectra(seed, count), pure_pixels=1, concentration=2, seed=seed, **options
    )
    return cube, truth, set(np.flatnonzero(truth.abundances.max(axis=2) == 1))


def papers_scene(seed, count, u):
    return scene(
        seed, count, model="ppnmm", b_min=u, b_max=u, nonlinear_fraction=0.5, size=(100, 1),
        noise_variance=0,
    )  # fmt: skip


def extract(cube, count=None, normalize=False, **options):
    plan = plan_extract(options, method="undu", count=count, normalize_brightness=normalize)
    return extract_endmembers(array_cube(cube), plan)


@pytest.mark.parametrize("u", [0.1, 0.2, 0.3])
@pytest.mark.parametrize("count", [3, 4, 5])
def test_table_1_finds_exactly_the_endmembers(count, u):
    cube, _, pure = papers_scene(count, count, u)
    found = extract(cube)
    assert set(found.index) == pure
    np.testing.assert_allclose(found.spectra, cube[found.index, 0], atol=1e-6)


@pytest.mark.parametrize("count", [1, 4, 6])
def test_a_given_count_is_honoured(count):
    cube, _, pure = papers_scene(0, 4, 0.2)
    index = set(extract(cube, count).index)
    assert len(index) == count
    assert count < 4 or index >= pure


def test_an_image_with_adjacency_holes_and_defects():
    cube, _, pure = scene(1, 4, model="undu", size=(40, 40), snr=45)
    flat = cube.reshape(-1, 60)
    others = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(1600), list(pure)))
    flat[others[:30]] = np.nan
    flat[others[30:33]] = 6.5
    assert set(extract(cube).index) == pure


def test_a_rare_material_survives_sampling():
    cube, _, _ = scene(2, 3, model="lmm", size=(130, 130), snr=40)
    rare = smooth_spectra(9, 1)[0]
    cube[70:72, 30:32] = rare + np.random.default_rng(0).normal(0, 0.005, (2, 2, 60))
    found = extract(cube).spectra
    assert len(found) == 4
    assert np.abs(found - rare).mean(axis=1).min() < 0.01


def test_normalising_sees_through_brightness():
    cube, _, pure = scene(3, 3, model="scaled", size=(15, 15), snr=50)
    assert set(extract(cube, normalize=True).index) == pure


def test_the_model_extracts_its_own_endmembers():
    cube, truth, _ = scene(4, 3, model="undu", size=(20, 20), snr=50)
    result = unmix_cli.unmix(cube, model="undu")
    assert result.details["options"]["extractor"] == "undu"
    assert unmix_cli.evaluate(result, truth)["abundance_rmse"] < 0.01


@pytest.mark.parametrize("kernel", ["coupled", "per-band"])
@pytest.mark.parametrize("shape", [(1, 1), (15, 15)])
def test_a_uniform_scene_has_one_endmember(kernel, shape):
    spectrum = smooth_spectra(0, 1)
    cube = np.tile(spectrum, (*shape, 1))
    np.testing.assert_allclose(extract(cube, kernel=kernel).spectra, spectrum)
    with pytest.raises(InputError, match="more than the"):
        extract(cube, 2, kernel=kernel)


def test_published_lasso_says_when_its_penalty_is_too_strong():
    cube, _, _ = scene(0, 3, model="lmm", size=(5, 5), snr=40)
    with pytest.raises(InputError, match=r"--group-penalty below 0\.3"):
        extract(cube, 10, kernel="per-band", kernel_penalty=1.0, group_penalty=0.3)
