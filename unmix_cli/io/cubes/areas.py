"""`--bbox` and `--area`: which pixels of a grid they select."""

from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.lookup import bounding_window
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.cubes.views import Part
from unmix_cli.io.grid import Grid
from unmix_cli.scene import Window

_STRIP_PIXELS = 2**22  # of polygons drawn at once, at a byte each


def draw(shapes: list[Any], window: Window) -> Any:
    """`(height, width)`: whose centres lie within the shapes, which are in columns and rows."""
    from rasterio import Affine
    from rasterio.features import rasterize

    from unmix_cli.io.gdal import quiet_gdal

    with quiet_gdal():
        corner = Affine.translation(window.col, window.row)
        return rasterize(shapes, window[2:], transform=corner, dtype="uint8").astype(bool)


def window_within(bounds: Any, shape: tuple[int, int]) -> Window | None:
    """The pixels whose centres lie between two corners, given as column, row, column, row."""
    ends = np.clip(np.ceil(np.reshape(bounds, (2, 2)) - 0.5), 0, shape[::-1]).astype(int)
    (left, top), (right, bottom) = ends.tolist()
    return Window(top, left, bottom - top, right - left) if right > left and bottom > top else None


def chosen_part(grid: Grid, options: CubeOptions, path: Path) -> Part:
    """The smallest window that holds every pixel within both the box and the polygons."""
    bounds, layers = np.array([[0.0, 0.0], grid.shape[::-1]]), []
    outlines = []
    if options.bbox:
        west, south, east, north = options.bbox
        ring = grid.to_pixels(
            np.array([[west, south], [east, south], [east, north], [west, north]])
        )
        outlines.append(ring)
        if grid.transform and (grid.transform[1] or grid.transform[3]):
            layers.append(
                [{"type": "Polygon", "coordinates": [[*ring.tolist(), ring[0].tolist()]]}]
            )
    if options.area:
        from unmix_cli.io.vectors import read_polygons

        polygons = read_polygons(options.area, grid, path)
        outlines.append(np.reshape([own.bounds for own in polygons] or [0.0] * 4, (-1, 2)))
        layers.append([own.__geo_interface__ for own in polygons])
    for points in outlines:
        bounds = np.array([np.fmax(bounds[0], points.min(0)), np.fmin(bounds[1], points.max(0))])
    window = window_within(bounds, grid.shape)
    part = window and (_drawn(layers, window) if layers else Part(window))
    if part is None:
        given = ["--bbox"] * bool(options.bbox) + [f"--area {options.area}"] * bool(options.area)
        raise InputError(
            f"{path}: no pixel has its centre within {' and '.join(given)}. "
            f"The cube spans {grid.extent()}."
        )
    return part


def _drawn(layers: list[list[Any]], window: Window) -> Part | None:
    """The pixels of a window that lie in a shape of every layer, drawn a strip at a time."""

    def strips(own: Window) -> Any:
        step = max(1, _STRIP_PIXELS // own.width)
        for top in range(0, own.height, step):
            strip = Window(own.row + top, own.col, min(step, own.height - top), own.width)
            yield np.all([draw(shapes, strip) for shapes in layers], axis=0)

    rows, cols = zip(*((own.any(axis=1), own.any(axis=0)) for own in strips(window)), strict=True)
    used = np.flatnonzero(np.concatenate(rows)), np.flatnonzero(np.any(cols, axis=0))
    if not len(used[0]):
        return None
    tight = Part(window).in_whole(bounding_window(*used))
    return Part(tight, np.concatenate([np.packbits(own, axis=1) for own in strips(tight)]))
