"""Choose the mixing model from the scene."""

import logging
from typing import Any

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.catalog import MODELS
from unmix_cli.catalog.plan import CLASS_MODEL, find_method
from unmix_cli.errors import InputError
from unmix_cli.models.mixing import MIXING_MODELS, QUADRATIC_LIMIT
from unmix_cli.scene import sample_scene
from unmix_cli.solvers.base import Problem, Unmixer

log = logging.getLogger(__name__)

SAMPLE_PIXELS = 2000
_UPPER_BOUNDS = {"gamma": 1.0, "quadratic": QUADRATIC_LIMIT}
_RESOLUTION = 1e-6  # of a residual, relative to the pixel: fits closer than this are equally good


def choose(problem: Problem, **options: Any) -> Unmixer:
    """Fit every per-pixel model to a sample, and return the best, with the comparison in `details`.

    A model's score is the mean over pixels of the corrected Akaike criterion (Hurvich and Tsai
    1989), wL log(residual²) + 2d L/(L − d − 1), less the linear model's. The residual is in
    reflectance, and d counts the unknowns that the fit left off their bounds. A pixel outside a
    model's domain scores as the worst other model does.

    The criterion takes the L bands for independent evidence, as they are where only noise is left.
    A library's errors are smooth and few, and any model absorbs some by chance. So the bands count
    only by the `_whiteness` w of the closest fit's residuals, and to the extent 1 − w every model
    but the linear one is charged for one more unknown.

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
    maps = {name: own.apply(sample).maps for name, own in candidates.items()}
    judged = [_judge(name, own, sample.pixels) for name, own in maps.items()]
    residuals, fits, charges = np.stack(judged, axis=1)
    closest = list(candidates)[int(_scores(fits + charges).argmin())]
    settings = find_method(MODELS, closest, "model").resolve(options)
    fitted = MIXING_MODELS[closest].mix(maps[closest], problem.endmembers.spectra, settings)
    whiteness = _whiteness(sample.pixels, fitted)
    scores = _scores(whiteness * fits + charges)
    scores[1:] += 2 * (1 - whiteness)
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
    unmixer.details["residual_whiteness"] = whiteness
    unmixer.details.update(sample_pixels=len(sample), comparison=comparison, skipped=skipped)
    return unmixer


def _scores(criteria: Floats) -> Floats:
    """The mean of each row less that of the first, where NaN counts as a pixel's worst value."""
    criteria = np.where(np.isnan(criteria), np.nanmax(criteria, axis=0), criteria)
    return (criteria - criteria[0]).mean(axis=1)


def _whiteness(pixels: Floats, fitted: Floats) -> float:
    """The number of dimensions that the residuals spread over, as a share of white noise's.

    That number is the participation ratio (Σλ)²/Σλ² of their second moments. Rounding is white.
    """
    residuals = (pixels - fitted)[np.isfinite(fitted).all(axis=1)]
    n_pixels, n_bands = residuals.shape
    moments = residuals.T @ residuals
    if np.trace(moments) <= _RESOLUTION**2 * np.sum(pixels**2):
        return 1.0
    of_noise = n_pixels * n_bands / (n_pixels + n_bands + 1)
    return min(1.0, float(np.trace(moments) ** 2 / np.sum(moments**2) / of_noise))


def _judge(model: str, maps: dict[str, Floats], pixels: Floats) -> Floats:
    """Each pixel's residual, L log(residual²) and charge; NaN outside the model's domain."""
    n_bands = pixels.shape[1]
    free = np.count_nonzero(maps["abundance"] > 0, axis=1) - 1
    parameter = MIXING_MODELS[model].parameter
    if parameter in _UPPER_BOUNDS:
        free += np.count_nonzero(
            (maps[parameter] > 0) & (maps[parameter] < _UPPER_BOUNDS[parameter]), axis=1
        )
    elif parameter is not None:
        free += 1
    floor = _RESOLUTION**2 * np.mean(pixels**2, axis=1)
    charge = 2 * free * n_bands / np.maximum(n_bands - free - 1, 0.01)
    fit = n_bands * np.log(np.maximum(maps["residual"] ** 2, floor))
    return np.where(np.isfinite(maps["abundance"][:, 0]), [maps["residual"], fit, charge], np.nan)


def _root_mean_square(residuals: Floats) -> float | None:
    inside = residuals[np.isfinite(residuals)]
    return float(np.sqrt(np.mean(inside**2))) if len(inside) else None
