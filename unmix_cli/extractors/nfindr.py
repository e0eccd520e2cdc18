"""N-FINDR (Winter 1999): the pixels that span the largest simplex."""

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.extractors.base import Extraction, Request
from unmix_cli.extractors.survey.study import Study
from unmix_cli.numerics.principal import most_central, principal_coordinates
from unmix_cli.numerics.simplex import largest_simplex, lifted


def extract(request: Request) -> Extraction:
    study = Study(request)
    points, rows = study.candidates(request.normalize_brightness)
    return study.finish_with_pixels(rows[nfindr(points, study.count, study.rng)])


def nfindr(pixels: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The rows of the largest simplex found from a greedy start and `count` random ones."""
    if count == 1:
        return most_central(pixels)
    points = principal_coordinates(pixels, count - 1)
    starts = [rng.choice(len(points), count, replace=False) for _ in range(count)]
    optima = [largest_simplex(points, start) for start in (None, *starts)]
    return max(optima, key=lambda rows: np.linalg.slogdet(lifted(points[rows]))[1])
