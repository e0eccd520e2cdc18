"""A table with a record in each row, read by its headings: fractions, points, band centres."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.errors import InputError
from unmix_cli.io.libraries.file import MAX_TEXT_BYTES
from unmix_cli.io.libraries.formats.text import headings
from unmix_cli.io.libraries.formats.text.delimited import SPACES, Table, parse_table
from unmix_cli.io.libraries.formats.text.layout import is_summary, refuse_long_rows, typical_row
from unmix_cli.io.libraries.formats.text.table_values import table_values
from unmix_cli.io.text import read_text


@dataclass(frozen=True, eq=False)
class Records:
    """A table without its titles, notes and totals.

    Attributes:
        titles: a heading for each column, or "" where it has none.
        units: for each column, what a row of units below the headings says, or "".
        body: the table's rows that hold records.
    """

    table: Table
    titles: list[str]
    units: list[str]
    body: Ints

    def find(self, means: Callable[[str], object]) -> int | None:
        """The first column whose heading has this meaning."""
        return next((k for k, title in enumerate(self.titles) if title and means(title)), None)

    def cells(self, column: int) -> tuple[str, ...]:
        return tuple(headings.unescape_name(self.table.cell(row, column)) for row in self.body)

    def numbers(self, columns: list[int]) -> Floats:
        """`(n_records, n_columns)`, with NaN for empty cells. Text among them is an error."""
        ascending, places = np.unique(columns, return_inverse=True)
        return table_values(self.table, self.body, ascending)[:, places]

    def numeric_columns(self) -> list[int]:
        """The columns that hold numbers, and not more words than numbers."""
        numbers = np.isfinite(self.table.numbers[self.body]).sum(axis=0)
        words = self.table.is_text[self.body].sum(axis=0)
        return np.flatnonzero((numbers > 0) & (numbers >= words)).tolist()


def read_table(path: Path) -> Table:
    return parse_table(read_text(path, MAX_TEXT_BYTES).replace("\xa0", " "), path)


def find_records(table: Table, is_expected: Callable[[str], object]) -> Records:
    """Find a table's headings and records. `is_expected` tells the headings that are looked for."""
    is_number = np.isfinite(table.numbers)
    if not is_number.any():
        raise InputError(f"{table.path}: holds no table of numbers.")
    typical = typical_row(table)
    numeric = np.flatnonzero(is_number[typical])
    heading = _heading_row(table, typical, numeric, is_expected)
    titles = _cells(table, heading)
    units = [""] * len(titles)
    if heading is None:
        first = int(np.argmax(2 * is_number[:, numeric].sum(axis=1) > len(numeric)))
    else:
        first = heading + 1
        if first < typical and _holds_units(table, first, numeric):
            units, first = _cells(table, first), first + 1
    rows = [row for row in range(first, len(table.rows)) if not _is_aside(table, row, heading)]
    while rows and _is_footer(table, rows[-1], typical, numeric):
        rows.pop()
    if not rows:
        raise InputError(f"{table.path}: has headings, but no row of numbers below them.")
    body = np.array(rows)
    refuse_long_rows(table, body)
    _refuse_shifted_rows(table, body, heading)
    return Records(table, [headings.unescape_name(title) for title in titles], units, body)


def _heading_row(
    table: Table, typical: int, numeric: Ints, is_expected: Callable[[str], object]
) -> int | None:
    """The row with most of the expected headings; among equals, the fullest and then the lowest."""
    ranks = {}
    for row in np.flatnonzero(table.is_text[: typical + 1].any(axis=1)).tolist():
        cells = _cells(table, row)
        stands_above_numbers = 2 * sum(bool(cells[k]) for k in numeric) >= len(numeric)
        has_values = np.isfinite(table.numbers[row, numeric]).any()
        expected = sum(bool(cell and is_expected(cell)) for cell in cells)
        if stands_above_numbers and not headings.is_note(cells[0]) and (expected or not has_values):
            is_worded = not (has_values or _holds_units(table, row, numeric))
            ranks[row] = expected, is_worded, sum(map(bool, cells)), row
        if has_values and table.widths[row] > numeric[-1] and any(r[0] for r in ranks.values()):
            break  # the records have begun
    return max(ranks, key=ranks.__getitem__, default=None)


def _cells(table: Table, row: int | None) -> list[str]:
    """A row of headings, with a cell for each of the table's columns."""
    width = table.numbers.shape[1]
    cells = [] if row is None else [table.cell(row, k) for k in range(width)]
    if table.delimiter == SPACES:
        cells = headings.rejoin_units(cells)
    return cells + [""] * (width - len(cells))


def _holds_units(table: Table, row: int, numeric: Ints) -> bool:
    cells = [table.cell(row, column) for column in numeric]
    return any(cells) and headings.is_units_row(cells)


def _is_aside(table: Table, row: int, heading: int | None) -> bool:
    """Whether a row among the records is a total, a subtitle, or the headings once more."""
    is_subtitle = len(table.rows[row]) == 1 < table.numbers.shape[1] and table.is_text[row, 0]
    is_repeated = heading is not None and table.rows[row] == table.rows[heading]
    return bool(is_subtitle or is_repeated or is_summary(table, row))


def _is_footer(table: Table, row: int, typical: int, numeric: Ints) -> bool:
    """Whether a last row is a note. A record with a mistyped number is none."""
    if headings.is_note(table.cell(row, 0)):
        return True
    is_as_long = len(table.rows[row]) >= len(table.rows[typical]) > 1
    return not (is_as_long or np.isfinite(table.numbers[row, numeric]).any())


def _refuse_shifted_rows(table: Table, body: Ints, heading: int | None) -> None:
    """Numbers beyond the last heading mean that a separator within a cell has moved the others."""
    if heading is None or table.delimiter == SPACES:
        return
    count = table.widths[heading]
    for row in body[np.isfinite(table.numbers[body, count:]).any(axis=1)][:1]:
        problem = f"{table.widths[row]} cells stand below {count} headings."
        raise table.error(row, f"{problem} Put quotes around names and decimal commas.")
