"""Planet's Tanager surface reflectance: HDF-EOS, on a map grid (ortho) or as a swath (basic)."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.hdf5.arrays import Axes, open_layer, stored_array
from unmix_cli.io.cubes.formats.hdf5.general import band_lists
from unmix_cli.io.cubes.formats.hdf5.variables import text, variable_at
from unmix_cli.io.cubes.quality import CLOUD_LAYER
from unmix_cli.io.cubes.stored import QualityLayer, StoredRaster
from unmix_cli.io.grid import Grid

_ORTHO, _BASIC = "HDFEOS/GRIDS/HYP", "HDFEOS/SWATHS/HYP"
_AXES = Axes(rows=1, cols=2, bands=0)


def open_tanager(path: Path, file: Any) -> StoredRaster | None:
    """The cube, or None for another kind of file."""
    group = next((name for name in (_ORTHO, _BASIC) if name in file), None)
    if group is None:
        return None
    fields = f"{group}/Data Fields"
    if f"{fields}/toa_radiance" in file:
        raise InputError(
            f"{path}: is a Tanager radiance product, not reflectance. Download ortho_sr_hdf5."
        )
    cube = variable_at(file, f"{fields}/surface_reflectance")
    raster = stored_array(path, cube, _AXES, "tanager", band_lists(cube, _AXES, []))
    masks = (f"{fields}/beta_{kind}_mask" for kind in ("cloud", "cirrus"))
    quality = tuple(
        QualityLayer(name, CLOUD_LAYER, partial(open_layer, path, name, Axes(0, 1)))
        for name in masks
        if name in file
    )
    grid = _grid(file, raster.grid.shape) if group == _ORTHO else raster.grid
    return replace(raster, grid=grid, quality=quality)


def _grid(file: Any, shape: tuple[int, int]) -> Grid:
    """HDF-EOS lists the outer corners of a grid."""
    structure = text(file["HDFEOS INFORMATION/StructMetadata.0"])
    corners = dict(re.findall(r"(\w+Mtrs)=\(([^)]*)\)", structure))
    west, north = map(float, corners["UpperLeftPointMtrs"].split(","))
    east, south = map(float, corners["LowerRightMtrs"].split(","))
    transform = ((east - west) / shape[1], 0.0, west, 0.0, (south - north) / shape[0], north)
    code = text(file[_ORTHO].attrs.get("epsg_code"))
    return Grid(shape, f"EPSG:{code}" if code.isdigit() else None, transform)
