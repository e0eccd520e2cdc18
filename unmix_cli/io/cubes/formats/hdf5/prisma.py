"""ASI's PRISMA L2D: a cube for each of two spectrometers, with its bands from long to short."""

from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.hdf5.arrays import Axes, stored_array
from unmix_cli.io.cubes.formats.hdf5.variables import variable_at
from unmix_cli.io.cubes.joining import joined
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.grid import Grid

_CUBES = "HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields"
_AXES = Axes(rows=0, cols=2, bands=1, backwards=(1,))
_FULL_RANGE = 65535  # the stored value that stands for the greatest reflectance


def open_prisma(path: Path, file: Any) -> StoredRaster | None:
    """The two cubes as one, or None for another kind of file."""
    if _CUBES not in file:
        for level in ("L1", "L2B", "L2C"):
            if f"HDFEOS/SWATHS/PRS_{level}_HCO" in file:
                raise InputError(
                    f"{path}: is a PRISMA {level} product, not reflectance on a map. Order L2D."
                )
        return None
    parts = []
    for name in ("Vnir", "Swir"):
        cube = variable_at(file, f"{_CUBES}/{name.upper()}_Cube")
        least, most = (_number(file, f"L2Scale{name}{end}") for end in ("Min", "Max"))
        centres = np.ravel(file.attrs[f"List_Cw_{name}"])[::-1]
        described = {
            "wavelength": centres,
            "fwhm": np.ravel(file.attrs[f"List_Fwhm_{name}"])[::-1],
            "bbl": (centres > 0).astype(int),  # a band that was not recorded has no centre
            "data gain values": (most - least) / _FULL_RANGE,
            "data offset values": least,
        }
        grid = _grid(file, (cube.shape[_AXES.rows], cube.shape[_AXES.cols]))
        parts.append(stored_array(path, cube, _AXES, "prisma", described, grid))
    return joined(parts, "prisma")


def _grid(file: Any, shape: tuple[int, int]) -> Grid:
    """The corners that the product lists are the centres of its corner pixels."""
    west, east = (_number(file, f"Product_{corner}corner_easting") for corner in ("UL", "LR"))
    north, south = (_number(file, f"Product_{corner}corner_northing") for corner in ("UL", "LR"))
    width, height = (east - west) / max(1, shape[1] - 1), (south - north) / max(1, shape[0] - 1)
    transform = (width, 0.0, west - width / 2, 0.0, height, north - height / 2)
    return Grid(shape, f"EPSG:{_number(file, 'Epsg_Code'):.0f}", transform)


def _number(file: Any, key: str) -> float:
    return float(np.ravel(file.attrs[key])[0])
