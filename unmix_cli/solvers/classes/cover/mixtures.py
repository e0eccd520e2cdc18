"""Synthetic pixels: mixtures of the library's spectra, distorted as real ones are.

The constants describe what happens to light, in round numbers. They were chosen together on the
scenes of `benchmarks/accuracy/cover.py`, and the tuning cases of `references.py` beside it.
"""

from typing import NamedTuple

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.endmembers import Endmembers
from unmix_cli.numerics.qp import nonnegative_amounts
from unmix_cli.solvers.classes.cover.kinds import Kinds
from unmix_cli.solvers.classes.draws import draw_evenly

# A pixel holds up to this many patches, each of one spectrum. With a trusted library it holds them
# all: those spectra show how a class varies at a fine scale, which a pixel averages.
_MOST_PATCHES = 6
START_VARIETY = 4.0  # land cover clumps, so about a third of the patches repeat an earlier class
# Each of these four is a change in the logarithm of reflectance.
_PATCH_BRIGHTNESS = 0.15  # standard deviation for a patch, from its slope and texture
_PATCH_SHADE = 0.1  # mean loss of a patch to shadow, which is mostly less and sometimes far more
_BRIGHTNESS = 0.1  # standard deviation for a whole pixel, from illumination and calibration
_SHAPE = 0.06  # standard deviation at a band, from smooth changes of shape
_SHAPE_REACH = 0.3  # the share of the bands over which those changes stay correlated
_CURVES = 12  # enough for nearly all of their variance
# A fit shows only the part of a library's error that other spectra cannot make up for. The part
# that they can is what misleads, so the mixtures get this many times the part that is seen.
_MISFIT_FACTOR = 2.0
# The misfits come from a few draws of the library, which bounds their cost: draws, spectra, pixels.
_MISFIT_DRAWS, _MISFIT_SPECTRA, _MISFIT_PIXELS = 4, 100, 160


class Mixtures(NamedTuple):
    """Synthetic pixels and their truth, all float32.

    Attributes:
        pixels: `(n, n_bands)`.
        fractions: the area of each kind, `(n, n_kinds)`.
        distortions: the weight of each curve of distortion, less the mixer's mean, `(n, n_curves)`.
    """

    pixels: Floats
    fractions: Floats
    distortions: Floats


class Mixer:
    """Makes mixtures. All its attributes but `trust` are learned from the scene.

    Attributes:
        trust: 0 for a library from elsewhere, up to 1 for one that is from the scene.
        variety: the odds that a patch draws its class afresh, against 1 for taking that of each
            earlier patch. The lower it is, the purer the mixtures.
        frequencies: the share of the patches that are of each kind.
        width: the spread of the distortions, as a share of a foreign library's.
        distortion: the mean weight of each curve of distortion, in standard deviations.
    """

    def __init__(
        self,
        library: Endmembers,
        kinds: Kinds,
        misfits: Floats,
        rng: np.random.Generator,
        trust: float = 0.0,
    ) -> None:
        self._rng, self._classes = rng, kinds.means.classes
        self._spectra = library.spectra[np.concatenate(kinds.members)].astype(np.float32)
        self._sizes = np.array([len(rows) for rows in kinds.members])
        self._misfits = (_MISFIT_FACTOR * misfits).astype(np.float32)
        self._curves = _distortion_curves(library.spectra.shape[1]).astype(np.float32)
        self.trust, self.variety, self.width = trust, START_VARIETY, 1.0
        self.frequencies = kinds.even_frequencies()
        self.distortion = np.zeros(len(self._curves), np.float32)

    def mix(self, count: int) -> Mixtures:
        rng, n_kinds = self._rng, len(self._sizes)
        kinds = self._pick_kinds(count)
        rows = self._sizes.cumsum()[kinds] - 1 - rng.integers(self._sizes[kinds])
        areas = rng.exponential(size=kinds.shape)
        sizes = rng.integers(1, _MOST_PATCHES + 1, size=(count, 1))
        sizes[rng.random(count) < self.trust] = _MOST_PATCHES
        areas *= np.arange(_MOST_PATCHES) < sizes
        areas /= areas.sum(axis=1, keepdims=True)
        light = rng.normal(0, _PATCH_BRIGHTNESS, kinds.shape)
        light -= rng.exponential(_PATCH_SHADE, kinds.shape)
        light *= self.width**0.5  # even the scene's own spectra leave patches unevenly lit
        amounts = (areas * np.exp(light)).astype(np.float32)
        pixels = (amounts[:, None] @ self._spectra[rows])[:, 0]
        distortions = rng.standard_normal((count, len(self._curves)), np.float32)
        pixels *= np.exp((self.width * distortions + self.distortion) @ self._curves)
        misfits = self._misfits[rng.integers(len(self._misfits), size=count)]
        pixels += misfits * rng.standard_normal((count, 1), np.float32)
        places = np.arange(count)[:, None] * n_kinds + kinds
        fractions = np.bincount(places.ravel(), areas.ravel(), count * n_kinds)
        return Mixtures(pixels, fractions.reshape(count, -1).astype(np.float32), distortions)

    def mean_gain(self) -> Floats:
        """The factor by which the mean distortion multiplies each band."""
        return np.exp(self.distortion @ self._curves)

    def _pick_kinds(self, count: int) -> Ints:
        """`(count, n_patches)`. Kinds are in order of class, so a class is a run of their odds."""
        rng, odds = self._rng, np.bincount(self._classes, self.frequencies)
        classes = rng.choice(len(odds), (count, _MOST_PATCHES), p=odds / odds.sum())
        for patch in range(1, _MOST_PATCHES):
            alike = np.flatnonzero(rng.random(count) < patch / (patch + self.variety))
            classes[alike, patch] = classes[alike, rng.integers(patch, size=len(alike))]
        places = odds.cumsum()[classes] - rng.random(classes.shape) * odds[classes]
        return np.searchsorted(self.frequencies.cumsum()[:-1], places)


def library_misfits(pixels: Floats, library: Endmembers, rng: np.random.Generator) -> Floats:
    """What nonnegative fits leave of some pixels: the scene's noise, and the library's error."""
    misfits = []
    for _ in range(_MISFIT_DRAWS):
        some = pixels[rng.integers(len(pixels), size=_MISFIT_PIXELS)]
        count = max(_MISFIT_SPECTRA, len(library.materials))
        spectra = library.spectra[draw_evenly(library, count, rng)]
        misfits.append(some - nonnegative_amounts(some, spectra) @ spectra)
    return np.vstack(misfits)


def _distortion_curves(n_bands: int) -> Floats:
    """`(n_curves, n_bands)`: a constant for brightness, then ever lower and faster cosines.

    With standard normal weights, the cosines add up to a curve whose correlation between two bands
    falls exponentially with their distance.
    """
    waves = np.arange(min(n_bands, _CURVES))[:, None]
    curves = np.cos(np.pi * waves * (np.arange(n_bands) + 0.5) / n_bands)
    powers = 1 / (1 + (np.pi * _SHAPE_REACH * waves) ** 2)
    heights = _SHAPE * np.sqrt(2 * powers / powers.sum())
    heights[0] = _BRIGHTNESS
    return heights * curves
