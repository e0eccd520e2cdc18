"""`--bbox`, `--area` and `--mask`: which part of a raster is read."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.lookup import Lookup, bounding_window
from unmix_cli.io.cubes.maps import RasterMap, open_map, open_mask
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.cubes.views import Part, cropped, narrowed
from unmix_cli.io.grid import Grid
from unmix_cli.scene import Tiling, Window, plan_windows

_STRIP_PIXELS = 2**22  # of polygons drawn at once, at a byte each


def restrict(
    raster: StoredRaster, options: CubeOptions, path: Path
) -> tuple[StoredRaster, RasterMap | None]:
    """The raster within the box and the area, and the mask on that same grid.

    A pixel is within them if its centre is.
    """
    if raster.row_names and (options.bbox or options.area):
        raise InputError(f"{path}: is a table, so --bbox and --area do not apply.")
    lookup, mask = raster.lookup, None
    if lookup and options.mask and _shape_of(options.mask) != raster.grid.shape:
        with open_mask(options.mask, lookup.grid) as on_map:
            lookup = _masked(lookup, on_map)
            raster = replace(raster, files=raster.files + on_map.raster.files)
    elif options.mask:
        mask = open_mask(options.mask, raster.grid)
    grid = lookup.grid if lookup else raster.grid
    part = Part(Window(0, 0, *grid.shape))
    if options.bbox or options.area:
        part = _chosen_part(grid, options, path)
    elif lookup is raster.lookup:
        return raster, mask
    if lookup:
        found = narrowed(lookup, part, raster.grid.shape[0])
        if found is None:
            raise InputError(f"{path}: --bbox, --area or --mask leaves no pixel of the swath.")
        lookup, part = found
    mask = mask and RasterMap(cropped(mask.raster, Part(part.window)))
    return replace(cropped(raster, part), lookup=lookup), mask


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


def _chosen_part(grid: Grid, options: CubeOptions, path: Path) -> Part:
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


def _shape_of(path: Path) -> tuple[int, int]:
    with open_map(path) as raster:
        return raster.grid.shape


def _masked(lookup: Lookup, mask: RasterMap) -> Lookup:
    index = lookup.index.copy()
    for window in plan_windows(Tiling(mask.grid.shape, 1, mask.raster.tile_shape)):
        index[window.slices][~(np.abs(mask.read(window)) > 0).reshape(window[2:])] = -1
    return replace(lookup, index=index)
