"""Rasters cut down to the size of a picture while they are read.

A thumbnail holds evenly spaced pixels, not averages: each of its values occurs in the raster, so
its statistics estimate the raster's, and windows that hold none of them are never read.
"""

from collections.abc import Callable

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.results.rasters import RasterMap
from unmix_cli.scene import Tiling, Window, plan_windows

MOST_PIXELS = 160_000  # 400 × 400, about the size at which a picture is shown
MOST_VALUES = 2_000_000  # pixels × bands
_TALLEST, _WIDEST = 1 / 3, 8.0  # width over height, beyond which a picture is stretched


def picture_aspect(shape: tuple[int, int]) -> float:
    """A picture's width over its height: the scene's, unless that is too thin to look at."""
    return min(max(shape[1] / shape[0], _TALLEST), _WIDEST)


def kept_pixels(shape: tuple[int, int], n_bands: int = 1) -> tuple[Ints, Ints]:
    """The rows and columns of a thumbnail: all of them, if the raster is small enough."""
    rows, cols = shape
    budget = max(1, min(MOST_PIXELS, MOST_VALUES // n_bands))
    height = min(rows, max(1, int((budget / picture_aspect(shape)) ** 0.5), budget // cols))
    width = min(cols, max(1, budget // height))
    return _spread(height, rows), _spread(width, cols)


def map_thumbnail(raster_map: RasterMap) -> Floats:
    """`(n_map_bands, height, width)`, with NaN for nodata."""
    raster = raster_map.raster
    tiling = Tiling(raster.grid.shape, raster.band_count, raster.tile_shape)
    return decimate(tiling, raster_map.read)


def cube_thumbnail(cube: Cube, bands: Ints) -> Floats:
    """`(len(bands), height, width)` of the bands at these places among those in use."""
    distinct, order = np.unique(bands, return_inverse=True)
    few = cube.keep_bands(np.isin(np.arange(cube.n_bands), distinct))

    def read(window: Window) -> Floats:
        pixels, valid = few.read(window)
        return np.where(valid[:, None], pixels, np.nan)

    return decimate(Tiling(few.shape, few.n_bands, few.tile_shape), read)[order]


def finite(values: Floats) -> Floats:
    """The values that are not nodata, as a flat array."""
    return values[np.isfinite(values)]


def band_means(bands: Floats) -> Floats:
    """The mean of each band of a thumbnail; 0 for one that is all nodata."""
    return np.nansum(bands, axis=(1, 2)) / np.maximum(np.isfinite(bands).sum(axis=(1, 2)), 1)


def _spread(count: int, length: int) -> Ints:
    return (2 * np.arange(count) + 1) * length // (2 * count)


def decimate(tiling: Tiling, read: Callable[[Window], Floats]) -> Floats:
    """`(n_values, height, width)` of what `read` gives for a window: `(n_pixels, n_values)`."""
    rows, cols = kept_pixels(tiling.shape, tiling.n_bands)
    thumbnail = np.empty((len(rows), len(cols), tiling.n_bands))
    for window in plan_windows(tiling):
        down = slice(*np.searchsorted(rows, (window.row, window.row + window.height)))
        across = slice(*np.searchsorted(cols, (window.col, window.col + window.width)))
        if len(rows[down]) and len(cols[across]):
            top, bottom = int(rows[down][0]), int(rows[down][-1]) + 1
            values = read(Window(top, window.col, bottom - top, window.width))
            values = values.reshape(bottom - top, window.width, -1)
            thumbnail[down, across] = values[np.ix_(rows[down] - top, cols[across] - window.col)]
    thumbnail[np.isinf(thumbnail)] = np.nan
    return thumbnail.transpose(2, 0, 1)
