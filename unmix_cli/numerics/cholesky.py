"""Many small positive definite systems at once, as vector operations across pixels."""

import numpy as np

from unmix_cli.arrays import Floats, Mask
from unmix_cli.numerics.span import dots

_LOST_PIVOT = 1e-15  # of its diagonal entry: no larger than the rounding in forming it


def solve_on_face(
    gram: Floats, target: Floats, free: Mask | None, summed: Floats | None = None
) -> tuple[Floats, Floats | float]:
    """Minimise ½xᵀGx − cᵀx with x = 0 off `free` and, given `summed` = s, sᵀx = 1.

    The right-hand sides ride along as extra rows of the Cholesky factor, and a variable that is
    not free just gets a zero column, so no masked copy of G is made. A variable whose pivot is
    lost to rounding depends on earlier ones. It gets a zero column too, so x is always finite.

    Args:
        gram: `(n, n, n_pixels)`, or `(n, n, 1)` when all pixels share it; its diagonal is positive.
        target: c, `(n, n_pixels)`.
        free: `(n, n_pixels)`, or None for all.
        summed: s, zeros and ones, `(n, n_pixels)` or `(n, 1)`.

    Returns:
        x `(n, n_pixels)`, and the multiplier λ for which Gx − c + λs vanishes on the free set.
    """
    n, n_pixels = target.shape
    factor = np.empty((n, n + (1 if summed is None else 2), n_pixels))
    inverse_pivot = np.empty((n, n_pixels))
    factor[:, n] = target
    if summed is not None:
        factor[:, n + 1] = summed
    for j in range(n):
        column = factor[j, j:]
        column[: n - j] = gram[j, j:]
        if j:
            column -= np.einsum("kip,kp->ip", factor[:j, j:], factor[:j, j])
        least = _LOST_PIVOT * gram[j, j]
        kept = column[0] > least
        if free is not None:
            kept &= free[j]
        column[1:] *= np.divide(kept, np.sqrt(np.maximum(column[0], least)), out=inverse_pivot[j])

    solution = factor[:, n]
    multiplier: Floats | float = 0.0
    if summed is None:
        solution = solution.copy()
    else:
        ones = factor[:, n + 1]
        multiplier = (dots(solution, ones) - 1) / dots(ones, ones)
        solution = solution - multiplier * ones
    for j in reversed(range(n)):
        if j < n - 1:
            solution[j] -= dots(factor[j, j + 1 : n], solution[j + 1 :])
        solution[j] *= inverse_pivot[j]
    return solution, multiplier
