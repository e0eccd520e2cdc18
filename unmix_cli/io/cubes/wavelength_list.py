"""The file of `--wavelengths`: a list or a table of band centres, and perhaps widths."""

from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.io.cubes.band_metadata import read_spectral_axis
from unmix_cli.io.cubes.formats.envi.fields import Fields
from unmix_cli.io.cubes.formats.envi.header import MAX_HEADER_BYTES, read_header
from unmix_cli.io.libraries.formats.text.delimited import parse_table
from unmix_cli.io.text import read_text
from unmix_cli.io.units import to_nanometres


def read_wavelength_list(path: Path) -> tuple[Floats | None, Floats | None]:
    """Centres and widths from an ENVI header, a list, or columns: [number,] centre[, width]."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path)
        return header.wavelengths, header.fwhm
    numbers = parse_table(read_text(path, MAX_HEADER_BYTES), path).numbers
    numbers = numbers[np.isfinite(numbers).any(axis=1)]
    numbers = numbers[:, np.isfinite(numbers).all(axis=0)]
    columns = [own for own in (numbers if len(numbers) == 1 else numbers.T) if len(own)]
    while columns and to_nanometres(columns[0], None) is None:  # band numbers
        del columns[0]
    if len(columns) > 2 or (len(columns) == 2 and not (columns[1] < columns[0] / 2).all()):
        del columns[1:]
    lists = (",".join(map(repr, own.tolist())) for own in columns)
    fields = Fields(path, dict(zip(("wavelength", "fwhm"), lists, strict=False)))
    return read_spectral_axis(fields, len(columns[0])) if columns else (None, None)
