"""The file of `--wavelengths`: a list or a table of band centres, and perhaps widths."""

import re
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import read_spectral_axis
from unmix_cli.io.cubes.formats.envi.fields import Fields
from unmix_cli.io.cubes.formats.envi.header import read_header
from unmix_cli.io.libraries.formats.text import headings
from unmix_cli.io.libraries.formats.text.delimited import Table
from unmix_cli.io.libraries.formats.text.records import Records, find_records, read_table
from unmix_cli.io.units import to_nanometres

_WIDTH = re.compile(r"(?i)fwhm|width|resolution|breite|largeur")


def read_wavelength_list(path: Path) -> tuple[Floats | None, Floats | None]:
    """Centres and widths in nanometres, from an ENVI header, a list or a table."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path)
        return header.wavelengths, header.fwhm
    table = read_table(path)
    if _runs_across(table):
        table = table.transposed()
    records = find_records(table, lambda title: headings.is_axis(title) or _WIDTH.search(title))
    centre = _centre_column(records)
    if centre is None:
        return None, None
    centres = records.numbers([centre])[:, 0]
    for row in records.body[np.isnan(centres)][:1]:
        raise table.error(row, "a band has no wavelength. Add it, or remove that band.")
    fields = Fields(path, {"wavelength": ",".join(map(repr, centres.tolist()))})
    heading = f"{records.titles[centre]} {records.units[centre]}"
    fields["wavelength units"] = headings.wavelength_unit(heading) or ""
    if (width := _width_column(records, centre)) is not None:
        widths = records.numbers([width])[:, 0]
        for row in records.body[np.isnan(widths)][:1]:
            raise table.error(row, "a band has no width. Add it, or remove all the widths.")
        fields["fwhm"] = ",".join(map(repr, widths.tolist()))
    return read_spectral_axis(fields, len(centres))


def _runs_across(table: Table) -> bool:
    """Whether the centres stand in a line: the only one with numbers, or one that is labelled."""
    counts = np.isfinite(table.numbers).sum(axis=1)
    rows = np.flatnonzero(counts > 1).tolist()
    if any(headings.is_wavelength(table.cell(row, 0)) for row in rows):
        return True
    return len(rows) == 1 == np.count_nonzero(counts)


def _centre_column(records: Records) -> int | None:
    """The column that is headed as the centres, or else the only one that could hold them."""
    numeric = records.numeric_columns()
    headed = [k for k in numeric if headings.is_wavelength(records.titles[k])]
    if headed:
        return headed[0]
    values = records.table.numbers[records.body]
    fitting = [
        column
        for column in numeric
        if to_nanometres(values[:, column], None) is not None
        and not _WIDTH.search(records.titles[column])
    ]
    if not fitting:
        return None
    first = fitting[0]
    # A width is far below its centre. A column of like size may be the other edge of the bands.
    ratios = {column: np.nanmedian(values[:, column] / values[:, first]) for column in fitting[1:]}
    if rivals := [column for column, ratio in ratios.items() if 0.5 <= ratio <= 2]:
        raise InputError(
            f"{records.table.path}: columns {first + 1} and {rivals[0] + 1} may both hold the band "
            "centres. Head the right one 'wavelength'."
        )
    return first


def _width_column(records: Records, centre: int) -> int | None:
    """The column that is headed as the widths, or else the only one after unlabelled centres."""
    numeric = records.numeric_columns()
    if headed := [k for k in numeric if k != centre and _WIDTH.search(records.titles[k])]:
        return headed[0]
    following = [column for column in numeric if column > centre]
    if len(following) != 1:
        return None
    if records.titles[following[0]] and headings.is_wavelength(records.titles[centre]):
        return None
    centres, widths = records.table.numbers[records.body][:, [centre, following[0]]].T
    return None if (widths >= centres / 2).any() else following[0]
