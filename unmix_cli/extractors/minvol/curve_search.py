"""Find which nonlinear term, if any, a whole scene carries."""

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.extractors.minvol.curvature import BILINEAR, SHAPES, Curved
from unmix_cli.extractors.survey.flat import SEARCH_PIXELS, Flat
from unmix_cli.extractors.survey.signal import Signal
from unmix_cli.numerics.principal import principal_axes, principal_coordinates
from unmix_cli.numerics.simplex import Simplex, fit_facets, largest_simplex

_ROUNDS = 7  # of refitting vertices and term in turn, which converges slowly for the bilinear one


def likeliest_curve(signal: Signal, count: int, rng: np.random.Generator) -> Curved:
    """Try every shape briefly from two starts, and refine the most promising."""
    points = signal.points
    plain = Flat.through(points, count - 1)
    rescaled = _at_mean_brightness(points, count)
    corners = largest_simplex(principal_coordinates(rescaled, count - 1))
    in_plain = plain.lift(plain.inside(points[largest_simplex(plain.inside(points))]))
    some = rng.permutation(points)[:SEARCH_PIXELS]
    fits = []
    for shape in SHAPES:
        # The bilinear term vanishes in pure pixels, so their own brightness is the right one.
        for vertices in (in_plain, points[corners] if shape == BILINEAR else rescaled[corners]):
            curved = Curved.start(signal, shape, vertices, some[: SEARCH_PIXELS // 3])
            fits.append(curved.improve().improve().improve().settle(1))
    fits.sort(key=lambda fit: -fit.assess()[0])
    # The bilinear term is only at its best once the vertices are right, so it always goes on.
    finalists = {fits[0].shape: fits[0]}
    finalists.setdefault(BILINEAR, next(fit for fit in fits if fit.shape == BILINEAR))
    refined = [_follow_facets(fit.fit_points(some)) for fit in finalists.values()]
    return max(refined, key=lambda fit: fit.assess()[0])


def along_flat(curved: Curved) -> tuple[Floats, Floats, Floats]:
    """The points' linear parts along the flat, their misfits, and those parts' noise covariance."""
    _, misfits, covariance = curved.assess()
    corners = curved.flat.inside(curved.vertices)
    edges = corners[:-1] - corners[-1]
    return curved.abundances @ corners, misfits, edges.T @ covariance @ edges


def _follow_facets(curved: Curved) -> Curved:
    """Refine the model. The bilinear term depends on the vertices, so they are refitted in turn."""
    for _ in range(_ROUNDS if curved.shape == BILINEAR else _ROUNDS // 2):
        if curved.shape == BILINEAR:
            inside, _, noise = along_flat(curved)
            start = Simplex.with_vertices(curved.flat.inside(curved.vertices))
            vertices = fit_facets(inside, start, noise).vertices
            curved = curved.with_vertices(curved.flat.lift(vertices))
        curved = curved.improve()
    return curved


def _at_mean_brightness(points: Floats, count: int) -> Floats:
    """Scale the points onto the plane that has, in every direction, their mean brightness."""
    axes = principal_axes(points)[1][:count]
    inside = points @ axes.T
    heights = np.abs(inside[:, :1])
    rays = inside / np.maximum(heights, 0.1 * np.median(heights))
    normal = np.linalg.lstsq(rays.T @ inside, rays.sum(axis=0))[0]
    return (inside / np.maximum(inside @ normal, 0.1)[:, None]) @ axes
