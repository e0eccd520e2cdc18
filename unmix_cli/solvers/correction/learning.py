"""The correction, as learned from the references, with its cross-validated errors."""

from dataclasses import dataclass

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.solvers.correction.likeness import Landmarks, Space
from unmix_cli.solvers.correction.ridge import fit_by_fold, fit_ridge

_CHUNK_PIXELS = 2048  # whose likenesses stay in a core's cache
# The variance of a fraction a goes as a(1 − a) plus this: a pure pixel is surer, but not sure.
_PURE_VARIANCE = 0.05
# A material's spread is drawn to that of all materials, which counts as this many sites. Few sites
# may hold none of a scarce material, which would then seem certain.
_POOLED_SITES = 10
_LEAST_ROOT = 1e-6  # so that a pixel's amounts never add up to zero
_UNCHANGED_PLOTS = 1.0  # the weight of the belief that a material's gain is 1, in pure plots
_BALANCING_ROUNDS = 20  # the gains then change by far less than they are known to
_LARGEST_STD = 0.5  # of any quantity between 0 and 1


@dataclass(frozen=True, eq=False)
class Lessons:
    """What the correction learns from. Each reference is the mean of one or more pixels.

    Attributes:
        known: the references' fractions, `(n_references, n_materials)`.
        weights: `(n_references,)`. Those of one plot add up to 1.
        sites: `(n_references,)`, counted from 0. A site's references are held out together.
        owners: `(n_pixels,)`, each pixel's reference. They ascend, and skip none.
        fractions: the model's, `(n_materials, n_pixels)`.
        scores: the pixels' `Space.scores`.
    """

    known: Floats
    weights: Floats
    sites: Ints
    owners: Ints
    fractions: Floats
    scores: Floats

    def means(self, values: Floats) -> Floats:
        """Each reference's mean `(n_references, n)` of values `(n, n_pixels)`."""
        sizes = np.bincount(self.owners)
        sums = np.add.reduceat(values, sizes.cumsum() - sizes, axis=1, dtype=np.float64)
        return sums.T / sizes[:, None]


@dataclass(frozen=True, eq=False)
class Correction:
    """All that a worker needs to correct fractions.

    Attributes:
        coefficients: `(n_materials, n_landmarks)`, from likenesses to the change of each
            fraction's square root.
        gains: `(n_materials, 1)`, a factor on each material after that change.
        variances: `(n_materials, 1)`, each material's factor on the variance.
    """

    space: Space
    landmarks: Landmarks
    coefficients: Floats
    gains: Floats
    variances: Floats

    def __call__(self, fractions: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """Corrected fractions and their standard deviations, each `(n_materials, n_pixels)`."""
        fractions = fractions.astype(np.float32, order="C")
        points, roots = self.space.points(fractions, scores), _roots(fractions)
        for first in range(0, roots.shape[1], _CHUNK_PIXELS):
            part = slice(first, first + _CHUNK_PIXELS)
            roots[:, part] += self.coefficients @ self.landmarks.likeness(points[:, part])
        corrected = _shares(self.gains * _squares(roots))
        spreads = np.sqrt(self.variances * _relative_variances(corrected))
        return corrected, np.minimum(spreads, _LARGEST_STD)


def learn_correction(space: Space, lessons: Lessons, seed: int) -> tuple[Correction, Floats]:
    """The correction, and the fractions that it gives each reference without that one's site."""
    points = space.points(lessons.fractions, lessons.scores)
    landmarks = Landmarks(points, np.random.default_rng(seed))
    features = lessons.means(landmarks.likeness(points)) @ landmarks.to_features.T
    # A polygon's mean fraction is the square of its pixels' mean root, plus their roots' variance.
    pixel_roots = _roots(lessons.fractions)
    roots = lessons.means(pixel_roots)
    within = np.maximum(lessons.means(pixel_roots**2) - roots**2, 0)
    errors = _roots(lessons.known - within) - roots

    def estimate(coefficients: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The gains that suit references of these weights, and all references' fractions."""
        amounts = (_squares(roots + features @ coefficients) + within).T
        gains = _balancing_gains(amounts, lessons.known, weights)
        return gains, _shares(gains * amounts).T

    held_out = np.empty_like(errors)
    for held, coefficients in fit_by_fold(features, errors, lessons.weights, lessons.sites):
        held_out[held] = estimate(coefficients, lessons.weights * ~held)[1][held]

    coefficients = fit_ridge(features, errors, lessons.weights)
    correction = Correction(
        space,
        landmarks,
        coefficients=(coefficients.T @ landmarks.to_features).astype(np.float32),
        gains=estimate(coefficients, lessons.weights)[0].astype(np.float32),
        variances=_variance_factors(held_out, lessons)[:, None].astype(np.float32),
    )
    return correction, held_out


def _roots(fractions: Floats) -> Floats:
    return np.sqrt(np.maximum(fractions, 0))


def _squares(roots: Floats) -> Floats:
    return np.square(np.maximum(roots, _LEAST_ROOT))


def _shares(amounts: Floats) -> Floats:
    return amounts / amounts.sum(axis=0)


def _balancing_gains(amounts: Floats, known: Floats, weights: Floats) -> Floats:
    """Factors `(n_materials, 1)` that bring each material's total near that of the references.

    A fit to square roots would otherwise shrink scarce materials, and so their areas.
    """
    gains, wanted = np.ones(len(amounts)), weights @ known
    for _ in range(_BALANCING_ROUNDS):
        totals = gains * (amounts @ (weights / (gains @ amounts)))
        gains *= (wanted + _UNCHANGED_PLOTS) / (totals + _UNCHANGED_PLOTS * gains)
    return gains[:, None]


def _variance_factors(held_out: Floats, lessons: Lessons) -> Floats:
    squares = (held_out - lessons.known) ** 2 / _relative_variances(held_out)
    factors = np.average(squares, axis=0, weights=lessons.weights)
    count = lessons.sites.max() + 1
    pooled = (count * factors + _POOLED_SITES * factors.mean()) / (count + _POOLED_SITES)
    return pooled * count / (count - 2)  # the variance of Student's t, as the factor is estimated


def _relative_variances(fractions: Floats) -> Floats:
    return fractions * (1 - fractions) + _PURE_VARIANCE
