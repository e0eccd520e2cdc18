"""The maps of a table of spectra, which are tables: a `name` column, and a row per spectrum."""

import csv
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.endmembers import name_key
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import BandMetadata
from unmix_cli.io.cubes.maps import RasterMap
from unmix_cli.io.cubes.stored import raster_of
from unmix_cli.io.libraries.file import MAX_TEXT_BYTES
from unmix_cli.io.libraries.formats.text import headings
from unmix_cli.io.libraries.formats.text.delimited import parse_table
from unmix_cli.io.libraries.formats.text.records import Records, find_records, read_table
from unmix_cli.io.results.fractions import material_key, read_fractions
from unmix_cli.io.text import read_text
from unmix_cli.scene import Window

logger = logging.getLogger(__name__)


def write_table(path: Path, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV that no spreadsheet runs, with an empty cell for NaN and None."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return headings.escape_name(value) if value.lstrip("' ")[:1] in "=+-@" else value
        return "" if value is None or value != value else f"{value:.9g}"

    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in (heading, *rows))


class TableWriter:
    """Takes windows as a `RasterWriter` does, and writes `stem.csv` when the block ends."""

    def __init__(self, stem: Path, row_names: Sequence[str], columns: Sequence[str]) -> None:
        self._path, self._names, self._columns = Path(f"{stem}.csv"), row_names, columns
        self._values = np.full((len(row_names), len(columns)), np.nan)

    def write(self, window: Window, values: Floats) -> None:
        self._values[window.slices[0]] = values[:, :, 0].T

    def __enter__(self) -> Self:
        return self

    def __exit__(self, exception_type: object, *details: object) -> None:
        if exception_type is None:
            rows = zip(self._names, self._values.tolist(), strict=True)
            write_table(self._path, ["name", *self._columns], ([n, *row] for n, row in rows))


def open_table(path: Path) -> RasterMap:
    """A table that a run wrote, as a map one column wide."""
    table = parse_table(read_text(path, MAX_TEXT_BYTES), path, ",")
    if len(table.rows) < 2 or table.numbers.shape[1] < 2 or table.cell(0, 0) != "name":
        raise InputError(f"{path}: needs a heading, a column of names and one for each material.")
    titles = [headings.unescape_name(table.cell(0, k)) for k in range(1, table.numbers.shape[1])]
    names = [headings.unescape_name(table.cell(row, 0)) for row in range(1, len(table.rows))]
    return _as_map(path, table.numbers[1:, 1:], titles, names)


def open_foreign_table(
    path: Path, materials: Sequence[str] | None, row_names: Sequence[str] = ()
) -> RasterMap:
    """Anyone's table as a map one column wide.

    Args:
        materials: for a table of fractions, those that it is expected to have; else None.
        row_names: those that its rows are expected to have.
    """
    records = find_fraction_records(path, materials or ())
    naming = naming_column(records, materials or (), row_names)
    names = ("",) * len(records.body) if naming is None else records.cells(naming)
    columns = [k for k, title in enumerate(records.titles) if title and k != naming]
    if materials is not None or not columns:
        titles, values = read_fractions(records, columns, materials or ())
    else:
        titles, values = tuple(records.titles[k] for k in columns), records.numbers(columns)
    return _as_map(path, values, titles, names)


def find_fraction_records(path: Path, materials: Sequence[str]) -> Records:
    """The records of a table that is expected to have a column of names, and these materials."""
    expected = {material_key(word) for word in (*materials, *headings.NAME_HEADINGS)}
    return find_records(read_table(path), lambda title: material_key(title) in expected)


def naming_column(
    records: Records, materials: Sequence[str], row_names: Sequence[str]
) -> int | None:
    """The column with most of the expected names; else one headed as names, or one of words."""
    wanted = set(map(row_key, row_names))
    heading = headings.find_heading(records.titles, headings.NAME_HEADINGS)
    numeric = records.numeric_columns()
    ranks = {}
    for column, title in enumerate(records.titles):
        if title not in materials:
            cells = set(map(row_key, records.cells(column))) - {""}
            is_worded = bool(cells) and column not in numeric
            # Fractions of 0 and 1 may equal a few numbered names by chance.
            shared = len(cells & wanted) if is_worded or cells <= wanted else 0
            ranks[column] = shared, title == heading, is_worded
    return max((k for k in ranks if any(ranks[k])), key=ranks.__getitem__, default=None)


def _as_map(path: Path, values: Floats, titles: Sequence[str], names: Sequence[str]) -> RasterMap:
    metadata = BandMetadata(band_names=tuple(titles))
    return RasterMap(raster_of(values[:, None], metadata, (path.absolute(),), tuple(names)))


def row_key(name: str) -> str:
    return name_key(name).casefold()


def pair_rows(names: Sequence[str], others: Sequence[str], path: Path) -> Ints:
    """For each name, its row among the `others`, which are those of `path`, or -1.

    Rows are paired in order only where names cannot tell.
    """
    ours, theirs = (list(map(row_key, side)) for side in (names, others))
    places = {name: row for row, name in enumerate(theirs)}
    found = np.array([places.get(name, -1) for name in ours])
    if ours == theirs or (len(ours) == len(theirs) and found.max() < 0):
        if ours != theirs:
            logger.warning("%s: shares no name with the result, so rows are paired in order.", path)
        return np.arange(len(ours))
    if len(places) < len(theirs) or found.max() < 0:
        raise InputError(f"{path}: its rows need the names of the result's spectra, once each.")
    if found.min() < 0:
        message = "%s: has no row for %d of the result's spectra, such as %r. They are not scored."
        logger.warning(message, path, np.count_nonzero(found < 0), names[int(found.argmin())])
    return found
