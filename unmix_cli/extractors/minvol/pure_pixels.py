"""Sharpen a fitted simplex with any pure pixels that the scene has."""

import math

import numpy as np

from unmix_cli.arrays import Floats, Mask
from unmix_cli.extractors.survey.flat import SEARCH_PIXELS
from unmix_cli.numerics.principal import row_powers
from unmix_cli.numerics.simplex import Simplex

_STRAYS = 0.005  # the share of the points outside a facet whose reach gives its blur
_BEYOND = 4.5  # blurs outside a vertex, which noise puts no pixel of a sample
_MISLED = 0.06  # how far off a facet may be, in abundance, where few mixtures reach it
_FEWEST_PURE = 2.5  # the estimated number of pure pixels: three, as fewer may lie there by chance
_LEAST_EVIDENCE = 8.0  # in log-likelihood, besides two for each coordinate that the vertex moves in


def snap_to_pure_pixels(
    simplex: Simplex, points: Floats, noise: Floats, density: Floats, may_stray: bool
) -> tuple[Floats, Mask]:
    """Return the vertices, and which of them were found as pure pixels.

    A point counts as pure where a pile of pixels at the vertex explains it better than the uniform
    spread of mixtures does. The vertex is then the precision-weighted mean of fit and pile.

    Args:
        noise: the points' noise covariance.
        density: for each point, the number of pixels among which it was found.
        may_stray: whether some points may lie outside the simplex for being nonlinear.
    """
    root = np.linalg.cholesky(noise)
    points = np.linalg.solve(root, points.T).T
    vertices = np.linalg.solve(root, simplex.vertices.T).T
    simplex = Simplex.with_vertices(vertices)
    abundances = simplex.abundances(points)
    blur = simplex.blur
    if may_stray:  # where many points lie outside a facet, one more is no sign of a pure pixel
        blur = np.maximum(blur, -np.quantile(abundances, _STRAYS, axis=0) / 1.5)
    # The density of mixtures fades across a facet as a Gaussian's tail does.
    fading = (
        -np.logaddexp(0, -1.7 * abundances / blur) - np.minimum(abundances / blur + 2, 0) ** 2 / 2
    )
    volume = -np.linalg.slogdet(simplex.barycentric)[1] - math.lgamma(len(vertices))
    mixed = np.log(density) - volume + fading.sum(axis=1)
    errors = np.hypot(simplex.blur, len(vertices) / density.min())
    misled = np.maximum(3 * errors, _MISLED)
    snapped, found = vertices.copy(), np.zeros(len(vertices), dtype=bool)
    for k, vertex in enumerate(vertices):
        near = np.argsort(-abundances[:, k])[:SEARCH_PIXELS]
        offsets, edges = points[near] - vertex, vertices - vertex
        inner = abundances[near[0], k] - _BEYOND * blur[k]
        if inner > 1:  # a pixel lies clearly beyond the vertex
            beyond = abundances[near, k] > inner
            shift = _find_pile(offsets[beyond], mixed[near[beyond]], (edges.T * misled**2) @ edges)
        else:
            shift = _find_pile(offsets, mixed[near], (edges.T * errors**2) @ edges)
        if shift is not None:
            snapped[k], found[k] = vertex + shift, True
    return snapped @ root.T, found


def _find_pile(offsets: Floats, mixed: Floats, covariance: Floats) -> Floats | None:
    """Where pure pixels put the vertex, relative to a fit with this covariance; None if nowhere.

    `mixed` is the log of the number of mixtures expected per unit volume at each offset.
    """
    identity = np.eye(len(covariance))
    odds = _log_gaussian(offsets, covariance + identity) - mixed
    reach = row_powers(offsets @ np.linalg.cholesky(np.linalg.inv(covariance + identity)))
    odds[reach > 3 * len(identity) + 12] = -np.inf
    single = offsets[odds.argmax()] @ np.linalg.solve(covariance + identity, covariance)
    shift, n_pure = single, 1.0
    for _ in range(30):
        pile = np.log(n_pure + 1e-9) + _log_gaussian(offsets - shift, identity)
        purity = np.exp(pile - np.logaddexp(pile, mixed))
        n_pure = purity.sum()
        shift = purity @ offsets @ np.linalg.solve(n_pure * covariance + identity, covariance)
    evidence = np.sum(np.logaddexp(pile, mixed) - mixed) - n_pure
    if (
        np.isfinite(odds.max())
        and n_pure > _FEWEST_PURE
        and evidence > _LEAST_EVIDENCE + 2 * len(identity)
    ):
        return shift
    return single if odds.max() > 0 else None


def _log_gaussian(offsets: Floats, covariance: Floats) -> Floats:
    root = np.linalg.cholesky(covariance)
    distances = row_powers(offsets @ np.linalg.inv(root).T)
    return -distances / 2 - np.log(root.diagonal()).sum() - len(root) * np.log(2 * np.pi) / 2
