"""How well the library suits the scene, judged by what its best fits leave of a sample."""

import logging

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.numerics.principal import row_powers

log = logging.getLogger(__name__)

# Misfits are shares of the scene's signal. In `benchmarks/accuracy/references.py`, a typical
# pixel's is below the first where the library is of purer pixels of the scene itself, and above
# the second where it is from elsewhere.
_TRUSTED, _FOREIGN = 0.008, 0.016
# Foreign libraries that still serve leave up to 4% in the mean pixel, where noise has cancelled.
_UNSUITABLE = 0.06


def judge_library(pixels: Floats, misfits: Floats) -> tuple[float, float]:
    """A typical pixel's misfit, and the trust from 0 to 1. Warn of an unsuitable library."""
    signal = float(np.sqrt(row_powers(pixels).mean()))
    shared = float(np.linalg.norm(misfits.mean(axis=0))) / signal
    if shared > _UNSUITABLE:
        log.warning(
            "the library cannot explain this scene: its best mixtures miss the mean pixel by "
            "%.0f%%, so the fractions may be far off. Add spectra from the scene, check that both "
            "are surface reflectance, or correct the maps with --reference.",
            100 * shared,
        )
    typical = float(np.sqrt(np.median(row_powers(misfits)))) / signal
    return typical, float(np.interp(typical, (_TRUSTED, _FOREIGN), (1, 0)))
