"""A raster cut down to the part that `--bbox`, `--area` and `--mask` leave."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.areas import chosen_part
from unmix_cli.io.cubes.lookup import Lookup
from unmix_cli.io.cubes.maps import RasterMap, open_map, open_mask
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.cubes.views import Part, cropped, narrowed
from unmix_cli.scene import Tiling, Window, plan_windows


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
        part = chosen_part(grid, options, path)
    elif lookup is raster.lookup:
        return raster, mask
    if lookup:
        found = narrowed(lookup, part, raster.grid.shape[0])
        if found is None:
            raise InputError(f"{path}: --bbox, --area or --mask leaves no pixel of the swath.")
        lookup, part = found
    mask = mask and RasterMap(cropped(mask.raster, Part(part.window)))
    return replace(cropped(raster, part), lookup=lookup), mask


def _shape_of(path: Path) -> tuple[int, int]:
    with open_map(path) as raster:
        return raster.grid.shape


def _masked(lookup: Lookup, mask: RasterMap) -> Lookup:
    index = lookup.index.copy()
    for window in plan_windows(Tiling(mask.grid.shape, 1, mask.raster.tile_shape)):
        index[window.slices][~(np.abs(mask.read(window)) > 0).reshape(window[2:])] = -1
    return replace(lookup, index=index)
