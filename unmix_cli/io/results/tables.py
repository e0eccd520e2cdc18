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
            write_table(self._path, ["name", *self._columns], ([n, *own] for n, own in rows))


def open_table(path: Path, is_ours: bool) -> RasterMap:
    """A table as a map one column wide. Another's may be in percent, and have more columns."""
    table = parse_table(read_text(path, MAX_TEXT_BYTES), path, "," if is_ours else None)
    texts = np.asarray(table.is_text[1:].any(axis=0))
    titles = [headings.unescape_name(table.cell(0, k)) for k in range(len(texts))]
    named = "name" if is_ours else headings.find_heading(titles, headings.NAME_HEADINGS)
    first = titles.index(named) if named in titles else int(texts.argmax()) if texts.any() else None
    columns = [k for k, title in enumerate(titles) if k != first and (title or is_ours)]
    if not is_ours:
        others = ("total", "sum", *headings.NAME_HEADINGS)
        has_numbers = np.isfinite(table.numbers[1:]).sum(axis=0)
        columns = [k for k in columns if has_numbers[k] and headings.plain(titles[k]) not in others]
        for row, k in np.argwhere(table.is_text[1:, columns])[:1]:
            raise table.error(row + 1, f"{table.cell(row + 1, columns[k])!r} is not a number.")
    if len(table.rows) < 2 or not columns or not table.is_text[0].any():
        raise InputError(f"{path}: needs a heading, a column of names and one for each material.")
    values = table.numbers[1:, columns]
    if not is_ours and np.median(np.nansum(values, axis=1)) > 50:
        logger.warning("%s: its fractions are taken to be in percent.", path)
        values = values / 100
    rows = range(1, len(table.rows))
    names = tuple(
        "" if first is None else headings.unescape_name(table.cell(k, first)) for k in rows
    )
    metadata = BandMetadata(band_names=tuple(titles[k] for k in columns))
    return RasterMap(raster_of(values[:, None], metadata, (path.absolute(),), names))


def pair_rows(names: Sequence[str], others: Sequence[str], path: Path) -> Ints:
    """For each name, its row among the `others`, which are those of `path`, or -1.

    Rows are paired in order only where names cannot tell.
    """
    own, theirs = ([name_key(name).casefold() for name in side] for side in (names, others))
    places = {name: row for row, name in enumerate(theirs)}
    found = np.array([places.get(name, -1) for name in own])
    if own == theirs or (len(own) == len(theirs) and found.max() < 0):
        if own != theirs:
            logger.warning("%s: shares no name with the result, so rows are paired in order.", path)
        return np.arange(len(own))
    if len(places) < len(theirs) or found.max() < 0:
        raise InputError(f"{path}: its rows need the names of the result's spectra, once each.")
    if found.min() < 0:
        message = "%s: has no row for %d of the result's spectra, such as %r. They are not scored."
        logger.warning(message, path, np.count_nonzero(found < 0), names[int(found.argmin())])
    return found
