"""The matrix that makes a scene's pixels vary alike in every direction."""

from typing import NamedTuple

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.numerics.noise import split_noise
from unmix_cli.numerics.principal import principal_axes

_ROWS_PER_AXIS = 4  # with fewer, a minor axis describes those few rows and not the scene


class Whitening(NamedTuple):
    """The inverse square root of some rows' second moments.

    The axes that do not stand above the noise share one variance. So the matrix is steady with
    few rows, and with bands that are constant or copies of others.

    Attributes:
        matrix: `(n_bands, n_bands)`, symmetric.
        signal_axes: `(rank, n_bands)`, the principal axes above the noise, largest first.
    """

    matrix: Floats
    signal_axes: Floats

    @classmethod
    def of(cls, rows: Floats, least_noise: float) -> "Whitening":
        """For rows `(n_rows, n_bands)`, whose noise has a variance of at least `least_noise`."""
        powers, axes = principal_axes(rows)
        rank, noise = split_noise(powers, *rows.shape)
        noise = max(noise, least_noise)
        rank = max(1, min(rank, len(rows) // _ROWS_PER_AXIS))
        gains = 1 / np.sqrt(np.maximum(powers[:rank], noise)) - noise**-0.5
        matrix = np.eye(rows.shape[1]) * noise**-0.5 + axes[:rank].T * gains @ axes[:rank]
        return cls(matrix, axes[:rank])
