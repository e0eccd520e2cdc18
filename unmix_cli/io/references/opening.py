"""References from any file that holds some."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.registry import named_files
from unmix_cli.io.cubes.maps import open_map
from unmix_cli.io.libraries.file import TEXT_SUFFIXES
from unmix_cli.io.references.known import ReferenceFile, Target
from unmix_cli.io.references.raster import raster_references
from unmix_cli.io.references.records import named_references, placed_references
from unmix_cli.io.vectors import vector_files

_VECTOR_SUFFIXES = {".geojson", ".geojsonl", ".json", ".gpkg", ".shp", ".fgb", ".gml", ".kml"}


def reference_files(path: Path) -> list[Path]:
    """The files that references are read from."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "no such file"
        raise InputError(f"{path}: {problem}. Give a raster, a vector file or a table.")
    return vector_files(path) if _has_records(path) else named_files(path)


@contextmanager
def open_references(path: Path, target: Target) -> Iterator[ReferenceFile]:
    """Open a raster, points, polygons, or a table by coordinates or by name."""
    if target.row_names:
        if path.suffix.lower() not in TEXT_SUFFIXES:
            raise InputError(
                f"{path}: {target.label} is a table of spectra, so give their fractions as a CSV "
                "table, with a column of their names."
            )
        yield named_references(path, target)
    elif _has_records(path):
        yield placed_references(path, target)
    else:
        with open_map(path) as raster:
            yield raster_references(path, raster, target)


def _has_records(path: Path) -> bool:
    return path.suffix.lower() in TEXT_SUFFIXES | _VECTOR_SUFFIXES
