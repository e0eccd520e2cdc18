"""One pixel's `linearise` and `advance`, as the objective `GeneralisedBilinear` has them.

With z the abundances and then each γ a_i a_j, a fit leaves ‖y‖² − 2zᵀc + zᵀSz. `table` is S, and
`data` is c and then ‖y‖².
"""

from unmix_cli.arrays import Floats
from unmix_cli.numerics.compiled.jit import part

_IDLE = 1e-12  # a product of abundances below which γ has no effect


@part
def _fit(k: int, x: Floats, data: Floats, table: Floats, z: Floats, pull: Floats) -> float:
    """Return the cost, with c − Sz in `pull`."""
    pair, cost = k, data[len(x)]
    for i in range(k):
        z[i] = x[i]
        for j in range(i + 1, k):
            z[pair] = x[pair] * x[i] * x[j]
            pair += 1
    for p in range(len(x)):
        left = data[p]
        for q in range(len(x)):
            left -= table[p, q] * z[q]
        pull[p] = left
        cost -= z[p] * (data[p] + left)
    return cost


@part
def linearise(
    k: int, x: Floats, data: Floats, table: Floats, rounding: float, gram: Floats, work: Floats
) -> float:
    """Return the cost, with the descent in `work[0]`."""
    n, descent = len(x), work[0]
    cost = _fit(k, x, data, table, work[1], descent)
    _chain(k, x, descent)
    for p in range(n):
        for q in range(n):
            gram[p, q] = table[p, q]
        _chain(k, x, gram[p])
    for p in range(n):
        for q in range(p):
            gram[p, q], gram[q, p] = gram[q, p], gram[p, q]
    gain = 0.0
    for p in range(n):
        _chain(k, x, gram[p])
        gain += descent[p] * ((descent[p] > 0) - x[p]) if p >= k else 0.0
    for p in range(k, n):
        gram[p, p] += 0.5 * gain + rounding
    return cost


@part
def _chain(k: int, x: Floats, slopes: Floats) -> None:
    """Turn slopes in z into slopes in x."""
    pair = k
    for i in range(k):
        for j in range(i + 1, k):
            slopes[i] += slopes[pair] * x[pair] * x[j]
            slopes[j] += slopes[pair] * x[pair] * x[i]
            slopes[pair] *= x[i] * x[j]
            pair += 1


@part
def advance(
    k: int, x: Floats, goal: Floats, data: Floats, table: Floats, trial: Floats, work: Floats
) -> None:
    """Bend the `trial`, which is at the goal, and wake its idle γ."""
    pair = k
    for i in range(k):
        for j in range(i + 1, k):
            if 0 < goal[pair] < 1 and goal[i] * goal[j] > 0:
                change = x[i] * (goal[j] - x[j]) + x[j] * (goal[i] - x[i])
                predicted = goal[pair] * x[i] * x[j] + x[pair] * change
                trial[pair] = min(max(predicted / (goal[i] * goal[j]), 0), 1)
            pair += 1
    _fit(k, trial, data, table, work[1], work[2])
    pair = k
    for i in range(k):
        for j in range(i + 1, k):
            if trial[i] * trial[j] < _IDLE:
                trial[pair] = work[2, pair] > 0
            pair += 1
