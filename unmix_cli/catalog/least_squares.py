"""Rows of the method table: the per-pixel least-squares solvers."""

from dataclasses import replace

from unmix_cli.catalog.common import (
    B_MAX,
    B_MIN,
    EMISSION,
    ILLUMINATION,
    INCIDENCE,
    MAX_ITERATIONS,
    NORMALIZE_BRIGHTNESS,
    SAVE_NONLINEAR_PART,
    TOLERANCE,
)
from unmix_cli.catalog.spec import Method, Option


def _linear(solver: str) -> Method:
    options = (NORMALIZE_BRIGHTNESS,)
    return Method(
        "lmm", solver, "solvers.least_squares.linear:Linear", options, {"solver": solver}, 512
    )


def _iterative(model: str, minimiser: str, limit: int, *model_options: Option) -> Method:
    solver, iterations = ("taylor", 100) if minimiser == "taylor" else ("gradient", 500)
    stopping = MAX_ITERATIONS.with_default(iterations), TOLERANCE.with_default(1e-9)
    options = (*model_options, *stopping, SAVE_NONLINEAR_PART)
    fixed = {"model": model, "minimiser": minimiser}
    return Method(model, solver, "solvers.least_squares.iterative:Iterative", options, fixed, limit)


def _direct(model: str, solver: str, target: str, limit: int, *model_options: Option) -> Method:
    return Method(
        model,
        solver,
        f"solvers.least_squares.direct:{target}",
        (*model_options, SAVE_NONLINEAR_PART),
        {},
        limit,
    )


_ROWS = (
    _linear("fcls"),
    _linear("nnls"),
    _linear("ucls"),
    _iterative("fm", "taylor", 32),
    _iterative("fm", "projected_gradient", 32),
    _iterative("gbm", "taylor", 16),
    _iterative("gbm", "projected_gradient", 16),
    replace(
        _iterative("ppnmm", "taylor", 512, ILLUMINATION, B_MIN, B_MAX),
        target="solvers.least_squares.illumination:fit_ppnmm",
        fixed={},
    ),
    _iterative("ppnmm", "subgradient", 32, B_MIN, B_MAX),
    _direct("lq", "fcls", "LinearQuadratic", 16),
    _iterative("mlm", "taylor", 80),
    _direct("hapke", "fcls", "Hapke", 512, INCIDENCE, EMISSION),
    _direct("scaled", "nnls", "Scaled", 512),
    Method("auto", "auto", "solvers.auto:choose", (B_MIN, B_MAX, INCIDENCE, EMISSION), {}, 512),
)
# Measured on real scenes with 4, 8 and 75 endmembers.
_LABORIOUS_FROM = {
    **dict.fromkeys(("lmm", "scaled", "hapke"), 13e6),
    **dict.fromkeys(("ppnmm", "fm", "mlm", "lq", "auto"), 0.85e6),
    "gbm": 0.3e6,
}
ROWS = tuple(
    row if row.solver == "ucls" else replace(row, laborious_from=_LABORIOUS_FROM[row.name])
    for row in _ROWS
)
