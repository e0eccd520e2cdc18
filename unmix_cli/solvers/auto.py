"""Choose the mixing model from the scene."""

import logging
from typing import Any

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.catalog import MODELS
from unmix_cli.catalog.plan import CLASS_MODEL, find_method
from unmix_cli.errors import InputError
from unmix_cli.models.mixing import MIXING_MODELS, QUADRATIC_LIMIT
from unmix_cli.scene import Block, sample_scene
from unmix_cli.solvers.base import Problem, Unmixer

log = logging.getLogger(__name__)

SAMPLE_PIXELS = 2000
_UPPER_BOUNDS = {"gamma": 1.0, "quadratic": QUADRATIC_LIMIT}
_RESOLUTION = 1e-6  # of a residual, relative to the pixel: fits closer than this are equally good


def choose(problem: Problem, **options: Any) -> Unmixer:
    """Fit every per-pixel model to a sample, and return the best, with the comparison in `details`.

    A model's score is the mean over pixels of the corrected Akaike criterion (Hurvich and Tsai
    1989), L log(residual²) + 2d L/(L − d − 1), less the linear model's. The residual is in
    reflectance, and d counts the unknowns that the fit left off their bounds. A pixel outside a
    model's domain scores as the worst other model does.

    With a class library the best fit is a poor guide, so `cover` is chosen without a comparison.
    """
    if problem.endmembers.has_classes:
        log.info("chose the model %s, as the library has several spectra of a class", CLASS_MODEL)
        method = find_method(MODELS, CLASS_MODEL, "model")
        cover: Unmixer = method.call(problem, method.resolve({}))
        cover.details.update(model=method.name, solver=method.solver, comparison={})
        cover.details["skipped"] = dict.fromkeys(MIXING_MODELS, "the library has classes")
        return cover
    sample = sample_scene(problem.scene, SAMPLE_PIXELS, problem.seed)
    candidates: dict[str, Unmixer] = {}
    skipped = {}
    for name in MIXING_MODELS:
        method = find_method(MODELS, name, "model")
        try:
            if len(problem.endmembers) > method.max_endmembers:
                raise InputError(f"it takes at most {method.max_endmembers} endmembers")
            candidates[name] = method.call(problem, method.resolve(options))
        except InputError as reason:
            skipped[name] = str(reason)
    residuals, criteria = np.stack([_judge(n, c, sample) for n, c in candidates.items()], axis=1)
    criteria = np.where(np.isnan(criteria), np.nanmax(criteria, axis=0), criteria)
    scores = (criteria - criteria[0]).mean(axis=1)
    comparison = {
        name: {"score": float(score), "reconstruction_error": _root_mean_square(residual)}
        for name, score, residual in zip(candidates, scores, residuals, strict=True)
    }
    best = list(candidates)[int(scores.argmin())]
    ranking = sorted(zip(scores, candidates, strict=True))
    log.info(
        "chose the model %s on %d pixels (lower is better): %s",
        best,
        len(sample),
        ", ".join(f"{name} {score:.2f}" for score, name in ranking),
    )
    unmixer = candidates[best]
    unmixer.details.update(model=best, solver=find_method(MODELS, best, "model").solver)
    unmixer.details.update(sample_pixels=len(sample), comparison=comparison, skipped=skipped)
    return unmixer


def _judge(model: str, unmixer: Unmixer, sample: Block) -> Floats:
    """Each pixel's residual and criterion, `(2, n_pixels)`; NaN outside the model's domain."""
    maps = unmixer.apply(sample).maps
    n_bands = sample.pixels.shape[1]
    free = np.count_nonzero(maps["abundance"] > 0, axis=1) - 1
    parameter = MIXING_MODELS[model].parameter
    if parameter in _UPPER_BOUNDS:
        free += np.count_nonzero(
            (maps[parameter] > 0) & (maps[parameter] < _UPPER_BOUNDS[parameter]), axis=1
        )
    elif parameter is not None:
        free += 1
    floor = _RESOLUTION**2 * np.mean(sample.pixels**2, axis=1)
    charge = 2 * free * n_bands / np.maximum(n_bands - free - 1, 0.01)
    criterion = n_bands * np.log(np.maximum(maps["residual"] ** 2, floor)) + charge
    return np.where(np.isfinite(maps["abundance"][:, 0]), [maps["residual"], criterion], np.nan)


def _root_mean_square(residuals: Floats) -> float | None:
    inside = residuals[np.isfinite(residuals)]
    return float(np.sqrt(np.mean(inside**2))) if len(inside) else None
