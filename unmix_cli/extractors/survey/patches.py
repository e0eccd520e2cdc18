"""The materials of a real scene, from two facts: every pixel is a mixture of them, and one that is
like its neighbours is mostly a single material.

The constants were chosen on one half of the scenes of `benchmarks/accuracy/blind.py`.
Distances are between shapes, and about equal to angles in radians.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.extractors.survey.candidates import SUPPORT, Survey
from unmix_cli.numerics.kmeans import lloyd_memberships
from unmix_cli.numerics.principal import principal_axes, row_powers, unit_rows
from unmix_cli.numerics.qp import Constraints, nonnegative_amounts, solve_qp

_GROUPS = 64  # of like pixels, which are the candidates; and four for each axis kept
_ROUNDS = 20  # of k-means. The groups are only candidates, and need not have settled fully
_DARK = 0.2  # of the mean brightness. A darker pixel's shape is mostly noise, and counts less
_SCATTER = 0.05  # the distance within a material: a smaller misfit counts by its square
_SIZE_POWER = 0.4  # a group counts as its size to this power, so that scarce materials count too
_IMPURE_COST = 0.3  # of an even group's distance from the nearest material, against a misfit
_PRICE = 0.0065  # what one more material must save
_DISTINCT = 0.15  # a misfit beyond any variation. The excess counts whole, however small the group
_MOST_SWAPPED = 16  # materials. More are only added, as swapping 30 would take minutes


@dataclass(frozen=True, eq=False)
class Patches:
    """A survey's pixels as shapes, and gathered into groups of like ones.

    Attributes:
        shapes: `(n_pixels, n_axes)`, of unit norm unless dark.
        gains: `(n_pixels,)`, what each pixel was multiplied by to get there.
        evenness: `(n_pixels,)`, from 0 at a border to 1 within a patch.
        centres, sizes, group_evenness: each group's mean shape, pixel count and mean evenness.
        coherence: 0 where neighbours are no more alike than any two pixels, as in a table; up to 1.
    """

    shapes: Floats
    gains: Floats
    evenness: Floats
    centres: Floats
    sizes: Ints
    group_evenness: Floats
    coherence: float

    @classmethod
    def of(cls, survey: Survey, count: int) -> "Patches":
        """For `count` materials or fewer."""
        norms = np.sqrt(row_powers(survey.pixels))
        n_groups, dark = max(_GROUPS, 4 * count), _DARK * norms[survey.typical].mean()
        gains = 1 / np.hypot(norms, dark)
        axes = principal_axes(survey.pixels * np.sqrt(gains)[:, None])[1][: n_groups // 4]

        def shapes_of(pixels: Floats) -> Floats:
            points = pixels @ axes.T
            return points / np.hypot(np.sqrt(row_powers(points)), dark)[:, None]

        shapes = shapes_of(survey.pixels)
        sides = survey.neighbours.transpose(1, 0, 2)
        steps = np.column_stack([row_powers(shapes_of(side) - shapes) for side in sides])
        steps[~survey.has_neighbour] = np.inf
        known = steps[np.isfinite(steps)]
        by_chance = row_powers(shapes - np.random.default_rng(0).permutation(shapes))
        usual = np.median(known) + 1e-30 if len(known) else np.inf
        coherence = max(0.0, 1 - usual / (np.median(by_chance) + 1e-30))
        with np.errstate(invalid="ignore"):
            evenness = np.nan_to_num(np.exp(-steps / usual)).mean(axis=1)
        evenness = (evenness + 1e-3) ** coherence
        members = _gather(shapes, evenness, min(n_groups, max(count, len(shapes) // SUPPORT)))
        sizes, totals = members.sum(axis=1), members @ evenness
        centres = members * evenness @ shapes / totals[:, None]
        return cls(shapes, gains, evenness, centres, sizes, totals / sizes, coherence)

    @property
    def exist(self) -> bool:
        """Whether neighbours are more alike than not."""
        return self.coherence > 0.5

    def choices(self) -> Iterator[Ints]:
        """The groups that best stand for one material, then for two, and so on."""
        chosen = np.empty(0, np.intp)
        while len(chosen) < len(self.centres):
            (chosen, cost), unchanged = self._best_with(chosen), 1
            while unchanged < len(chosen) <= _MOST_SWAPPED:  # try a better one for each in turn
                other, other_cost = self._best_with(chosen[1:])
                if other_cost < cost * (1 - 1e-9):
                    chosen, cost, unchanged = other, other_cost, 1
                else:
                    chosen, unchanged = np.roll(chosen, -1), unchanged + 1
            yield chosen

    def count(self, most: int) -> int:
        """The number of materials at which their cost plus a price for each is least.

        Dark groups count still less here, or water alone would pass for several materials. A tenth
        of the worst misfit is added, so that a scarce material is worth its price.
        """
        totals: list[float] = []
        for chosen in islice(self.choices(), most):
            misfits = row_powers(self._left_by(chosen))
            cost, worst = self._costs(chosen[None], misfits[None], row_powers(self.centres) ** 2)
            totals.append(cost[0] + worst[0] / 10 + _PRICE * len(chosen))
            if len(totals) > np.argmin(totals) + 2:  # two more have not helped
                break
        return int(np.argmin(totals)) + 1

    def _left_by(self, chosen: Ints) -> Floats:
        """What mixtures of the chosen groups leave of each group's shape."""
        centres, units = self.centres, unit_rows(self.centres[chosen])
        return centres - nonnegative_amounts(centres, units) @ units if len(units) else centres

    def _best_with(self, others: Ints) -> tuple[Ints, float]:
        """`others` and the one group more that costs least, and that cost.

        A candidate's effect is first estimated from what the others leave of it, and the most
        promising are then fitted exactly.
        """

        def costs_of(sets: Ints, misfits: Floats) -> Floats:
            costs, worst = self._costs(sets, misfits)
            return costs + np.maximum(worst - _DISTINCT, 0)

        centres, units, left = self.centres, unit_rows(self.centres), self._left_by(others)
        rest = np.setdiff1d(np.arange(len(centres)), others)
        sets = np.column_stack([np.tile(others, (len(rest), 1)), rest])
        guesses = row_powers(left) - np.maximum(unit_rows(left[rest]) @ left.T, 0) ** 2
        sets = sets[np.argsort(costs_of(sets, guesses), kind="stable")[: _GROUPS // 4]]
        gram = (units @ units.T + 1e-9 * np.eye(len(units)))[sets.T[:, None], sets.T]
        targets = (units @ centres.T)[sets.T].reshape(len(gram), -1)
        amounts = solve_qp(gram.repeat(len(centres), 2), targets, Constraints.of(0, len(gram)))
        explained = (amounts * targets).sum(axis=0).reshape(len(sets), -1)
        costs = costs_of(sets, row_powers(centres) - explained)
        return sets[costs.argmin()], float(costs.min())

    def _costs(self, sets: Ints, misfits: Floats, gains: Floats | int = 1) -> tuple[Floats, Floats]:
        """Each set's cost and worst misfit, given the squares that its mixtures leave of all."""
        apart = row_powers(self.centres) - (unit_rows(self.centres) @ self.centres.T) ** 2
        weights, misfits = self.sizes**_SIZE_POWER, gains * misfits
        even = weights * self.group_evenness**2
        mixed = np.sqrt(misfits + _SCATTER**2) @ weights / weights.sum()
        impure = np.sqrt(gains * apart[sets].min(axis=1) + _SCATTER**2) @ even / even.sum()
        worst = np.sqrt(misfits[:, self.sizes >= SUPPORT].max(axis=1, initial=0))
        return mixed + self.coherence * _IMPURE_COST * impure, worst


def _gather(shapes: Floats, weights: Floats, count: int) -> Floats:
    """Memberships `(n_groups, n_pixels)` by weighted k-means, from seeds as far apart as can be."""
    seeds = [row_powers(shapes - shapes.mean(axis=0)).argmax()]
    to_nearest_seed = np.full(len(shapes), np.inf)
    while len(seeds) < count:
        to_last_seed = row_powers(shapes - shapes[seeds[-1]])
        to_nearest_seed = np.minimum(to_nearest_seed, to_last_seed)
        seeds.append(to_nearest_seed.argmax())
    return lloyd_memberships(shapes, shapes[seeds], weights, _ROUNDS)
