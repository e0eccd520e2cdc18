"""The nonlinear models that one exact QP solves: linear-quadratic, scaled and Hapke."""

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.models.hapke import albedo_from_reflectance, reflectance_from_albedo
from unmix_cli.models.mixing import QUADRATIC_LIMIT
from unmix_cli.models.pairs import pair_products
from unmix_cli.numerics.qp import Constraints, solve_least_squares, solve_qp
from unmix_cli.numerics.span import Span, cache_chunks, squared_norms
from unmix_cli.scene import Block
from unmix_cli.solvers.base import NOTHING_IN_COMMON, Estimate, Problem
from unmix_cli.solvers.least_squares.parametric import Parametric

_TOLERATED_BRIGHT_BANDS = 0.1  # the share above reflectance 1 that noise may explain
_WHITEST = 1.05  # a white powder can measure a little brighter than the white reference


class LinearQuadratic(Parametric):
    """y = Ma + Σ_{i≤j} c_ij m_i⊙m_j is linear in a and c, so the problem is convex."""

    def __init__(self, problem: Problem, *, save_nonlinear_part: bool = False) -> None:
        super().__init__(problem, "lq", save_nonlinear_part)
        spectra = self.endmembers.spectra
        products = pair_products(spectra, squares=True)
        self._span = Span(spectra, products)
        self._constraints = Constraints.of(len(spectra), len(products), 0.0, QUADRATIC_LIMIT)

    def apply(self, block: Block) -> Estimate:
        count, design = len(self.endmembers), self._span.coordinates
        inside, outside = self._span.project(block.pixels)
        start = np.zeros((design.shape[1], len(block)))
        start[:count] = solve_least_squares(design[:, :count], inside, Constraints.of(count))
        x = solve_least_squares(design, inside, self._constraints, start)
        cost = squared_norms(inside - design @ x) + outside
        energy = squared_norms(design[:, count:] @ x[count:])
        return self._estimate(x[:count], cost, energy, x[count:])


class Scaled(Parametric):
    """y = s·Ma: nonnegative least squares gives s·a, and s is its sum.

    Where s = 0 no mixture has anything in common with the pixel, which is then outside the domain.
    """

    def __init__(self, problem: Problem, *, save_nonlinear_part: bool = False) -> None:
        super().__init__(problem, "scaled", save_nonlinear_part)
        self._span = Span(self.endmembers.with_zero_shade())

    def apply(self, block: Block) -> Estimate:
        design = self._span.coordinates
        inside, outside = self._span.project(block.pixels)
        amounts = solve_least_squares(design, inside, Constraints.of(0, len(self.endmembers)))
        brightness = amounts.sum(axis=0, keepdims=True)
        abundances = amounts / np.where(brightness > 0, brightness, np.nan)
        cost = squared_norms(inside - design @ amounts) + outside
        energy = squared_norms(design @ (amounts - abundances))
        return self._estimate(abundances, cost, energy, brightness)

    def outside_domain(self) -> str:
        return NOTHING_IN_COMMON


class Hapke(Parametric):
    """Fully constrained least squares on single-scattering albedos; the maps are in reflectance.

    No albedo gives reflectance above 1. A few such bands count as 1, and a pixel with more of them
    is outside the domain.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        incidence: float,
        emission: float,
        save_nonlinear_part: bool = False,
    ) -> None:
        super().__init__(
            problem, "hapke", save_nonlinear_part, incidence=incidence, emission=emission
        )
        spectra = self.endmembers.spectra
        bright = (spectra > _WHITEST).mean(axis=1) > _TOLERATED_BRIGHT_BANDS
        if bright.any():
            raise InputError(
                f"endmember {self.endmembers.names[bright.argmax()]!r} has reflectance above 1, "
                "which Hapke's model cannot give. Check --library-scale, or choose another --model."
            )
        self._albedos = albedo_from_reflectance(spectra, **self._settings)

    def apply(self, block: Block) -> Estimate:
        spectra, albedos, observed = self.endmembers.spectra, self._albedos, block.pixels.T
        chunks = cache_chunks(len(block), 3 * len(observed))
        target = np.empty((len(spectra), len(block)))
        for part in chunks:
            chunk = observed[:, part].astype(np.float64)
            target[:, part] = albedos @ albedo_from_reflectance(chunk, **self._settings)
        abundances = solve_qp(albedos @ albedos.T, target, Constraints.of(len(spectra)))
        cost, energy = np.empty((2, len(block)))
        for part in chunks:
            fitted = reflectance_from_albedo(albedos.T @ abundances[:, part], **self._settings)
            cost[part] = squared_norms(observed[:, part] - fitted)
            energy[part] = squared_norms(fitted - spectra.T @ abundances[:, part])
        if observed.max() > 1:
            abundances[:, (observed > 1).mean(axis=0) > _TOLERATED_BRIGHT_BANDS] = np.nan
        return self._estimate(abundances, cost, energy)

    def outside_domain(self) -> str:
        return (
            "lie outside the model's domain, with reflectance above 1 in many bands. "
            "Check --scale, or choose another --model"
        )
