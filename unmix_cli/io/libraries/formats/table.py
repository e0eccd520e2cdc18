"""Which reader a library file needs, and what to say of a file that is no library."""

import re
from pathlib import Path

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.envi.header import find_header, read_fields
from unmix_cli.io.libraries.file import (
    MAX_TEXT_BYTES,
    LibraryFile,
    NotALibraryError,
    check_library_size,
)
from unmix_cli.io.libraries.formats.envi import read_envi_library
from unmix_cli.io.libraries.formats.text.parsing import parse_text_library
from unmix_cli.io.text import read_text, unreadable

_TEXT_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".asc", ".ascii", ".sed", ".sig", ".prn"}
_ENVI_SUFFIXES = {".sli", ".slb"}
_OTHER_FORMATS = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "it is a TIFF image",
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): "it is a workbook or an archive; save the spectra as CSV",
    (b"\x89HDF", b"MATLAB ", b"\x93NUMPY", b"SQLite "): "export its spectra as CSV or .sli",
}


def read_library_file(path: Path) -> LibraryFile:
    """Read a library of any format."""
    header = _own_header(path)
    stored = _read_text_library(path) if header is None else read_envi_library(path, header)
    check_library_size(path, *stored.values.shape)
    return stored


def holds_library(path: Path) -> bool:
    """Whether a header says so, or the file is text that is named or laid out as a table."""
    try:
        if path.suffix.lower() in _ENVI_SUFFIXES | _TEXT_SUFFIXES:
            return path.is_file()
        if (header := _own_header(path)) is not None:
            fields = read_fields(header)
            return "spectral library" in fields.word("file type") or "spectra names" in fields
        _read_text_library(path)
    except InputError:
        return False
    return True


def _own_header(path: Path) -> Path | None:
    """The ENVI header of a file. That of `x.sli` or `x.img` is not the header of `x.csv`."""
    return None if path.suffix.lower() in _TEXT_SUFFIXES or not path.name else find_header(path)


def _read_text_library(path: Path) -> LibraryFile:
    if path.is_file():  # a pipe can be read only once
        _refuse_other_formats(path)
    text = read_text(path, MAX_TEXT_BYTES)
    if re.match(r"\s*(<(\?xml|(?i:!doctype|html))|[\[{]\s*[\[{\"]|ENVI\s*\n)", text[:1000]):
        raise NotALibraryError(path, "it is JSON, markup or a header, not a table")
    try:
        return parse_text_library(text, path)
    except NotALibraryError as error:
        if path.with_suffix(".sli").is_file():
            reason = f"{error.reason}. The spectra are in {path.with_suffix('.sli').name}"
            raise NotALibraryError(path, reason) from error
        raise


def _refuse_other_formats(path: Path) -> None:
    try:
        with open(path, "rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise unreadable(path, error) from error
    if path.suffix.lower() in _ENVI_SUFFIXES:
        raise InputError(f"{path}: its header is missing. Put {path.stem}.hdr beside it.")
    for marks, reason in _OTHER_FORMATS.items():
        if start.startswith(marks):
            raise NotALibraryError(path, reason)
    if path.suffix.lower() not in _TEXT_SUFFIXES and len(set(start) & set(range(1, 9))) > 3:
        raise NotALibraryError(path, "it is binary data with no ENVI header beside it")
