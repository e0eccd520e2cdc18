"""The p-value of "this pixel is linear"."""

import numpy as np
import pytest
from scipy.stats import f
from spectra import MATERIALS, scene

from unmix_cli import unmix
from unmix_cli.solvers.least_squares.linearity import LinearityTest


@pytest.mark.parametrize("freedom", [1, 2, 7, 177, 2000])
def test_p_values_follow_the_f_distribution(freedom):
    expected = np.logspace(0, -12, 40)
    ratio = 1 + f.isf(expected, 1, freedom) / freedom
    ours = LinearityTest(freedom).p_values(ratio, np.ones(40), np.zeros(40))
    np.testing.assert_allclose(ours, expected, rtol=2e-3)


@pytest.mark.parametrize(("count", "snr"), [(3, 20), (3, 40), (6, 40)])
def test_false_alarms_come_at_the_stated_rate(count, snr):
    pixels, _ = scene(MATERIALS[:count], "lmm", 6000, snr=snr)
    p_values = unmix(pixels, MATERIALS[:count]).maps["nonlinearity_pvalue"]
    assert 0.035 <= np.mean(p_values < 0.05) <= 0.065


def test_nonlinear_pixels_are_detected_and_exactly_linear_ones_are_not():
    pixels, _ = scene(MATERIALS[:3], "ppnmm", snr=50, b_min=0.3, b_max=0.3, concentration=5)
    assert unmix(pixels, MATERIALS[:3]).maps["nonlinearity_pvalue"].max() < 0.01
    pixels, _ = scene(MATERIALS[:3], "lmm", noise_variance=0)
    assert unmix(pixels, MATERIALS[:3]).maps["nonlinearity_pvalue"].min() > 0.05
