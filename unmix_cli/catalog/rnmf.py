"""Rows of the method table: robust nonnegative matrix factorisation."""

from unmix_cli.catalog.common import MAX_ITERATIONS, SAVE_NONLINEAR_PART, TOLERANCE
from unmix_cli.catalog.spec import Method, Option

_PENALTY = Option(
    "outlier_penalty",
    float,
    None,
    "The paper's lambda: higher leaves fewer nonlinear pixels. By default, set from the noise.",
    minimum=0,
    exclusive=True,
)
_REFINE = Option(
    "refine_endmembers",
    bool,
    None,
    "Update the endmembers too. By default a library is kept as it is, and extracted endmembers "
    "are updated unless they were averaged from pure patches of the scene.",
)
_REFINE_ITERATIONS = Option(
    "refine_iterations",
    int,
    None,
    "Updates of the endmembers. By default, until the objective stalls.",
    1,
)


def _row(solver: str, iterations: int, tolerance: float) -> Method:
    options = (
        _PENALTY,
        _REFINE,
        _REFINE_ITERATIONS,
        MAX_ITERATIONS.with_default(iterations),
        TOLERANCE.with_default(tolerance),
        SAVE_NONLINEAR_PART,
    )
    return Method("rnmf", solver, "solvers.rnmf.unmixer:RobustNMF", options, {"solver": solver}, 64)


ROWS = (_row("block", 100, 1e-9), _row("multiplicative", 2000, 1e-5))
