"""Resampling against closed forms, and what it must leave uncovered."""

import numpy as np
import pytest

from unmix_cli.io.libraries.library import Library
from unmix_cli.io.libraries.matching import resample

TEN_NM = np.arange(400.0, 1001, 10)
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def library_of(wavelengths, *spectra, fwhm=None):
    return Library(tuple("abc"[: len(spectra)]), np.array(spectra), wavelengths, fwhm=fwhm)


def absorption(wavelengths, blur_fwhm):
    """A Gaussian feature with a sigma of 6 nm, as a band of this width sees it."""
    sigma = np.hypot(6, blur_fwhm / FWHM_PER_SIGMA)
    return 0.5 - 0.3 * 6 / sigma * np.exp(-0.5 * ((wavelengths - 702) / sigma) ** 2)


@pytest.mark.parametrize("own_fwhm", [None, 8.0])
@pytest.mark.parametrize("direction", [1, -1])
def test_wider_bands_blur_a_feature_as_the_closed_form_says(own_fwhm, direction):
    fine = np.arange(350.0, 1100)[::direction]
    widths = None if own_fwhm is None else np.full(len(fine), own_fwhm)
    library = library_of(fine, absorption(fine, own_fwhm or 0), fwhm=widths)
    result = resample(library, TEN_NM, np.full(len(TEN_NM), 14.0))
    np.testing.assert_allclose(result[0], absorption(TEN_NM, 14), atol=5e-4)


@pytest.mark.parametrize("seed", range(5))
def test_without_widths_it_is_linear_interpolation_in_any_order(seed):
    rng = np.random.default_rng(seed)
    source, target = TEN_NM + rng.uniform(-3, 3, 61), rng.uniform(300, 1100, 40)
    spectrum, order = rng.random(61), rng.permutation(61)
    result = resample(library_of(source[order], spectrum[order]), target)
    expected = np.interp(target, source, spectrum, left=np.nan, right=np.nan)
    np.testing.assert_allclose(result[0], expected)


def test_bands_of_the_same_sensor_are_copied_even_when_rounded():
    source, spectrum = TEN_NM + 0.37, np.random.default_rng(0).random(61)
    library, widths = library_of(source, spectrum), np.full(61, 25.0)
    assert np.array_equal(resample(library, TEN_NM, widths)[0], spectrum)
    assert np.array_equal(resample(library, TEN_NM[5:40], widths[5:40])[0], spectrum[5:40])


@pytest.mark.parametrize("as_missing_values", [False, True])
@pytest.mark.parametrize("fwhm", [None, 20.0])
def test_a_wide_gap_is_not_bridged_but_one_lost_value_is(as_missing_values, fwhm):
    spectrum = np.where((TEN_NM > 600) & (TEN_NM < 700) | (TEN_NM == 850), np.nan, 0.3)
    kept = np.isfinite(spectrum) | as_missing_values
    target = np.arange(403.0, 1000, 7)
    widths = None if fwhm is None else np.full(len(target), fwhm)
    result = resample(library_of(TEN_NM[kept], spectrum[kept]), target, widths)[0]
    np.testing.assert_allclose(result, np.where((target > 600) & (target < 700), np.nan, 0.3))


def test_a_missing_value_stays_in_its_own_spectrum():
    holed = np.where(TEN_NM < 500, np.nan, 0.2)
    result = resample(library_of(TEN_NM, holed, TEN_NM / 2000), np.array([455.0, 655]))
    np.testing.assert_allclose(result, [[np.nan, 0.2], [0.2275, 0.3275]])


def test_a_change_of_resolution_is_no_gap():
    source = np.concatenate([np.arange(400.0, 800, 2), np.arange(800.0, 2000, 40)])
    result = resample(library_of(source, source / 4000), np.arange(405.0, 1950, 10))
    assert np.isfinite(result).all()
