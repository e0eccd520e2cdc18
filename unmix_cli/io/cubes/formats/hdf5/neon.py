"""NEON's airborne reflectance, as flight lines or mosaic tiles, in the layout used since 2016."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.envi.fields import Fields
from unmix_cli.io.cubes.formats.envi.grid import read_crs, read_transform
from unmix_cli.io.cubes.formats.hdf5.arrays import BANDS_LAST, stored_array
from unmix_cli.io.cubes.formats.hdf5.variables import text, variable_at
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.grid import Grid


def open_neon(path: Path, file: Any) -> StoredRaster | None:
    """The cube, or None for another kind of file. All lies in a group named after the site."""
    sites = [site for site in file if f"{site}/Reflectance/Reflectance_Data" in file]
    if not sites:
        if any(
            f"{site}/Radiance/Metadata" in file or f"{site}/Radiance/Radiance_Data" in file
            for site in file
        ):
            raise InputError(
                f"{path}: is a NEON radiance product, not reflectance. Download DP1.30006 or "
                "DP3.30006."
            )
        return None
    group = file[sites[0]]["Reflectance"]
    array = variable_at(file, f"{group.name}/Reflectance_Data")
    centres = np.array(text(group["Metadata/Spectral_Data/Wavelength"]).split(","), dtype=float)
    if array.shape[-1:] != (centres.size,):
        raise InputError(f"{path}: has {centres.size} wavelengths for an array of {array.shape}.")
    good = np.ones(centres.shape, int)
    for name, ends in group.attrs.items():
        if name.startswith("Band_Window"):  # water vapour
            low, high = map(float, text(ends).split(","))
            good[(centres >= low) & (centres <= high)] = 0
    described = {
        "wavelength": centres,
        "fwhm": group.get("Metadata/Spectral_Data/FWHM"),
        "bbl": good,
        "data ignore value": array.attributes.get("Data_Ignore_Value"),
        "reflectance scale factor": array.attributes.get("Scale_Factor"),
    }
    raster = stored_array(path, array, BANDS_LAST, "neon", described)
    return replace(raster, grid=_grid(path, group, raster.grid.shape))


def _grid(path: Path, group: Any, shape: tuple[int, int]) -> Grid:
    """`Map_Info` is ENVI's `map info`, except that a rotation comes last with no key."""
    system = group.get("Metadata/Coordinate_System", {})
    if not (info := text(system.get("Map_Info"))):
        return Grid(shape)
    fields = Fields(
        path, {"map info": re.sub(r"(?i)(units=\w+\s*,)\s*(?=[-\d])", r"\1rotation=", info)}
    )
    grid, code = Grid(shape, None, read_transform(fields)), text(system.get("EPSG Code")).strip()
    return replace(grid, crs=f"EPSG:{code}" if code.isdigit() else read_crs(fields))
