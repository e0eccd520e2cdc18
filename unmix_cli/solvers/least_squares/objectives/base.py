"""What an iterative solver needs to know about a model. The pixel axis is last throughout."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.numerics.qp import Constraints

ROUNDING = 1e-14  # of a cost, relative to the pixel's squared norm


class Linearised(NamedTuple):
    """A model f near x, with Jacobian J and residual r = y − f(x).

    Attributes:
        cost: ‖r‖², `(n_pixels,)`.
        descent: Jᵀr, `(n, n_pixels)`: minus half the cost's gradient.
        gram: JᵀJ, `(n, n, n_pixels)`.
    """

    cost: Floats
    descent: Floats
    gram: Floats


class Cost(ABC):
    """A smooth cost of x `(n, n_pixels)`, which is the abundances and then any parameters.

    A pixel is represented by `data`, a column of whatever the cost needs of it, ending in ‖y‖².
    """

    constraints: Constraints

    @abstractmethod
    def linearise(self, x: Floats, data: Floats) -> Linearised:
        """The cost and the normal equations at x."""

    def advance(self, x: Floats, goal: Floats, data: Floats) -> Floats:
        """The point to try, where the linearisation at x asks for the feasible `goal`."""
        return goal


class Objective(Cost):
    """The cost ‖y − f(x)‖² of a mixing model f, with the way from pixels to x and on to maps."""

    block_pixels: int

    @abstractmethod
    def reduce(self, pixels: Floats) -> Floats:
        """Turn pixels `(n_pixels, n_bands)` into `data`."""

    @abstractmethod
    def start(self, linear: Floats, data: Floats) -> Floats:
        """A first x, from the linear model's abundances."""

    @abstractmethod
    def linear_target(self, data: Floats) -> Floats:
        """The pixels' inner products with the endmembers, `(n_endmembers, n_pixels)`."""

    @abstractmethod
    def describe(self, x: Floats, data: Floats) -> tuple[Floats, Floats, Floats]:
        """The cost, the squared norm of the nonlinear part, and the parameters."""

    def rivals(self, x: Floats, parameters: Floats, data: Floats) -> tuple[Ints, list[Floats]]:
        """The pixels whose minimum x may be only local, and further starts to try for them."""
        return np.empty(0, dtype=int), []
