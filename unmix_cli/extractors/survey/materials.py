"""How many materials a scene holds: the widespread ones, and the rare ones beside them."""

from dataclasses import dataclass
from itertools import combinations_with_replacement, islice
from typing import NamedTuple

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.extractors.survey.candidates import Survey
from unmix_cli.extractors.survey.flat import find_linear_pixels
from unmix_cli.extractors.survey.signal import Signal
from unmix_cli.models.pairs import pair_products
from unmix_cli.numerics.principal import (
    principal_axes,
    principal_coordinates,
    row_powers,
    successive_projections,
)
from unmix_cli.numerics.simplex import lifted

_PRODUCT_SIZE = 0.2  # the standard deviation of a plausible second-order coefficient
_NOISE_MARGIN = 1.2
_THIRD_ORDER = 0.005  # the share of the nonlinear variance that products may leave
_NEAR_MISS = 30.0
_FEW = 6
_CLEAR = 3.0
_VARIABILITY = np.radians([0.3, 1.85])  # the range of the angle that a real scene's materials leave
_LEFT_OVER = 0.08  # within that range: the share left of what one material leaves
_ROUGHNESS = 0.02
_RARE_ANGLE = np.radians(1.0), np.radians(4.0)  # in an exact scene, and in a real one
_CERTAIN_ANGLE = np.radians(8.0)  # in a real scene
_RARE_SUPPORT = 3  # pixels
_MAX_RARE = 16


@dataclass(frozen=True, eq=False)
class Mixtures:
    """All that some materials can produce: their span, and modest amounts of their products.

    Both follow from the span alone, so the materials themselves need not be known. The vectors are
    in whitened bands.
    """

    span: Floats
    product_axes: Floats
    product_sizes: Floats

    @classmethod
    def of(cls, signal: Signal, count: int, weights: Floats | None = None) -> "Mixtures":
        """For the span of `count` principal axes, with the pixels weighted if asked."""
        weighted = signal.points if weights is None else signal.points * np.sqrt(weights)[:, None]
        basis = principal_axes(weighted)[1][:count]
        inside = signal.points @ basis.T
        corners = signal.restore(inside[successive_projections(inside, len(basis))] @ basis)
        products = pair_products(corners, squares=True) / max(1.0, corners.max())
        products *= _PRODUCT_SIZE / signal.deviations
        span = basis @ signal.axes
        _, sizes, axes = np.linalg.svd(products - products @ span.T @ span, full_matrices=False)
        return cls(span, axes, sizes)

    def outside(self, whitened: Floats) -> Floats:
        return whitened - whitened @ self.span.T @ self.span

    def unexplained(self, whitened: Floats) -> Floats:
        """What lies outside the span, in units of noise plus plausible products."""
        outside = self.outside(whitened)
        damping = 1 - 1 / np.sqrt(1 + self.product_sizes**2)
        return outside - (outside @ self.product_axes.T * damping) @ self.product_axes


def excess(signal: Signal, count: int, weights: Floats | None = None) -> float:
    """The largest variance that `count` materials and their products leave, over what noise may.

    At 1 or below, they explain the scene. It is infinite where noise cannot be told from signal.
    """
    n_pixels, n_bands = len(signal.points), len(signal.deviations)
    if signal.rank > n_bands - 2 or max(count, signal.rank) > n_pixels // 4:
        return np.inf
    powers, axes = principal_axes(signal.points)
    spread = (np.sqrt(powers)[:, None] * axes) @ signal.axes
    mixtures = Mixtures.of(signal, count, weights)
    outside = np.linalg.norm(mixtures.outside(spread), 2) ** 2
    unexplained = np.linalg.norm(mixtures.unexplained(spread), 2) ** 2
    return float(unexplained / (_NOISE_MARGIN * signal.edge + _THIRD_ORDER * outside))


def explains(signal: Signal, count: int, rng: np.random.Generator) -> bool:
    """Whether `count` materials explain the scene down to its noise.

    Strong products tilt the principal axes, so a near miss is tried again on the linear pixels.
    """
    left = excess(signal, count)
    if 1 < left < _NEAR_MISS and count > 1:
        left = excess(signal, count, find_linear_pixels(signal.points, count - 1, rng).weights)
    return left <= 1


def count_exactly(signal: Signal, most: int, rng: np.random.Generator) -> int | None:
    """The fewest materials that explain the scene down to its noise, or None.

    A real scene's variability sinks gradually into the noise, so some large number explains it
    too. Such a number is believed only if its last material stands well clear of the noise.
    """
    count = next((count for count in range(1, most + 1) if excess(signal, count) <= 1), None)
    if count is None or count == 1:
        return count
    if count <= 2 * _FEW and explains(signal, count - 1, rng):
        count -= 1
    return count if count <= _FEW or excess(signal, count - 1) > _CLEAR else None


def count_roughly(signal: Signal) -> int:
    """The fewest materials whose span is within a small angle of the pixels, noise aside."""
    moments = signal.points.T @ signal.points / len(signal.points)
    powers, axes = np.linalg.eigh(moments - np.eye(len(moments)))
    spread = np.sqrt(np.maximum(powers, 0))[:, None] * signal.restore(axes.T)
    tails = np.cumsum(np.linalg.svd(spread, compute_uv=False)[::-1] ** 2)[::-1]
    allowed = np.clip(_LEFT_OVER * tails[1:2].sum(), *_VARIABILITY**2 * tails[0])
    return 1 + int(np.count_nonzero(tails[1:] > allowed))


def is_thin(signal: Signal, count: int) -> bool:
    """Whether the pixels lie, up to noise, on a smooth sheet of `count − 1` dimensions."""
    coordinates = principal_coordinates(signal.points, signal.points.shape[1])
    inside, outside = coordinates[:, : count - 1], coordinates[:, count - 1 :]
    factors = lifted(inside / (inside.std(axis=0) + 1e-300)).T
    terms = combinations_with_replacement(factors, 3 if count <= _FEW else 2)
    design = np.array([np.prod(term, axis=0) for term in islice(terms, len(inside) // 4 + 1)]).T
    if 4 * design.shape[1] > len(design):
        return False
    if not outside.size:
        return True
    rest = outside - design @ np.linalg.lstsq(design, outside)[0]
    return bool(principal_axes(rest)[0][0] < 2 * signal.edge + _ROUGHNESS * outside[:, 0].var())


class Rare(NamedTuple):
    """A material that few pixels hold. It is certain if well supported and beyond variability."""

    spectrum: Floats
    is_certain: bool


def find_rare(survey: Survey, signal: Signal, count: int, exact: bool) -> list[Rare]:
    """Materials that `count` widespread ones cannot mimic, most distinct first.

    Each is the mean of the pixels that show it most purely. A single odd pixel counts, as
    uncertain, only in a scene that is otherwise exact.
    """
    if exact:
        pixels = survey.pixels[survey.novel]
        rest = Mixtures.of(signal, count).unexplained(pixels / signal.deviations)
        rest *= signal.deviations
    else:
        pixels = survey.pixels
        span = principal_axes(pixels[survey.typical])[1][:count]
        rest = pixels - pixels @ span.T @ span
    noise = np.sum(signal.deviations**2)
    # Angles in dark pixels are mostly noise and atmosphere, so they are taken at mean brightness.
    scales = np.maximum(row_powers(pixels), row_powers(survey.pixels).mean())
    found: list[Rare] = []
    for _ in range(4 * _MAX_RARE):
        angles = np.sqrt(np.maximum(row_powers(rest) - 2 * noise, 0) / scales)
        far = angles > _RARE_ANGLE[not exact]
        if not far.any() or len(found) == _MAX_RARE:
            break
        pixels, rest, scales, angles = pixels[far], rest[far], scales[far], angles[far]
        powers = row_powers(rest)
        purest = powers.argmax()
        direction = rest[purest] / np.sqrt(powers[purest])
        amounts = rest @ direction
        alike = amounts > 0.8 * np.sqrt(powers)
        is_supported = np.count_nonzero(alike) >= _RARE_SUPPORT
        if not (is_supported or exact):
            rest[purest] = 0
            continue
        same = row_powers(pixels - pixels[purest]) < 3 * noise + (
            0 if exact else powers[purest] / 25
        )
        is_certain = is_supported and (exact or angles[purest] > _CERTAIN_ANGLE)
        found.append(Rare(pixels[same].mean(axis=0), bool(is_certain)))
        rest -= np.outer(amounts, direction)
    return sorted(found, key=lambda material: not material.is_certain)
