"""Running summaries of a chain's samples, in memory that does not grow with their number."""

import numpy as np

from unmix_cli.arrays import Floats

MOST_KEPT = 1000  # samples for the quantiles: 25 in each tail
_SEGMENTS = 4  # of a chain, which R-hat compares
_HIGHEST_RHAT = 100.0  # keeps the map finite where a chain never moved
_ROUNDING_VARIANCE = 1e-26  # so that a constant has an R-hat, and it is 1


class Moments:
    """Means and variances of `(n, n_pixels)` values, over each quarter of a chain."""

    def __init__(self, origin: Floats, samples: int) -> None:
        self._origin = origin.copy()  # near the mean, so that a tiny variance does not cancel
        self._samples = samples
        self._sizes = np.zeros((_SEGMENTS, 1, 1))
        self._sums, self._squares = np.zeros((2, _SEGMENTS, *origin.shape))

    def add(self, number: int, values: Floats) -> None:
        segment = number * _SEGMENTS // self._samples
        offsets = values - self._origin
        self._sizes[segment] += 1
        self._sums[segment] += offsets
        offsets *= offsets
        self._squares[segment] += offsets

    def mean(self) -> Floats:
        return self._origin + self._sums.sum(axis=0) / self._samples

    def std(self) -> Floats:
        scatter = self._squares.sum(axis=0) - self._sums.sum(axis=0) ** 2 / self._samples
        return np.sqrt(np.maximum(scatter, 0) / (self._samples - 1))

    def rhat(self, *, must_move: bool) -> Floats:
        """The highest split R-hat (Gelman et al. 2013) among each pixel's values, `(n_pixels,)`.

        A constant passes, unless the values `must_move`: then it shows a chain that is stuck.
        """
        means = self._sums / self._sizes
        within = np.maximum((self._squares / self._sizes - means**2).mean(axis=0), 0)
        ratio = means.var(axis=0, ddof=1) / (within + _ROUNDING_VARIANCE)
        if must_move:
            ratio[within == 0] = np.inf
        rhat = np.sqrt((1 + ratio.max(axis=0, initial=0)) * (1 - _SEGMENTS / self._samples))
        return np.minimum(rhat, _HIGHEST_RHAT)


class Quantiles:
    """Quantiles of `(n, n_pixels)` values, from at most `MOST_KEPT` evenly spaced samples."""

    def __init__(self, origin: Floats, samples: int) -> None:
        self._origin = origin.copy()  # offsets from it lose nothing to float32
        self._samples = samples
        self._kept = np.empty((min(samples, MOST_KEPT), *origin.shape), dtype=np.float32)

    def add(self, number: int, values: Floats) -> None:
        self._kept[number * len(self._kept) // self._samples] = values - self._origin

    def at(self, *levels: float) -> Floats:
        """`(n_levels, n, n_pixels)`. The kth of N samples stands at level k / (N + 1)."""
        size = len(self._kept)
        places = np.clip(np.array(levels) * (size + 1) - 1, 0, size - 1)
        below = np.minimum(places.astype(int), size - 2)
        found = np.empty((len(levels), *self._origin.shape))
        for row in range(len(self._origin)):
            ordered = self._kept[:, row].T.copy()
            ordered.sort()
            gaps = ordered[:, below + 1] - ordered[:, below]
            found[:, row] = (ordered[:, below] + (places - below) * gaps).T
        return self._origin + found


class Summary:
    """All that is kept of a chain: moments of x, of b and of the materials' summed abundances."""

    def __init__(self, membership: Floats, x: Floats, b: Floats, samples: int) -> None:
        self._membership = membership
        materials = self._materials(x)
        self.x, self.b, self.materials = (Moments(v, samples) for v in (x, b, materials))
        self._quantiles = Quantiles(materials, samples)

    def add(self, number: int, x: Floats, b: Floats) -> None:
        materials = self._materials(x)
        self.x.add(number, x)
        self.b.add(number, b)
        self.materials.add(number, materials)
        self._quantiles.add(number, materials)

    def interval(self) -> Floats:
        """The ends of each material's central 95% interval, `(2, n_materials, n_pixels)`."""
        return np.clip(self._quantiles.at(0.025, 0.975), 0, 1)

    def rhat(self) -> Floats:
        others = (moments.rhat(must_move=False) for moments in (self.b, self.materials))
        return np.max([self.x.rhat(must_move=len(self._membership) > 1), *others], axis=0)

    def _materials(self, x: Floats) -> Floats:
        return self._membership.T @ x[: len(self._membership)]
