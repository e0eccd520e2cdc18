"""Which references are no independent evidence, and so must not vouch for each other."""

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.io.references.known import References, Target

# Touching references are one site. Where a map of them leaves too few sites for that, they are
# joined only within square tiles, of the largest of these sides that leaves enough.
_TILE_SIDES = (16, 8, 4, 2, 1)
_ENOUGH_SITES = 10
_LATER_NEIGHBOURS = ((0, 0), (0, 1), (1, -1), (1, 0), (1, 1))  # down and right; and the same pixel


def group_references(references: References, target: Target) -> tuple[Floats, Ints]:
    """Each reference's weight, and its site, counted from 0.

    A plot is made of references with equal fractions that touch or have the same label, and has a
    weight of 1 in all. In a table of spectra, equal fractions suffice: they are repeats of one
    mixture. A site is made of references that touch, or have the same label, or are of one plot.
    """
    count, n_cols = len(references), target.grid.shape[1]
    kinds = np.unique(references.fractions.round(6), axis=0, return_inverse=True)[1].ravel()
    labelled = _links_among_equals(references.labels)
    if target.row_names:
        pixels = _links_among_equals(references.index)
        labelled = np.hstack([labelled, _links_among_equals(kinds)])
    else:
        pixels = _touching_pixels(references.index, n_cols)
    touching = references.owners[pixels]
    links = np.hstack([labelled, touching])
    within_plots = links[:, kinds[links[0]] == kinds[links[1]]]
    plots = sites = _components(count, within_plots)
    for side in _TILE_SIDES:
        tiles = tiles_of(references.index[pixels], n_cols, side)
        links = np.hstack([labelled, within_plots, touching[:, tiles[0] == tiles[1]]])
        sites = _components(count, links)
        if sites.max() + 1 >= _ENOUGH_SITES:
            break
    return 1 / np.bincount(plots)[plots], sites


def tiles_of(index: Ints, n_cols: int, side: int = _TILE_SIDES[0]) -> Ints:
    """A number for the square tile that holds each position."""
    rows, cols = np.divmod(index, n_cols)
    return rows // side * n_cols + cols // side


def _links_among_equals(values: Ints) -> Ints:
    """`(2, n)`: the place of each value that is not negative, over that of its first equal."""
    _, firsts, which = np.unique(values, return_index=True, return_inverse=True)
    return np.array([np.arange(len(values)), firsts[which]])[:, values >= 0]


def _touching_pixels(index: Ints, n_cols: int) -> Ints:
    """`(2, n)`: the places among `index` of pixels that coincide, or share a side or a corner."""
    order, pairs = np.argsort(index), []
    for down, right in _LATER_NEIGHBOURS:
        wanted, cols = index + down * n_cols + right, index % n_cols + right
        found = order[np.searchsorted(index[order], wanted).clip(max=len(index) - 1)]
        exists = (index[found] == wanted) & (cols >= 0) & (cols < n_cols)
        pairs.append([np.flatnonzero(exists), found[exists]])
    return np.hstack(pairs)


def _components(count: int, links: Ints) -> Ints:
    """The connected group of each of `count` things, counted from 0."""
    roots = np.arange(count)
    while ((ends := roots[links])[0] != ends[1]).any():
        np.minimum.at(roots, ends.max(axis=0), ends.min(axis=0))
        while (roots != roots[roots]).any():
            roots = roots[roots]
    return np.unique(roots, return_inverse=True)[1]
