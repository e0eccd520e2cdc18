"""The table of raster formats, and opening a path with the first one that recognises it."""

from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from unmix_cli.errors import UnmixError, unlogged
from unmix_cli.io.cubes.formats.envi.header import (
    find_data,
    find_header,
    is_envi_data,
    read_header,
)
from unmix_cli.io.cubes.formats.geotiff.layout import is_tiff
from unmix_cli.io.cubes.formats.hdf5.variables import CLASSIC_SIGNATURES
from unmix_cli.io.cubes.formats.products.registry import is_archive, is_product, product_name
from unmix_cli.io.cubes.stored import Source, StoredRaster
from unmix_cli.io.libraries.file import TEXT_SUFFIXES
from unmix_cli.io.libraries.formats.asd import is_asd
from unmix_cli.io.libraries.formats.registry import is_library

_DATA_SUFFIXES = (".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".tif", ".tiff")


class RasterKind(NamedTuple):
    """A row of the table.

    Attributes:
        recognises: whether a file is meant to be of this format. It is quick, and imports little.
        opener: `module:function` in this folder, from a `Source` to a `StoredRaster`. It is
            imported on first use.
    """

    recognises: Callable[[Source], bool]
    opener: str


def _is_hdf5(source: Source) -> bool:
    return source.signature.startswith(b"\x89HDF\r\n") and not source.header


def _is_classic_netcdf(source: Source) -> bool:
    return source.signature.startswith(CLASSIC_SIGNATURES) and not source.header


def _is_vrt(source: Source) -> bool:
    return b"<VRTDataset" in source.signature


def _is_spectra(source: Source) -> bool:
    is_grid = source.signature.lstrip().lower().startswith((b"ncols", b"north:"))  # ESRI, GRASS
    if source.path.suffix.lower() in TEXT_SUFFIXES:
        return not (is_grid or source.header)
    if is_envi_data(source):
        with unlogged():
            return read_header(source.header or find_header(source.path) or source.path).is_library
    may_be_text = b"\0" not in source.signature and source.path.is_file() and not is_grid
    return (may_be_text and is_library(source.path)) or is_asd(source.path)


# ENVI data have no signature of their own, so they come late. GDAL takes whatever is left.
FORMATS = (
    RasterKind(is_product, "products.registry:open_product"),
    RasterKind(is_tiff, "geotiff.reader:open_geotiff"),
    RasterKind(_is_hdf5, "hdf5.reader:open_hdf5"),
    RasterKind(_is_classic_netcdf, "hdf5.reader:open_classic_netcdf"),
    RasterKind(_is_vrt, "gdal.vrt:open_vrt"),
    RasterKind(_is_spectra, "spectra:open_spectra"),
    RasterKind(is_envi_data, "envi.reader:open_envi"),
    RasterKind(lambda source: True, "gdal.reader:open_other"),
)


def open_stored(path: Path, is_plain: bool = False) -> StoredRaster:
    """Open a raster of any format, named by its data file or by an ENVI header."""
    source = Source.of(Path(path), open_stored)
    if source.path.suffix.lower() == ".hdr" and not source.path.is_dir():
        with unlogged():
            read_header(source.path)  # what is wrong with it comes before any word on its data
        source = Source.of(find_data(source.path), open_stored)._replace(header=source.path)
    source = source._replace(is_plain=is_plain)
    raster: StoredRaster = resolve_name(f"{__package__}.{_format_of(source).opener}")(source)
    return raster


def is_meant_as_raster(path: Path) -> bool:
    """Whether a path is a product or a VRT, whose text might otherwise be taken for a table."""
    if not (path.is_file() or path.is_dir()):
        return False
    source = Source.of(path, open_stored)
    return is_product(source) or _is_vrt(source)


def cube_name(path: Path) -> str:
    """A product's name, or else the file's without its extension. `scene.img.hdr` is `scene`."""
    if name := product_name(path):
        return name
    stem = Path(path.stem)
    is_appended = path.suffix.lower() == ".hdr" and stem.suffix.lower() in _DATA_SUFFIXES
    return stem.stem if is_appended else stem.name


def named_files(path: Path) -> list[Path]:
    """The files that a path stands for, as far as can be told quickly."""
    files = [path]
    with suppress(UnmixError, OSError, ValueError):  # reported when it is opened
        source = Source.of(path, open_stored)
        if is_archive(path):  # which is slow to list, and holds all its files itself
            return files
        if is_product(source) or _is_vrt(source):
            with unlogged(), closing(open_stored(path)) as raster:
                files += raster.files
        elif header := find_header(path):
            files.append(header)
            files.append(find_data(header))
    return files


def _format_of(source: Source) -> RasterKind:
    return next(row for row in FORMATS if row.recognises(source))
