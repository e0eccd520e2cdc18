"""Random draws from a class library."""

import numpy as np

from unmix_cli.arrays import Ints
from unmix_cli.endmembers import Endmembers


def draw_evenly(library: Endmembers, count: int, rng: np.random.Generator) -> Ints:
    """The rows of at most `count` different spectra, with the classes taking turns.

    A class that runs out of spectra leaves its turns to the others.
    """
    turns = np.empty(len(library))
    for rows in library.members():
        turns[rows] = rng.permutation(len(rows)) + rng.random()
    return np.sort(np.argsort(turns)[:count])
