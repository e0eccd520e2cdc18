"""NASA's EMIT L2A reflectance: a swath, with a geometry lookup table that puts it on a map."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.hdf5.arrays import BANDS_LAST, stored_array
from unmix_cli.io.cubes.formats.hdf5.coordinates import find_axes
from unmix_cli.io.cubes.formats.hdf5.general import band_lists
from unmix_cli.io.cubes.formats.hdf5.variables import text, variable_at, variables_of
from unmix_cli.io.cubes.lookup import Lookup, check_lookup_size
from unmix_cli.io.cubes.quality import EMIT_MASK
from unmix_cli.io.cubes.stored import QualityLayer, Source, StoredRaster
from unmix_cli.io.grid import Grid
from unmix_cli.scene import Tiling, plan_windows

logger = logging.getLogger(__name__)

_FILL = -9999
_STRIP_CELLS = 2**20  # of the lookup table, read at once: a few megabytes beside the whole
_OTHER_PRODUCTS = {
    "radiance": "radiance",
    "mask": "mask",
    "reflectance_uncertainty": "uncertainty",
    "obs": "viewing geometry",
}


def open_emit(source: Source, file: Any) -> StoredRaster | None:
    """The swath, or None for another kind of file. AVIRIS-3 and the like share the layout."""
    path = source.path
    is_emit = text(file.attrs.get("instrument")) == "EMIT" and "downtrack" in file
    if not (is_emit or "location/glt_x" in file):
        return None
    if source.is_plain and "mask" in file:
        return stored_array(path, variable_at(file, "mask"), BANDS_LAST, "emit mask")
    if "reflectance" not in file:
        kind = next((kind for name, kind in _OTHER_PRODUCTS.items() if name in file), "other")
        raise InputError(
            f"{path}: is an EMIT {kind} product, not reflectance. Give the granule's "
            "EMIT_L2A_RFL file."
        )
    cube, every = variable_at(file, "reflectance"), variables_of(file)
    axes = find_axes(path, cube, every, set()) if all(cube.dimensions) else BANDS_LAST
    described = band_lists(cube, axes, every) | {
        "data ignore value": cube.attribute("_FillValue") or _FILL,
        "reflectance scale factor": None if cube.attribute("scale_factor") else 1,
    }
    raster = stored_array(path, cube, axes, "emit", described)
    raster = replace(raster, quality=_mask_beside(source))
    # xarray, in NASA's tutorials, saves the swath without its groups.
    group = next((group for group in ("location/", "") if f"{group}glt_x" in file), None)
    if group is None:
        logger.warning("%s: has no lookup table, so its maps have no georeferencing.", path)
        return raster
    return replace(raster, lookup=_lookup(path, file, group, *raster.grid.shape))


def _mask_beside(source: Source) -> tuple[QualityLayer, ...]:
    """The granule's mask product, which is a download of its own."""
    if "EMIT_L2A_RFL" not in source.path.name:
        return ()
    path = source.path.with_name(source.path.name.replace("EMIT_L2A_RFL", "EMIT_L2A_MASK"))
    opener = partial(source.open_other, path, is_plain=True) if path.is_file() else None
    return (QualityLayer(path.name, EMIT_MASK, opener, is_optional=True),)


def _lookup(path: Path, file: Any, group: str, swath_rows: int, swath_cols: int) -> Lookup:
    """The table counts from 1, and has 0 or a fill where a cell shows nothing."""
    row_table, col_table = file[f"{group}glt_y"], file[f"{group}glt_x"]
    height, width = row_table.shape
    check_lookup_size(path, (height, width), (swath_rows, swath_cols))
    index = np.empty((height, width), np.int32)
    for window in plan_windows(
        Tiling((height, width), 1, row_table.chunks or (1, 1)), _STRIP_CELLS
    ):
        rows, cols = (_whole_numbers(table[window.slices]) for table in (row_table, col_table))
        if col_table.shape != index.shape or rows.max() > swath_rows or cols.max() > swath_cols:
            raise InputError(
                f"{path}: its lookup table points beyond its {swath_rows} x {swath_cols} pixels, "
                "as after a swath is cut. Give the whole granule, with --bbox or --area."
            )
        is_empty = (rows < 1) | (cols < 1)
        index[window.slices] = np.where(is_empty, -1, (rows - 1) * swath_cols + cols - 1)
    x, x_step, x_skew, y, y_skew, y_step = map(float, file.attrs["geotransform"])
    transform = (x_step, x_skew + 0.0, x, y_skew + 0.0, y_step, y)
    crs = text(file.attrs.get("spatial_ref")) or "EPSG:4326"
    return Lookup(Grid((height, width), crs, transform), index, swath_cols)


def _whole_numbers(values: Any) -> Any:
    """xarray saves a table with gaps as floats."""
    known = np.nan_to_num(values) if values.dtype.kind == "f" else values
    return known.astype(np.int32, copy=False)
