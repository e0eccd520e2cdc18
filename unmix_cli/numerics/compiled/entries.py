"""The kernels that NumPy code calls: loops over pixels, which release the interpreter.

Numba notices changes to this file only. After editing one of the others, delete `__pycache__`.
"""

import numpy as np

from unmix_cli.arrays import Floats, Mask
from unmix_cli.numerics.compiled import active_set, gbm, ppnmm
from unmix_cli.numerics.compiled.jit import entry

PPNMM_MOMENTS, PPNMM_BANDS, GBM = range(3)
_WORK_ROWS = 7


@entry("void(f8[:, :, :], f8[:, :], f8[:, :], i8, f8[:, ::1])")
def solve_qp(grams: Floats, targets: Floats, solutions: Floats, k: int, bounds: Floats) -> None:
    """Move feasible `solutions` `(n, n_pixels)` to their minima. `grams` may be `(n, n, 1)`."""
    n, n_pixels = targets.shape
    gram, target, x = np.empty((n, n)), np.empty(n), np.empty(n)
    work, free = np.empty((n + active_set.SPARE_ROWS, n)), np.empty(n, np.int64)
    for pixel in range(n_pixels):
        for i in range(n):
            target[i], x[i] = targets[i, pixel], solutions[i, pixel]
            for j in range(n if pixel < grams.shape[2] else 0):
                gram[i, j] = grams[i, j, pixel]
        active_set.minimise(n, k, gram, target, x, bounds, work, free)
        for i in range(n):
            solutions[i, pixel] = x[i]


@entry("b1[::1](i8, f8[:, ::1], f8[::1], f8[:, :], f8[:, :], i8, f8[:, ::1], i8, UniTuple(f8, 3))")
def gauss_newton(
    model: int,
    table: Floats,
    settings: Floats,
    solutions: Floats,
    pixels: Floats,
    k: int,
    bounds: Floats,
    max_iterations: int,
    limits: tuple[float, float, float],
) -> Mask:
    """`taylor.minimise`, from `solutions` and into them. Returns which pixels converged.

    `limits` are the tolerance, and that module's rounding and small step.
    """
    (n, n_pixels), (tolerance, least_cost, small_step) = solutions.shape, limits
    converged, data = np.zeros(n_pixels, np.bool_), np.empty(len(pixels))
    x, goal, trial, z, target = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    gram, rows, free = np.empty((n, n)), np.arange(n), np.empty(n, np.int64)
    work = np.empty((_WORK_ROWS, max(n, table.shape[1])))
    factor, descent = np.empty((n + active_set.SPARE_ROWS, n)), work[0]
    for pixel in range(n_pixels):
        for i in range(len(data)):
            data[i] = pixels[i, pixel]
        for i in range(n):
            x[i] = trial[i] = solutions[i, pixel]
        cost, promise, rounding, size = 1e300, 0.0, least_cost * data[-1], n
        for _ in range(max_iterations):
            if model == PPNMM_MOMENTS:
                new_cost = ppnmm.from_moments(trial, data, table, settings, gram, work)
            elif model == PPNMM_BANDS:
                new_cost, size = ppnmm.from_bands(trial, data, table, settings, gram, work, rows)
            else:
                new_cost = gbm.linearise(k, trial, data, table, rounding, gram, work)
            gained, last, is_sure = cost - new_cost, promise, False
            if gained < 0.2 * promise - rounding:
                share = min(max(promise / max(2 * promise - gained, 1e-300), 0.1), 0.6)
                promise *= share
                for i in range(n):
                    goal[i] = x[i] + share * (goal[i] - x[i])
            else:
                for p in range(size):
                    z[p] = trial[rows[p]]
                for p in range(size):
                    target[p] = descent[p]
                    for q in range(size):
                        target[p] += gram[p, q] * z[q]
                active_set.minimise(size, min(k, size), gram, target, z, bounds, factor, free)
                cost, promise = new_cost, 0.0
                for i in range(n):
                    x[i] = goal[i] = trial[i]
                for p in range(size):
                    goal[rows[p]] = z[p]
                    promise += descent[p] * (z[p] - x[rows[p]])
                is_sure = model == PPNMM_MOMENTS and abs(gained - last) < 0.1 * last
            scale = max(cost, 1e5 * rounding)
            for i in range(n):
                trial[i] = goal[i]
            if model == GBM:
                gbm.advance(k, x, goal, data, table, trial, work)
            if is_sure and promise < small_step * scale and promise**2 < tolerance * scale * last:
                x, trial, promise = trial, x, 0.0
            if promise <= tolerance * scale:
                converged[pixel] = True
                break
        for i in range(n):
            solutions[i, pixel] = x[i]
    return converged
