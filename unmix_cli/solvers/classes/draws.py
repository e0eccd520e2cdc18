"""Random draws from a class library, and nonnegative fits with them."""

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.endmembers import Endmembers
from unmix_cli.numerics.qp import Constraints, solve_least_squares


def draw_evenly(library: Endmembers, count: int, rng: np.random.Generator) -> Ints:
    """The rows of at most `count` different spectra, with the classes taking turns.

    A class that runs out of spectra leaves its turns to the others.
    """
    turns = np.empty(len(library))
    for rows in library.members():
        turns[rows] = rng.permutation(len(rows)) + rng.random()
    return np.sort(np.argsort(turns)[:count])


def nonnegative_amounts(pixels: Floats, spectra: Floats) -> Floats:
    """The x ≥ 0, `(n_pixels, n_spectra)`, for which x·spectra is nearest to each pixel."""
    return solve_least_squares(spectra.T, pixels.T, Constraints.of(0, len(spectra))).T
