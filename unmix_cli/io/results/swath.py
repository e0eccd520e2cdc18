"""Writing the maps of a swath on the grid of its lookup table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from unmix_cli.io.cubes.lookup import Lookup
from unmix_cli.io.grid import Grid
from unmix_cli.io.results.rasters import RasterWriter
from unmix_cli.scene import Tiling, plan_windows

_BLOCK_PIXELS = 2**18  # of the map, gathered at once


@contextmanager
def through_lookup(
    target: RasterWriter, lookup: Lookup, swath: Grid, n_bands: int
) -> Iterator[RasterWriter]:
    """A writer for the swath. Its values wait in a file beside the `target`, and then go there."""
    stem = Path(f"{target.files[0]}.swath")
    with RasterWriter(
        stem, Grid(swath.shape), ["swath"] * n_bands, "envi", interleave="bip"
    ) as dataset:
        yield dataset
    tiling = Tiling(lookup.grid.shape, n_bands, (1, lookup.grid.shape[1]))
    for window in plan_windows(tiling, _BLOCK_PIXELS):
        # Mapped anew each time, so that the pages which were read do not add up.
        stored = np.memmap(dataset.files[0], "<f4", "r").reshape(-1, n_bands)
        index = lookup.index[window.slices]
        values = stored.take(index, axis=0, mode="clip")
        values[index < 0] = np.nan
        target.write(window, values.transpose(2, 0, 1))
        del stored
    for file in dataset.files:
        file.unlink()
