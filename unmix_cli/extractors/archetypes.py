"""Archetypes: endmembers that are averages of pixels, for scenes that no exact model fits."""

from itertools import islice

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.extractors.base import Extraction, Request
from unmix_cli.extractors.nfindr import nfindr
from unmix_cli.extractors.survey.study import Study
from unmix_cli.numerics.principal import unit_rows
from unmix_cli.numerics.qp import nonnegative_amounts

# A pixel that holds this much less of a material than its purest pixel counts 1/e as much. More
# takes in the borders, and less follows the material's own variation outwards.
_IMPURITY = 0.13


def extract(request: Request) -> Extraction:
    study = Study(request)
    return study.finish(archetypes(study, study.count))


def archetypes(study: Study, count: int) -> Floats:
    """Spectra in reflectance: for each material, the mean of its purest and most even pixels."""
    patches, pixels = study.patches, study.survey.pixels
    if len(patches.centres) < count:  # the pixels differ in brightness alone
        return pixels[nfindr(pixels, count, study.rng)]
    study.are_centres = patches.exist
    chosen = next(islice(patches.choices(), count - 1, None))
    amounts = nonnegative_amounts(patches.shapes, unit_rows(patches.centres[chosen]))
    shares = amounts / (amounts.sum(axis=1, keepdims=True) + 1e-300)
    weights = np.exp((shares - shares.max(axis=0)) / _IMPURITY)
    weights *= shares >= np.minimum(shares.max(axis=1, keepdims=True), shares.max(axis=0))
    weights *= (patches.evenness * patches.gains)[:, None]
    return weights.T @ pixels / weights.sum(axis=0)[:, None]
