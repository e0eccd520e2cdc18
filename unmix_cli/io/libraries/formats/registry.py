"""The table of library formats, and reading a path with the first one that recognises it."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from unmix_cli.errors import InputError
from unmix_cli.io.libraries.file import LibraryFile, check_library_size
from unmix_cli.io.libraries.formats.asd import is_asd, read_asd
from unmix_cli.io.libraries.formats.envi import holds_envi_library, is_envi, read_envi_library
from unmix_cli.io.libraries.formats.splib import is_splib, read_splib
from unmix_cli.io.libraries.formats.text.reader import holds_text_library, read_text_library
from unmix_cli.io.libraries.naming import with_proper_names


class LibraryKind(NamedTuple):
    """A row of the table.

    Attributes:
        recognises: whether a file is of this format.
        holds_library: whether such a file is meant as a library, sound or damaged, and not as a
            cube or something else. An `InputError` counts as no.
        read: its spectra, as stored.
    """

    recognises: Callable[[Path], bool]
    holds_library: Callable[[Path], bool]
    read: Callable[[Path], LibraryFile]


# Text has no signature, so it comes last and takes whatever is left.
FORMATS = (
    LibraryKind(is_asd, is_asd, read_asd),
    LibraryKind(is_splib, is_splib, read_splib),
    LibraryKind(is_envi, holds_envi_library, read_envi_library),
    LibraryKind(lambda path: True, holds_text_library, read_text_library),
)


def read_library_file(path: Path) -> LibraryFile:
    """Read a library of any format."""
    stored = _format_of(path).read(path)
    check_library_size(path, *stored.values.shape)
    return with_proper_names(stored)


def is_library(path: Path) -> bool:
    """Whether a file is meant as a library, sound or damaged, and not as a cube."""
    try:
        return _format_of(Path(path)).holds_library(Path(path))
    except InputError:
        return False


def _format_of(path: Path) -> LibraryKind:
    return next(row for row in FORMATS if row.recognises(path))
