"""The text files of the USGS Spectral Library 7: a title and a column of values.

The wavelengths are in a file of the same form, one for each spectrometer.
"""

import re
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.errors import InputError
from unmix_cli.io.libraries.file import MAX_TEXT_BYTES, LibraryFile, NotALibraryError, first_bytes
from unmix_cli.io.text import read_text
from unmix_cli.io.units import to_nanometres

_TITLE = re.compile(r"\W*(?:splib07\w*|s07\w+) +Record= *\d+: *(.*)")
_TITLE_BYTES = 200
_ABOUT_BANDS = re.compile(r"(?i)_(wavelengths|wavenumber|bandpass|resolution)")
# A title ends in the spectrometer and the kind of measurement, as in `ASDFRa AREF`.
_TITLE_END = re.compile(r"\s+(\S+)\s+(?:AREF|RREF|RTGC|TRAN)$")
_SPECTROMETERS = ("ASD", "BECK", "NIC4", "AVIRIS")


def is_splib(path: Path) -> bool:
    return bool(_TITLE.match(first_bytes(path, _TITLE_BYTES).decode("ascii", "replace")))


def describes_bands(path: Path) -> bool:
    """Whether this is one of the library's lists of wavelengths or widths."""
    return bool(_ABOUT_BANDS.search(path.name)) and is_splib(path)


def read_splib(path: Path) -> LibraryFile:
    if describes_bands(path):
        raise NotALibraryError(path, "it describes bands; the spectra are in the Chapter folders")
    title, values = _read_column(path)
    ending = _TITLE_END.search(title)
    source, wavelengths = _find_wavelengths(path, len(values), ending[1] if ending else "")
    name = " ".join(_TITLE_END.sub("", title).split())
    return LibraryFile(
        path, "USGS splib07", (name,), values[None], wavelengths, scale=1.0, files=(path, source)
    )


def _read_column(path: Path) -> tuple[str, Floats]:
    first_line, _, rest = read_text(path, MAX_TEXT_BYTES).partition("\n")
    title = _TITLE.match(first_line)
    try:
        return title[1].strip() if title else "", np.array(rest.split(), dtype=np.float64)
    except ValueError as error:
        raise InputError(f"{path}: damaged: {error}. Download it again.") from error


def _find_wavelengths(path: Path, count: int, spectrometer: str) -> tuple[Path, Floats]:
    """The list of this length beside the file or, as the library unpacks, one folder up."""
    folder = path.absolute().parent
    for place in (folder, folder.parent):
        lists = [file for file in sorted(place.glob("*[Ww]avelengths*")) if is_splib(file)]
        columns = {file: _read_column(file)[1] for file in lists}
        fitting = [file for file, column in columns.items() if len(column) == count]
        if len(fitting) > 1:
            code = next((code for code in _SPECTROMETERS if spectrometer.startswith(code)), "")
            fitting = [file for file in fitting if code in file.name] or fitting
        if len(fitting) > 1:
            raise InputError(
                f"{path}: both {fitting[0].name} and {fitting[1].name} could be its wavelengths. "
                "Copy it to a folder with only the right one."
            )
        if fitting and (centres := to_nanometres(columns[fitting[0]], "um")) is not None:
            return fitting[0], centres
    raise InputError(
        f"{path}: no list of its {count} wavelengths is in its folder or the one above. Copy the "
        "library's Wavelengths file for its spectrometer there."
    )
