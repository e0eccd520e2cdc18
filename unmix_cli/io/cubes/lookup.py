"""A swath's place on the ground: a table of the swath pixel that each cell of a map shows."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.errors import InputError
from unmix_cli.io.grid import Grid
from unmix_cli.scene import Window

# A square of the map lies askew in the swath. With this side, the box around it is still small.
TILE = 128
# Of a table's cells, and of its swath's pixels. An EMIT granule has about 5 million cells. The
# table is held whole, at four bytes a cell.
MAX_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Lookup:
    """`index` has the shape of `grid`, and holds `row * swath_cols + col`, or -1 for no pixel."""

    grid: Grid
    index: Ints
    swath_cols: int

    def gather(self, read: Callable[[Window], Floats], window: Window) -> Floats:
        """A window of the map, from what `read` gives for the swath; zeros where it has none."""
        index = self.index[window.slices].ravel()
        shown = np.flatnonzero(index >= 0)
        rows, cols = np.divmod(index[shown], self.swath_cols)
        box = bounding_window(rows, cols) if len(shown) else Window(0, 0, 1, 1)
        values = read(box)
        found = np.zeros((len(index), *values.shape[1:]), values.dtype)
        found[shown] = values[(rows - box.row) * box.width + cols - box.col]
        return found

    def cells_of(self, positions: Ints) -> Ints:
        """For each of these swath pixels, the position of a cell that shows it, or -1."""
        index = self.index.ravel()
        cells = np.full(max(int(index.max()), int(positions.max(initial=0))) + 1, -1)
        shown = np.flatnonzero(index >= 0)
        cells[index[shown]] = shown
        return cells[positions]

    def cell_of(self, position: int) -> tuple[int, int]:
        """The row and column of a cell that shows this swath pixel, or else one next to it."""
        row, col = divmod(int(np.abs(self.index - position).argmin()), self.grid.shape[1])
        return row, col


def check_lookup_size(path: Path, table: tuple[int, int], swath: tuple[int, int]) -> None:
    """Refuse a table or a swath beyond the limit, before anything is allocated for it."""
    for what, (rows, cols) in (("lookup table", table), ("swath", swath)):
        if rows * cols > MAX_CELLS:
            raise InputError(
                f"{path}: its {what} of {rows:,} x {cols:,} cells is past the limit of "
                f"{MAX_CELLS:,}. Put the cube on its map grid first, and give that file."
            )


def bounding_window(rows: Ints, cols: Ints) -> Window:
    top, left = int(rows.min()), int(cols.min())
    return Window(top, left, int(rows.max()) + 1 - top, int(cols.max()) + 1 - left)
