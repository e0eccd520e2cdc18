"""Lloyd's iteration for k-means. The callers choose the seeds."""

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.numerics.principal import row_powers


def lloyd_memberships(points: Floats, seeds: Floats, weights: Floats, rounds: int) -> Floats:
    """Give each point to its nearest centre and move each centre to its points' mean, repeatedly.

    Args:
        points: `(n_points, n_axes)`.
        seeds: `(n_seeds, n_axes)`, the first centres.
        weights: `(n_points,)`, positive: how much each point counts in a mean.
        rounds: how often the points are given out, at least once.

    Returns:
        `(n_groups, n_points)`, 1 where a point is in a group and 0 elsewhere. The groups are in the
        order of their seeds. A centre that is nearest to no point is dropped.
    """
    centres, weighted_points = seeds, weights[:, None] * points
    for _ in range(rounds):
        nearest = (row_powers(centres) - 2 * points @ centres.T).argmin(axis=1)
        memberships = (nearest == np.unique(nearest)[:, None]).astype(float)
        centres = memberships @ weighted_points / (memberships @ weights)[:, None]
    return memberships
