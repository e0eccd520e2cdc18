"""Directions along which each pixel's posterior is nearly uncorrelated."""

from typing import NamedTuple

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.models.pairs import pair_products
from unmix_cli.solvers.bayes.posterior import LinearPosterior

_LEAST_ROOM = 1e-14  # keeps an unknown on its bound from having no width at all
_LONGEST_STEP = 1e3  # a spread that is as good as flat, where a direction changes no spectrum


class Axis(NamedTuple):
    """A direction for each pixel, which keeps the abundances' sum, and the model's slope along it.

    Attributes:
        direction: `(n, n_pixels)`.
        gauge: `(n_dimensions, n_pixels)`. Its inner product with a residual is the step that
            would minimise that residual, if the model were linear.
        reach: `(n_pixels,)`, the step that moves the fitted spectrum by a unit length.
    """

    direction: Floats
    gauge: Floats
    reach: Floats


def find_axes(posterior: LinearPosterior, centre: Floats) -> list[Axis]:
    """Whiten a Gaussian approximation of the posterior around its mean, `centre`.

    The precision is JᵀJ/σ² plus, for each bound, one over the mean's squared distance from it,
    which is exact for a law that falls off exponentially from the bound. Its triangular factor
    gives axes that each move one unknown, and let the earlier ones make up for it.
    """
    a, gamma = np.vsplit(centre, [posterior.count])
    room = np.maximum(np.vstack([a, gamma * (1 - gamma)]), _LEAST_ROOM)
    basis = _ordered_basis(room, len(a))
    jacobian = posterior.jacobian(centre).T  # the pixel axis is first, for LAPACK
    noise = np.sqrt(posterior.variance)[:, None, None]
    factor = np.linalg.qr(np.hstack([jacobian @ basis / noise, basis / room.T[..., None]]), "r")
    directions = basis @ np.linalg.inv(factor)
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    gauges = np.ascontiguousarray((jacobian @ directions).T)
    curvatures = np.einsum("jdp,jdp->jp", gauges, gauges) + posterior.variance / _LONGEST_STEP**2
    gauges /= curvatures[:, None]
    return list(map(Axis, np.ascontiguousarray(directions.T), gauges, curvatures**-0.5))


def _ordered_basis(room: Floats, count: int) -> Floats:
    """`(n_pixels, n, n − 1)`: each unknown alone, an abundance at the largest one's expense.

    The unknowns with the most room come first, as they can best make up for the others.
    """
    n, n_pixels = room.shape
    order = np.argsort(-room[:count], axis=0)
    if n > count:
        effect = room[count:] * pair_products(room[:count], squares=False)
        order = np.vstack([order, count + np.argsort(-effect, axis=0)])
    basis = np.zeros((n_pixels, n, n - 1))
    pixel = np.arange(n_pixels)
    basis[pixel, order[1:], np.arange(n - 1)[:, None]] = 1
    basis[pixel, order[0], : count - 1] = -1
    return basis
