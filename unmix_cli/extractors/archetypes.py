"""Archetypes: endmembers that are averages of pixels, for scenes that no exact model fits."""

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.extractors.base import Extraction, Request
from unmix_cli.extractors.survey.study import Study
from unmix_cli.numerics.archetypal import fit_archetypes
from unmix_cli.numerics.principal import (
    principal_axes,
    row_powers,
    successive_projections,
    unit_rows,
)
from unmix_cli.numerics.qp import fcls
from unmix_cli.numerics.simplex import lifted

_STARTS = 4
_SEARCH_PIXELS = 1500
_SEARCH_ITERATIONS = 12
_PURE = 0.9
_MORE_DISTINCT = 2.0  # how much further out a rare material must be than the one it displaces


def extract(request: Request) -> Extraction:
    study = Study(request)
    return study.finish(archetypes(study, normalize=True)[0])


def archetypes(study: Study, normalize: bool) -> tuple[Floats, Floats]:
    """Archetypes in reflectance, and the share of the pixels that are nearly pure in each.

    Least squares would rather split a widespread material in two than spend an archetype on a rare
    one. So a rare material, if the count has room for it, displaces a much less distinct archetype.
    Its share is then given as 1.
    """
    pixels, rows = study.candidates(normalize)
    is_used = study.survey.typical[rows]  # extremes would count for more than their share
    if np.count_nonzero(is_used) >= 2 * study.count:
        pixels, rows = pixels[is_used], rows[is_used]
    room = study.count - study.widespread_count
    rare = study.spectra_of(study.all_rare if room > 0 else [])
    rivals = unit_rows(rare) if normalize else rare
    mean = pixels.mean(axis=0)
    axes = principal_axes(pixels - mean)[1][: 2 * study.count + 6]
    axes = np.linalg.qr(np.vstack([axes, rivals - mean]).T)[0].T
    points, rivals = (pixels - mean) @ axes.T, (rivals - mean) @ axes.T

    weights, _ = fit_archetypes(points, _best_start(points, study.count, study.rng))
    admitted: list[int] = []
    while len(admitted) < min(room, len(rivals)):
        exchange = _exchange(weights @ points, rivals, admitted)
        if exchange is None:
            break
        admitted.append(exchange[1])
        start = np.delete(weights.argmax(axis=1), exchange[0])
        weights, _ = fit_archetypes(points, start, fixed=rivals[admitted])

    abundances = fcls(points, np.vstack([weights @ points, rivals[admitted]]))[:, : len(weights)]
    spectra = weights @ pixels
    if normalize:
        norms = np.sqrt(row_powers(study.survey.pixels[rows]))
        spectra = unit_rows(spectra) * _brightness(abundances, weights, norms)[:, None]
    shares = np.r_[np.mean(abundances > _PURE, axis=0), np.ones(len(admitted))]
    return np.vstack([spectra, rare[admitted]]), shares


def _best_start(points: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Rows to start from: the best of a few short fits to a subsample."""
    some = rng.permutation(len(points))[:_SEARCH_PIXELS]
    lift = lifted(points[some] / (points.std() + 1e-300))
    # The corners of ever smaller subsets are ever less extreme.
    sizes = (max(2 * count, len(some) // 4**trial) for trial in range(_STARTS))
    starts = [successive_projections(lift[:size], count) for size in sizes]
    fits = [fit_archetypes(points[some], start, _SEARCH_ITERATIONS) for start in starts]
    return some[min(fits, key=lambda fit: fit[1])[0].argmax(axis=1)]


def _exchange(free: Floats, rivals: Floats, admitted: list[int]) -> tuple[int, int] | None:
    """The least distinct archetype and the most distinct rival, if they should change places."""

    def distances(points: Floats, hull: Floats) -> Floats:
        return np.sqrt(row_powers(points - fcls(points, hull) @ hull))

    hull = np.vstack([free, rivals[admitted]])
    own = [distances(free[k, None], np.delete(hull, k, axis=0))[0] for k in range(len(free))]
    theirs = distances(rivals, hull)
    if theirs.max() <= _MORE_DISTINCT * min(own):
        return None
    return int(np.argmin(own)), int(theirs.argmax())


def _brightness(abundances: Floats, weights: Floats, norms: Floats) -> Floats:
    """A norm for each normalised archetype, with which abundances sum to one on average.

    It is kept within the range of the archetype's purest pixels.
    """
    amounts = abundances * norms[:, None]
    inverses = np.linalg.lstsq(abundances.T @ amounts, abundances.T @ abundances.sum(axis=1))[0]
    purest = (abundances >= _PURE * abundances.max(axis=0)).T | (weights > 0)
    low, high = np.transpose([np.quantile(norms[own], [0.02, 0.98]) for own in purest])
    return 1 / np.clip(inverses, 1 / high, 1 / low)
