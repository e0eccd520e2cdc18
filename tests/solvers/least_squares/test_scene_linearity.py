"""The p-value of "this pixel is as linear as the scene"."""

import numpy as np
import pytest
from scipy.stats import kstest, norm
from spectra import BUILTIN, MATERIALS

from benchmarks import scattering_scenes
from benchmarks.datasets import Data
from benchmarks.scattering_scenes import area_under_curve, plant_scattering
from unmix_cli import extract, simulate, unmix
from unmix_cli.solvers.least_squares.scene_linearity import SceneLinearityTest

SPECTRA = MATERIALS[[0, 1, 4]]
UNEVEN = {"brightness_min": 0.6, "brightness_max": 1.2}


def varying_mixtures(count, step=1, seed=0):
    """Linear mixtures of three materials that vary smoothly, and the materials' mean spectra."""
    rng, spectra = np.random.default_rng(seed), SPECTRA[:, ::step]
    waves = np.cos(np.outer(np.arange(6), np.linspace(0, np.pi, spectra.shape[1])))
    members = spectra * (1 + rng.normal(0, 0.03, (count, 3, 6)) @ waves)
    pixels = np.einsum("pk,pkl->pl", rng.dirichlet(np.ones(3), count), members)
    return pixels + rng.normal(0, 0.001, pixels.shape), spectra


def p_values(pixels, spectra, **options):
    return unmix(pixels, spectra, **options).maps["nonlinearity_pvalue"].ravel()


def test_normal_scores_give_uniform_p_values_with_a_tenth_spent_on_dark_ones():
    test = SceneLinearityTest(BUILTIN, SPECTRA)
    z = np.linspace(-8, 8, 1001)
    expected = np.minimum(norm.sf(z) / 0.9, norm.cdf(z) / 0.1)
    np.testing.assert_allclose(test.p_values(z), expected, rtol=5e-3)


def test_the_scores_rank_pixels_as_a_plain_matched_filter_does():
    pixels, spectra = varying_mixtures(3000, step=3)
    pixels = plant_scattering(pixels, 0).pixels
    weights = np.linalg.inv(pixels.T @ pixels)
    axes = np.linalg.eigh(pixels.T @ pixels)[1][:, -6:]
    squares = (pixels @ axes @ axes.T) ** 2
    sizes = np.sqrt(np.sum(squares @ weights * squares, axis=1))
    plain = np.sum(squares @ weights * pixels, axis=1) / sizes
    assert np.corrcoef(SceneLinearityTest(pixels, spectra).scores(pixels), plain)[0, 1] > 0.9


@pytest.mark.parametrize(("count", "step"), [(4000, 1), (4000, 30), (100, 1), (200, 30)])
def test_variability_is_flagged_at_the_stated_rate(count, step):
    pixels, spectra = varying_mixtures(count, step)
    found = p_values(pixels, spectra)
    assert 0.02 <= np.mean(found < 0.05) <= 0.08
    assert kstest(found, "uniform").statistic < 0.1


@pytest.mark.parametrize(("count", "least"), [(4000, 0.9), (150, 0.75)])
def test_scattering_stands_out_from_variability(count, least):
    pixels, spectra = varying_mixtures(count)
    planted = plant_scattering(pixels, 1)
    assert area_under_curve(-p_values(planted.pixels, spectra), planted.scatters) > least


@pytest.mark.parametrize("snr", [25, 45])
def test_on_a_clean_scene_it_is_the_test_for_white_noise(snr):
    """Linear pixels are flagged at the stated rate, though most of the scene scatters."""
    options = {"b_min": 0.3, "b_max": 0.3, "nonlinear_fraction": 0.6, "snr": snr, **UNEVEN}
    cube, truth = simulate(SPECTRA, size=(50, 80), **options)
    result = unmix(cube, SPECTRA)
    assert result.details["fit"]["variability_share"] == 0
    flagged, scatters = result.maps["nonlinearity_pvalue"] < 0.05, truth.maps["b"] > 0
    assert 0.03 < flagged[~scatters].mean() < 0.07
    assert flagged[scatters].mean() > (0.95 if snr > 40 else 0.3)


@pytest.mark.parametrize(
    ("count", "step", "reason"), [(12, 1, "has 12 pixels"), (500, 60, "as many materials as bands")]
)
def test_where_nothing_can_be_tested_it_says_so(caplog, count, step, reason):
    pixels, spectra = varying_mixtures(count, step)
    result = unmix(pixels, spectra)
    assert np.isnan(result.maps["nonlinearity_pvalue"]).all()
    assert np.isfinite(result.maps["b"]).all()
    assert result.details["fit"]["linearity_test"] == "none"
    assert "linearity cannot be tested" in caplog.text and reason in caplog.text


def test_a_table_of_real_spectra(run, public_data, tmp_path):
    powders = public_data / "powders"
    run("unmix", powders / "mixtures.csv", "-e", powders / "endmembers.csv", "-o", tmp_path)
    found = np.loadtxt(tmp_path / "nonlinearity_pvalue.csv", delimiter=",", skiprows=1, usecols=1)
    assert len(found) == 91 and np.mean(found < 0.05) < 0.15


@pytest.mark.parametrize("name", ["samson", "moffett"])
def test_scattering_planted_in_a_real_scene(public_data, name):
    cube = scattering_scenes.read_reflectance(public_data / scattering_scenes.CHOSEN_ON[name])
    planted = plant_scattering(scattering_scenes.valid_pixels(cube), 0)
    found = p_values(planted.pixels, extract(cube))
    assert area_under_curve(-found, planted.scatters) > 0.93
    assert np.mean(found[~planted.scatters] < 0.05) < 0.08


def test_linear_mixtures_of_real_spectra(public_data):
    found = p_values(*scattering_scenes.linear_roberts_mixtures(Data(public_data), 0))
    assert 0.02 < np.mean(found < 0.05) < 0.1
