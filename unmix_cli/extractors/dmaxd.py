"""DMaxD (Heylen, Scheunders, Rangarajan and Gader 2015): greedy search with distances alone."""

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.errors import OptionError
from unmix_cli.extractors.base import Extraction, Request
from unmix_cli.extractors.survey.study import Study
from unmix_cli.numerics.principal import row_powers
from unmix_cli.numerics.simplex import squared_heights


def extract(request: Request, *, dmaxd_distance: str, dmaxd_b: float | None) -> Extraction:
    if dmaxd_b is not None and dmaxd_distance != "ppnm":
        raise OptionError("--dmaxd-b is only used with --dmaxd-distance ppnm")
    study = Study(request)
    points, rows = study.candidates(request.normalize_brightness)
    if dmaxd_distance == "ppnm":
        points = linear_part(points, 1.0 if dmaxd_b is None else dmaxd_b)
    if request.normalize_brightness:  # no unit-norm pixel is further from zero than another
        points = points - points.mean(axis=0)
    return study.finish_with_pixels(rows[dmaxd(points, study.count)])


def linear_part(pixels: Floats, b: float) -> Floats:
    """Solve y = x + b x⊙x for x. The PPNM distance is the Euclidean distance between these."""
    return 2 * pixels / (1 + np.sqrt(np.maximum(1 + 4 * b * pixels, 0)))


def dmaxd(points: Floats, count: int) -> Ints:
    """The point furthest from zero, then each time the one furthest from the affine hull so far."""
    chosen = [int(row_powers(points).argmax())]
    distances = []
    while len(chosen) < count:
        distances.append(row_powers(points - points[chosen[-1]]))
        chosen.append(int(squared_heights(np.array(distances), np.array(chosen)).argmax()))
    return np.array(chosen)
