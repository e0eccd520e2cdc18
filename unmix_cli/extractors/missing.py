"""Of the endmembers that an extractor found, keep those that the user's library lacks."""

from dataclasses import replace

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.extractors.base import Extraction
from unmix_cli.numerics.principal import row_powers, unit_rows

# Within this angle, a found spectrum is more likely a known material than another one
# (`benchmarks/accuracy/naming.py`).
_SAME_MATERIAL_DEGREES = 10.0


def without_known(extraction: Extraction, known: Floats, count: int | None) -> Extraction:
    """Pair known spectra with found ones, the most alike first, and drop the found ones so paired.

    Pairing stops when known and remaining spectra make `count` together. With no count, it stops
    when the next pair is too far apart to be one material.
    """
    shapes = unit_rows(extraction.spectra)
    chords = np.sqrt([row_powers(shapes - shape) for shape in unit_rows(known)])
    angles = np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))
    is_kept = np.ones(len(shapes), bool)
    n_pairs = min(angles.shape) if count is None else len(known) + len(shapes) - count
    for _ in range(n_pairs):
        if count is None and angles.min() > _SAME_MATERIAL_DEGREES:
            break
        material, twin = np.unravel_index(angles.argmin(), angles.shape)
        angles[material], angles[:, twin] = np.inf, np.inf
        is_kept[twin] = False
    index = None if extraction.index is None else extraction.index[is_kept]
    return replace(extraction, spectra=extraction.spectra[is_kept], index=index)
