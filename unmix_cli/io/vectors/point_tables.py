"""Points as a table, with columns of latitude and longitude or of x and y."""

from pathlib import Path

import numpy as np
import shapely

from unmix_cli.errors import InputError
from unmix_cli.io.gdal import is_crs
from unmix_cli.io.libraries.formats.text import headings
from unmix_cli.io.libraries.formats.text.records import Records, find_records, read_table
from unmix_cli.io.text import one_line, read_text
from unmix_cli.io.vectors.features import Features
from unmix_cli.io.vectors.footprint import MOST_DEGREES, WGS84

_MOST_PRJ_BYTES = 2**20  # a thousand times a usual one


def read_point_table(path: Path) -> Features | None:
    """A point for each row. None for a table of WKT geometries, which GDAL reads."""
    table = read_table(path)
    if table.rows and headings.find_heading(table.rows[0], ["wkt"]) and _prj(path).is_file():
        return None
    if not np.isfinite(table.numbers).any():
        raise _no_coordinates(path)
    records = find_records(table, headings.coordinate_axis)
    axes, crs = _coordinate_columns(records)
    points = records.numbers(axes)
    if crs == WGS84:
        for row in records.body[(np.abs(points) > MOST_DEGREES).any(axis=1)][:1]:
            remedy = "If they are the cube's coordinates, head the columns x and y."
            raise table.error(row, f"its latitude and longitude are not in degrees. {remedy}")
    geometries = shapely.points(points)
    geometries[np.isnan(points).any(axis=1)] = None
    columns = {
        title: tuple(map(one_line, records.cells(column)))
        for column, title in enumerate(records.titles)
        if title and column not in axes
    }
    return Features(path, crs, geometries, columns, np.arange(1, len(points) + 1))


def _coordinate_columns(records: Records) -> tuple[list[int], str | None]:
    """The columns of x and y, and their CRS. Latitude and longitude leave less doubt, and win."""
    path, meanings = records.table.path, list(map(headings.coordinate_axis, records.titles))
    if "longitude" in meanings and "latitude" in meanings:
        return [meanings.index("longitude"), meanings.index("latitude")], WGS84
    if "x" not in meanings or "y" not in meanings:
        raise _no_coordinates(path)
    crs = read_text(_prj(path), _MOST_PRJ_BYTES).strip() if _prj(path).is_file() else None
    if crs is not None and not is_crs(crs):
        raise InputError(f"{_prj(path)}: holds no CRS as WKT. Correct it, or remove it.")
    return [meanings.index("x"), meanings.index("y")], crs


def _prj(path: Path) -> Path:
    return path.with_suffix(".prj")


def _no_coordinates(path: Path) -> InputError:
    return InputError(
        f"{path}: has no columns of coordinates. Head them latitude and longitude, in decimal "
        "degrees, or x and y, in the cube's coordinates."
    )
