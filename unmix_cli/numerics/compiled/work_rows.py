"""How many rows the kernels' work arrays need, for problems of n variables.

A kernel checks no index, so whoever allocates and whoever slices both count from here.
"""

# Below the n rows of a matrix's factor, each solver keeps vectors of length n.
ACTIVE_SET_VECTORS = 5  # slope, step, ones, inverse, scale
LANE_QP_VECTORS = 8  # slope, step, scale, free, ridge, ones, inverse, row

# The state of a Gauss-Newton descent: single rows, then vectors of length n, then the pixel's data.
STATE_SCALARS = 5  # cost, promised gain, steps taken, is done, holds a pixel
STATE_VECTORS = 6  # x, trial, goal, the QP's solution, descent, the QP's target

SPARSE_STEP_VECTORS = 9  # seven for the cost and its descent, then the QP's solution and target


def active_set_rows(n: int) -> int:
    return n + ACTIVE_SET_VECTORS


def lane_qp_rows(n: int) -> int:
    return n + LANE_QP_VECTORS


def lane_problem_rows(n: int) -> int:
    """A problem's matrix, target and solution, followed by the work of its solver."""
    return n + 2 + lane_qp_rows(n)


def state_rows(n: int, data_rows: int) -> int:
    return STATE_SCALARS + STATE_VECTORS * n + data_rows
