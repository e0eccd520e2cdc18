"""An offset, a fill or a scale that is wrong is named, and the advice that follows works."""

import re

import numpy as np
import pytest
import rasterio
from cube_files import write_tiff
from spectra import BUILTIN, WAVELENGTHS, write_columns

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

BROAD = np.abs(WAVELENGTHS[:, None] - [490, 560, 665, 740, 865, 1610, 2190]).argmin(axis=0)
SPECTRA = BUILTIN[[0, 6, 24]][:, BROAD]
FRACTIONS = np.random.default_rng(0).dirichlet([0.4] * 3, (20, 20))
REFLECTANCE = FRACTIONS @ SPECTRA
SENTINEL = np.round(REFLECTANCE * 10000 + 1000).astype("u2")
LANDSAT = np.round((REFLECTANCE + 0.2) / 0.0000275).astype("u2")


@pytest.fixture
def unmix(run, tmp_path):
    """Unmix stored values with the true spectra, and return the messages and the abundances."""
    write_columns(tmp_path / "library.csv", "abc", SPECTRA, WAVELENGTHS[BROAD])

    def call(stored, *flags, model="lmm", status=0, edit=None):
        cube, out = write_tiff(tmp_path, stored, edit), tmp_path / "out"
        inputs = [cube, "-e", tmp_path / "library.csv", "--model", model]
        said = run("unmix", *inputs, "-o", out, *flags, status=status).output
        if status:
            return said, None
        with rasterio.open(out / "abundance.tif") as dataset:
            abundances = dataset.read(masked=True).filled(np.nan)
        return said, abundances.transpose(1, 2, 0)

    return call


def advised_flags(message):
    """The first --scale and --offset that a message gives with a number."""
    found = re.findall(r"(--scale|--offset) (-?\d+(?:\.\d+)?)", message)
    return dict(reversed(found))


def as_arguments(flags):
    return [word for pair in flags.items() for word in pair]


@pytest.mark.parametrize("model", ["lmm", "auto", "scaled", "cover", "gbm"])
@pytest.mark.parametrize(("stored", "scale"), [(SENTINEL, "10000"), (LANDSAT, "36363.64")])
def test_undeclared_offset_is_named_under_every_model(unmix, model, stored, scale):
    said, _ = unmix(stored, "--scale", scale, model=model)
    assert "Warning" in said
    said, abundances = unmix(stored, *as_arguments(advised_flags(said)))
    assert "Warning" not in said
    np.testing.assert_allclose(abundances, FRACTIONS, atol=2e-3)


def test_offset_of_no_known_product_is_found_from_the_library(unmix):
    stored = (REFLECTANCE + 0.06).astype("f4")
    said, _ = unmix(stored)
    assert advised_flags(said) == {"--scale": "1", "--offset": "-0.06"}


def test_stored_zero_is_a_fill_under_an_offset(unmix):
    stored = SENTINEL.copy()
    stored[:3, :, 4:] = 0  # a swath's edge lies differently in each band
    _, abundances = unmix(stored, "--scale", 10000, "--offset", -0.1)
    assert np.isnan(abundances[:3]).all()
    np.testing.assert_allclose(abundances[3:], FRACTIONS[3:], atol=2e-3)


@pytest.mark.parametrize("fill", [-1, -50, -999, -32768])
def test_one_negative_value_in_every_band_is_a_fill(unmix, fill):
    stored = np.round(REFLECTANCE * 10000).astype("i2")
    stored[:, :6] = fill
    said, abundances = unmix(stored, "--scale", 10000)
    assert f"hold {fill} in every band" in said
    assert np.isnan(abundances[:, :6]).all()
    np.testing.assert_allclose(abundances[:, 6:], FRACTIONS[:, 6:], atol=2e-3)


@pytest.mark.parametrize(
    ("stored", "flags"),
    [
        (LANDSAT, {"--scale": "0.0000275", "--offset": "-0.2"}),
        (SENTINEL, {"--scale": "10000", "--offset": "-1000"}),
    ],
)
def test_provider_constants_given_as_they_are_get_the_right_ones(unmix, stored, flags):
    said, _ = unmix(stored, *as_arguments(flags), status=1)
    _, abundances = unmix(stored, *as_arguments(flags | advised_flags(said)))
    np.testing.assert_allclose(abundances, FRACTIONS, atol=2e-3)


def test_divisor_declared_as_a_multiplier_is_named(unmix):
    def declare(dataset):
        dataset.scales = [10000] * dataset.count

    stored = np.round(REFLECTANCE * 10000).astype("i2")
    said, _ = unmix(stored, status=1, edit=declare)
    _, abundances = unmix(stored, *as_arguments(advised_flags(said)), edit=declare)
    np.testing.assert_allclose(abundances, FRACTIONS, atol=2e-3)
