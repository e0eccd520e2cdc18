"""Telling what kind of raster a path names, and opening it."""

import os
from pathlib import Path

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.envi.header import EnviHeader, find_data, find_header, read_header
from unmix_cli.io.cubes.formats.envi.reader import open_envi
from unmix_cli.io.cubes.formats.geotiff.layout import TIFF_MAGICS
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.text import unreadable

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def open_stored(path: Path) -> StoredRaster:
    """Open a GeoTIFF or an ENVI raster, named by its data file or by its header."""
    path = Path(path)
    magic = _first_bytes(path)
    header = None
    if path.suffix.lower() == ".hdr":
        header = read_raster_header(path)
        path = find_data(path)
        magic = _first_bytes(path)
    if magic in TIFF_MAGICS:
        from unmix_cli.io.cubes.formats.geotiff.reader import open_geotiff

        return open_geotiff(path)
    header = header or read_raster_header(_header_of(path))
    if header.interleave == "tiff":
        raise InputError(f"{path}: not a TIFF file, though {header.path.name} describes one.")
    return open_envi(path, header, magic)


def read_raster_header(path: Path) -> EnviHeader:
    header = read_header(path)
    if header.is_library:
        raise InputError(f"{path}: describes a spectral library, not a cube. Give it with -e.")
    return header


def _first_bytes(path: Path) -> bytes:
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path}: not a regular file. A raster cannot be read from a pipe.")
    try:
        with open(path, "rb") as file:
            return file.read(4)
    except OSError as error:
        raise unreadable(path, error) from error


def _header_of(path: Path) -> Path:
    suffix = path.suffix.lower()
    if suffix in _TABLE_SUFFIXES:
        raise InputError(f"{path}: a text file, not a cube. Give a spectral library with -e.")
    if suffix in (".tif", ".tiff"):
        raise InputError(f"{path}: not a TIFF file, despite its name. It may be empty or damaged.")
    header = find_header(path)
    if header is None:
        raise InputError(
            f"{path}: neither a GeoTIFF nor ENVI data with a header ({path.stem}.hdr) beside it. "
            "Convert other formats with gdal_translate."
        )
    return header
