"""The table of raster formats, and opening a path with the first one that recognises it."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.envi.header import (
    TABLE_SUFFIXES,
    TIFF_SUFFIXES,
    find_data,
    find_header,
    is_envi_data,
    read_raster_header,
)
from unmix_cli.io.cubes.formats.geotiff.layout import is_tiff
from unmix_cli.io.cubes.stored import Source, StoredRaster
from unmix_cli.io.text import unreadable


class Format(NamedTuple):
    """A row of the table.

    Attributes:
        recognises: whether a file is meant to be of this format. It is quick, and imports little.
        opener: `module:function` in this folder, from a `Source` to a `StoredRaster`. It is
            imported on first use.
    """

    recognises: Callable[[Source], bool]
    opener: str


# ENVI data have no signature of their own, so they come last.
FORMATS = (
    Format(is_tiff, "geotiff.reader:open_geotiff"),
    Format(is_envi_data, "envi.reader:open_envi"),
)
_SIGNATURE_BYTES = 16


def open_stored(path: Path) -> StoredRaster:
    """Open a raster of any format, named by its data file or by an ENVI header."""
    path, header = Path(path), None
    signature = _first_bytes(path)
    if path.suffix.lower() == ".hdr":
        read_raster_header(path)  # what is wrong with it comes before any word on its data
        path, header = find_data(path), path
        signature = _first_bytes(path)
    source = Source(path, signature, header)
    for row in FORMATS:
        if row.recognises(source):
            raster: StoredRaster = resolve_name(f"{__package__}.{row.opener}")(source)
            return raster
    raise InputError(f"{path}: {_why_unknown(path)}")


def named_files(path: Path) -> list[Path]:
    """The files that a path stands for, as far as can be told without opening it as a raster."""
    files = [path]
    with suppress(InputError, OSError, ValueError):  # reported when it is opened
        if header := find_header(path):
            files.append(header)
            files.append(find_data(header))
    return files


def _first_bytes(path: Path) -> bytes:
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path}: not a regular file. A raster cannot be read from a pipe.")
    try:
        with open(path, "rb") as file:
            return file.read(_SIGNATURE_BYTES)
    except OSError as error:
        raise unreadable(path, error) from error


def _why_unknown(path: Path) -> str:
    if path.suffix.lower() in TABLE_SUFFIXES:
        return "a text file, not a cube. Give a spectral library with -e."
    if path.suffix.lower() in TIFF_SUFFIXES:
        return "not a TIFF file, despite its name. It may be empty or damaged."
    if find_header(path):
        return "neither a GeoTIFF nor ENVI data. Convert other formats with gdal_translate."
    return (
        f"neither a GeoTIFF nor ENVI data with a header ({path.stem}.hdr) beside it. "
        "Convert other formats with gdal_translate."
    )
