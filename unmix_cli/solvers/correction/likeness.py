"""How alike pixels are. Arrays here keep the pixel axis last, and are float32."""

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.numerics.principal import principal_axes

# These were chosen together on the tuning cases of `benchmarks/accuracy/references.py`.
_AXES = 8  # principal axes of the scene's spectra
_WHITENING = 0.75  # minor axes tell look-alike classes apart, but at 1 their noise counts too
_SPECTRUM_WEIGHT = 0.8  # the spectrum's share of the squared distance; the fractions have the rest
_REACH = 1.0  # the distance at which likeness is a half, where the scene's own spread is 1

_FAINTEST_AXIS = 1e-6  # of the first one's variance; a fainter one holds only rounding
_LEAST_SPREAD = 1e-3  # of fractions or relative to spectra, so that a uniform scene has a scale
_MOST_LANDMARKS = 64  # each costs about a nanosecond a pixel
_WEAKEST_FEATURE = 1e-5  # of the strongest one's variance; float32 could not hold a weaker one


class Space:
    """Coordinates from a pixel's fractions and spectrum, in which the scene has a spread of 1.

    Args:
        pixels: a sample of the scene, `(n_pixels, n_bands)`.
        fractions: the model's for them, `(n_materials, n_pixels)`.
    """

    def __init__(self, pixels: Floats, fractions: Floats) -> None:
        powers, axes = principal_axes(pixels - pixels.mean(axis=0))
        least = max(_FAINTEST_AXIS * powers[0], _LEAST_SPREAD**2 * np.mean(pixels**2))
        powers = np.maximum(powers[:_AXES], least)
        gains = powers ** (-_WHITENING / 2)
        gains *= np.sqrt(_SPECTRUM_WEIGHT / (gains**2 @ powers))
        self._axes = (gains[:, None] * axes[:_AXES]).astype(np.float32)
        spread = max(float(np.sqrt(fractions.var(axis=1).sum())), _LEAST_SPREAD)
        self._fraction_gain = (1 - _SPECTRUM_WEIGHT) ** 0.5 / spread
        stacked = np.vstack([self._fraction_gain * fractions, self.scores(pixels)])
        self._centre = stacked.mean(axis=1, keepdims=True).astype(np.float32)

    @property
    def n_scores(self) -> int:
        return len(self._axes)

    def scores(self, pixels: Floats) -> Floats:
        """All that is needed of spectra `(n_pixels, n_bands)`, as `(n_scores, n_pixels)`."""
        return self._axes @ pixels.T

    def points(self, fractions: Floats, scores: Floats) -> Floats:
        """The coordinates, `(n_materials + n_scores, n_pixels)`."""
        points = np.concatenate([self._fraction_gain * fractions, scores], dtype=np.float32)
        points -= self._centre
        return points


class Landmarks:
    """Some of the references' points. A point at distance d has a likeness of 1 / (1 + d²/reach²).

    Attributes:
        to_features: `(n_features, n_landmarks)`. It turns likenesses into features whose inner
            product is nearly the likeness of any two points (the Nyström method).
    """

    def __init__(self, points: Floats, rng: np.random.Generator) -> None:
        chosen = points[:, rng.permutation(points.shape[1])[:_MOST_LANDMARKS]]
        squares = np.sum(chosen**2, axis=0)
        terms = np.vstack([-2 * chosen, np.ones_like(squares), squares + _REACH**2])
        self._terms = (terms.T / _REACH**2).astype(np.float32)
        powers, vectors = np.linalg.eigh(self.likeness(chosen).astype(np.float64))
        kept = powers > _WEAKEST_FEATURE * powers[-1]
        self.to_features = (vectors[:, kept] / np.sqrt(powers[kept])).T

    def likeness(self, points: Floats) -> Floats:
        """`(n_landmarks, n_pixels)`. One product gives every 1 + d²/reach²."""
        squares = np.einsum("dp,dp->p", points, points)
        remoteness = self._terms @ np.vstack([points, squares, np.ones_like(squares)])
        return np.divide(1, remoteness, out=remoteness)
