"""The correction, as learned from the references, with its cross-validated errors."""

from dataclasses import dataclass

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.solvers.correction.likeness import Landmarks, Space
from unmix_cli.solvers.correction.ridge import cross_validate, fit_ridge

_CHUNK_PIXELS = 2048  # whose likenesses stay in a core's cache
# The variance of a fraction a goes as a(1 − a) plus this: a pure pixel is surer, but not sure.
_PURE_VARIANCE = 0.05
# A material's spread is drawn to that of all materials, which counts as this many sites. Few sites
# may hold none of a scarce material, which would then seem certain.
_POOLED_SITES = 10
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
        coefficients: `(n_materials, n_landmarks)`, from likenesses to what is added to fractions.
        variances: `(n_materials, 1)`, each material's factor on the variance.
    """

    space: Space
    landmarks: Landmarks
    coefficients: Floats
    variances: Floats

    def __call__(self, fractions: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """Corrected fractions and their standard deviations, each `(n_materials, n_pixels)`."""
        moved = fractions.astype(np.float32, order="C")
        points = self.space.points(moved, scores)
        for first in range(0, moved.shape[1], _CHUNK_PIXELS):
            part = slice(first, first + _CHUNK_PIXELS)
            moved[:, part] += self.coefficients @ self.landmarks.likeness(points[:, part])
        corrected = onto_simplex(moved)
        spreads = np.sqrt(self.variances * _relative_variances(corrected))
        return corrected, np.minimum(spreads, _LARGEST_STD)


def learn_correction(space: Space, lessons: Lessons, seed: int) -> tuple[Correction, Floats]:
    """The correction, and the fractions that it gives each reference without that one's site."""
    rng = np.random.default_rng(seed)
    points = space.points(lessons.fractions, lessons.scores)
    landmarks = Landmarks(points, rng)
    features = lessons.means(landmarks.likeness(points)) @ landmarks.to_features.T
    errors = lessons.known - lessons.means(lessons.fractions)
    coefficients = fit_ridge(features, errors, lessons.weights).T @ landmarks.to_features

    changes = cross_validate(features, errors, lessons.weights, lessons.sites)
    held_out = onto_simplex((lessons.known - errors + changes).T).T
    variances = _variance_factors(held_out, lessons)[:, None].astype(np.float32)
    return Correction(space, landmarks, coefficients.astype(np.float32), variances), held_out


def _variance_factors(held_out: Floats, lessons: Lessons) -> Floats:
    squares = (held_out - lessons.known) ** 2 / _relative_variances(held_out)
    factors = np.average(squares, axis=0, weights=lessons.weights)
    count = lessons.sites.max() + 1
    pooled = (count * factors + _POOLED_SITES * factors.mean()) / (count + _POOLED_SITES)
    return pooled * count / (count - 2)  # the variance of Student's t, as the factor is estimated


def _relative_variances(fractions: Floats) -> Floats:
    return fractions * (1 - fractions) + _PURE_VARIANCE


def onto_simplex(values: Floats) -> Floats:
    """The nearest nonnegative columns that sum to one (Michelot 1986). NaN stays NaN."""
    level = (values.sum(axis=0) - 1) / len(values)
    count = values.size
    while (n_above := np.count_nonzero(above := values > level)) < count:
        sizes = np.maximum(above.sum(axis=0, dtype=values.dtype), 1)
        level, count = ((values * above).sum(axis=0) - 1) / sizes, n_above
    return np.clip(values - level, 0, 1)
