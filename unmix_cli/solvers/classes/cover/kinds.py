"""Group each class's spectra into a few kinds, so that no cost grows with the library."""

from dataclasses import dataclass

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.endmembers import Endmembers
from unmix_cli.numerics.kmeans import lloyd_memberships

_MOST_KINDS = 96  # about as many as the regression's last layer can tell apart
_ROUNDS = 5  # of k-means; the kinds need not be the best ones


@dataclass(frozen=True, eq=False)
class Kinds:
    """In a small library, every spectrum is a kind of its own.

    Attributes:
        members: for each kind, its rows in the library.
        means: each kind's mean spectrum, named by its class.
    """

    members: list[Ints]
    means: Endmembers

    @classmethod
    def of(cls, library: Endmembers, rng: np.random.Generator) -> "Kinds":
        spectra, members = library.spectra, []
        is_small = len(library) <= _MOST_KINDS
        for rows in library.members():
            count = len(rows) if is_small else max(1, _MOST_KINDS // len(library.materials))
            members += [rows[cluster] for cluster in _clusters(spectra[rows], count, rng)]
        means = np.array([spectra[rows].mean(axis=0) for rows in members])
        return cls(members, Endmembers(means, tuple(library.names[rows[0]] for rows in members)))

    def even_frequencies(self) -> Floats:
        """Each kind's share, if all classes are equally common and so are the spectra of each."""
        sizes, classes = np.array([len(rows) for rows in self.members]), self.means.classes
        return sizes / np.bincount(classes, sizes)[classes] / len(self.means.materials)


def _clusters(points: Floats, count: int, rng: np.random.Generator) -> list[Ints]:
    """At most `count` groups of rows, by k-means."""
    seed_rows = rng.permutation(len(points))[:count]
    if count >= len(points):
        return list(seed_rows[:, None])
    memberships = lloyd_memberships(points, points[seed_rows], np.ones(len(points)), _ROUNDS)
    return [np.flatnonzero(group) for group in memberships]
