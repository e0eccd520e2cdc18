"""NASA's EMIT L2A reflectance: a swath, with a geometry lookup table that puts it on a map."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.hdf5.arrays import stored_array, text
from unmix_cli.io.cubes.lookup import Lookup
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.grid import Grid

logger = logging.getLogger(__name__)

_OTHER_PRODUCTS = {
    "radiance": "radiance",
    "mask": "mask",
    "reflectance_uncertainty": "uncertainty",
    "obs": "viewing geometry",
}


def open_emit(path: Path, file: Any) -> StoredRaster | None:
    """The swath, or None for another kind of file. AVIRIS-3 and the like share the layout."""
    is_emit = text(file.attrs.get("instrument")) == "EMIT" and "downtrack" in file
    if not (is_emit or "location/glt_x" in file):
        return None
    if "reflectance" not in file:
        kind = next((kind for name, kind in _OTHER_PRODUCTS.items() if name in file), "other")
        raise InputError(
            f"{path}: is an EMIT {kind} product, not reflectance. Give the granule's "
            "EMIT_L2A_RFL file."
        )
    array = file["reflectance"]
    described = {
        "wavelength": file.get("sensor_band_parameters/wavelengths"),
        "fwhm": file.get("sensor_band_parameters/fwhm"),
        "bbl": file.get("sensor_band_parameters/good_wavelengths"),
        "data ignore value": array.attrs.get("_FillValue", -9999),
        "data gain values": array.attrs.get("scale_factor"),
        "data offset values": array.attrs.get("add_offset"),
        "reflectance scale factor": None if "scale_factor" in array.attrs else 1,
    }
    raster = stored_array(path, array, "emit", described, Grid(array.shape[:2]))
    if "location/glt_x" not in file:
        logger.warning("%s: has no lookup table, so its maps have no georeferencing.", path)
        return raster
    return replace(raster, lookup=_lookup(path, file, *raster.grid.shape))


def _lookup(path: Path, file: Any, swath_rows: int, swath_cols: int) -> Lookup:
    """The table counts from 1, and has 0 or a fill where a cell shows nothing."""
    rows, cols = (_whole_numbers(file[f"location/glt_{axis}"][()]) for axis in "yx")
    if rows.shape != cols.shape or rows.max() > swath_rows or cols.max() > swath_cols:
        raise InputError(
            f"{path}: its lookup table points beyond its {swath_rows} x {swath_cols} pixels, as "
            "after a swath is cut. Give the whole granule, with --bbox or --area."
        )
    is_empty = (rows < 1) | (cols < 1)
    rows *= swath_cols
    rows += cols - (swath_cols + 1)
    rows[is_empty] = -1
    x, width, x_skew, y, y_skew, height = map(float, file.attrs["geotransform"])
    transform = (width, x_skew + 0.0, x, y_skew + 0.0, height, y)
    crs = text(file.attrs.get("spatial_ref")) or "EPSG:4326"
    return Lookup(Grid(rows.shape, crs, transform), rows, swath_cols)


def _whole_numbers(values: Any) -> Any:
    """xarray saves a table with gaps as floats."""
    known = np.nan_to_num(values) if values.dtype.kind == "f" else values
    return known.astype(np.int32, copy=False)
