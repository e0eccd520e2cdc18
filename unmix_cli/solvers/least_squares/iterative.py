"""Least squares for the models that need iteration: an objective and a minimiser, joined."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from unmix_cli.arrays import Floats, Mask
from unmix_cli.numerics.qp import Constraints, solve_qp
from unmix_cli.numerics.span import dots
from unmix_cli.solvers.base import BandFree, Estimate, Problem
from unmix_cli.solvers.least_squares import projected_gradient, subgradient, taylor
from unmix_cli.solvers.least_squares.linearity import LinearityTest
from unmix_cli.solvers.least_squares.objectives.base import Objective
from unmix_cli.solvers.least_squares.objectives.bilinear import Fan, GeneralisedBilinear
from unmix_cli.solvers.least_squares.objectives.multilinear import Multilinear
from unmix_cli.solvers.least_squares.objectives.ppnmm import PostNonlinear
from unmix_cli.solvers.least_squares.parametric import Parametric

OBJECTIVES: dict[str, Callable[..., Objective]] = {
    "fm": Fan,
    "gbm": GeneralisedBilinear,
    "ppnmm": PostNonlinear,
    "mlm": Multilinear,
}
_CLEARLY_LOWER = 1e-7
_ROUGH_ITERATIONS, _ROUGH_TOLERANCE = 12, 1e-4
_MINIMISERS: dict[str, Callable[..., tuple[Floats, Mask]]] = {
    "taylor": taylor.minimise,
    "subgradient": subgradient.minimise,
    "projected_gradient": projected_gradient.minimise,
}


class _Fit(NamedTuple):
    x: Floats
    converged: Mask
    cost: Floats
    squared_energy: Floats
    parameters: Floats


class Iterative(Parametric, BandFree):
    """Start from the linear model's exact solution, and keep the lowest minimum found."""

    def __init__(
        self,
        problem: Problem,
        *,
        model: str,
        minimiser: str = "taylor",
        max_iterations: int = 100,
        tolerance: float = 1e-9,
        save_nonlinear_part: bool = False,
        **bounds: Any,
    ) -> None:
        super().__init__(problem, model, save_nonlinear_part)
        spectra = self.endmembers.spectra
        self._objective = OBJECTIVES[model](spectra, **bounds)
        self._minimise = _MINIMISERS[minimiser]
        self._stopping = max_iterations, tolerance
        self._gram = spectra @ spectra.T
        self.block_pixels = self._objective.block_pixels
        self._test = None
        if model == "ppnmm":
            self._test = LinearityTest(spectra.shape[1] - len(spectra))
            self.add_maps("nonlinearity_pvalue")

    def reduce(self, pixels: Floats) -> Floats:
        return self._objective.reduce(pixels)

    def solve(self, data: Floats) -> Estimate:
        objective, count = self._objective, len(self._gram)
        target = objective.linear_target(data)
        linear = solve_qp(self._gram, target, Constraints.of(count))
        fit = self._descend(objective.start(linear, data), data, *self._stopping)
        self._try_rivals(fit, data)
        x, converged, cost, energy, parameters = fit
        estimate = self._estimate(x[:count], cost, energy, parameters, converged)
        if self._test is not None:
            linear_cost = data[-1] + dots(linear, self._gram @ linear - 2 * target)
            estimate.maps["nonlinearity_pvalue"] = self._test.p_values(linear_cost, cost, data[-1])
        return estimate

    def _descend(self, start: Floats, data: Floats, iterations: int, tolerance: float) -> _Fit:
        x, converged = self._minimise(self._objective, start, data, iterations, tolerance)
        return _Fit(x, converged, *self._objective.describe(x, data))

    def _try_rivals(self, fit: _Fit, data: Floats) -> None:
        """Descend roughly from other starts, and follow to the end those that get lower."""
        which, starts = self._objective.rivals(fit.x, fit.parameters, data)
        if not starts:
            return
        iterations, tolerance = self._stopping
        again = data.take(np.tile(which, len(starts)), axis=1)
        rough = self._descend(
            np.hstack(starts),
            again,
            min(iterations, _ROUGH_ITERATIONS),
            max(tolerance, _ROUGH_TOLERANCE),
        )
        best = rough.cost.reshape(len(starts), -1).argmin(axis=0) * len(which) + np.arange(
            len(which)
        )
        lower = rough.cost[best] < (1 - _CLEARLY_LOWER) * fit.cost[which]
        if lower.any():
            better = self._descend(rough.x[:, best[lower]], data[:, which[lower]], *self._stopping)
            for kept, new in zip(fit, better, strict=True):
                kept[..., which[lower]] = new
