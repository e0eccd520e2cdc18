"""A raster cut down to the part that `--bbox`, `--area` and `--mask` leave."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.areas import chosen_part
from unmix_cli.io.cubes.lookup import Lookup
from unmix_cli.io.cubes.masks import (
    USED,
    MaskLayer,
    Masks,
    check_layer,
    combined,
    open_given_mask,
    open_quality_layers,
)
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.cubes.views import Part, cropped, narrowed
from unmix_cli.scene import Tiling, Window, plan_windows


def restrict(
    raster: StoredRaster, options: CubeOptions, path: Path
) -> tuple[StoredRaster, Masks | None]:
    """The raster within the box and the area, and its masks on that same grid.

    A pixel is within them if its centre is.
    """
    if raster.row_names and (options.bbox or options.area):
        raise InputError(f"{path}: is a table, so --bbox and --area do not apply.")
    quality = open_quality_layers(raster, options, path)
    raster, lookup = replace(raster, quality=()), raster.lookup
    given = open_given_mask(options.mask, options) if options.mask else None
    if given and lookup and given.raster.grid.shape != raster.grid.shape:
        with closing(given.raster):
            check_layer(given, options.mask, lookup.grid)
            lookup = _masked(lookup, given)
        raster, given = replace(raster, files=raster.files + given.raster.files), None
    elif given:
        check_layer(given, options.mask, raster.grid)
    mask = combined(quality, given, raster.grid)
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
    mask = mask and replace(mask, raster=cropped(mask.raster, Part(part.window)))
    return replace(cropped(raster, part), lookup=lookup), mask


def _masked(lookup: Lookup, mask: MaskLayer) -> Lookup:
    index = lookup.index.copy()
    for window in plan_windows(Tiling(lookup.grid.shape, 1, mask.raster.tile_shape)):
        index[window.slices][mask.read_reasons(window).reshape(window[2:]) != USED] = -1
    return replace(lookup, index=index)
