"""Which class each spectrum of a library belongs to, and which spectra `--select` picks."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from unmix_cli.endmembers import name_key
from unmix_cli.errors import InputError, suggest
from unmix_cli.io.libraries.file import LibraryFile
from unmix_cli.io.libraries.formats.text.headings import CLASS_HEADINGS, NAME_HEADINGS, find_heading

logger = logging.getLogger(__name__)

Pick = tuple[int, int]  # a file's place among the files, and a spectrum's place in that file


def class_names(files: Sequence[LibraryFile], column: str | None) -> list[tuple[str, ...]]:
    """For each file, its spectra's classes: from `column`, from one headed `class`, or by name."""
    if column is not None and not any(find_heading(file.columns, [column]) for file in files):
        known = list(dict.fromkeys(heading for file in files for heading in file.columns))
        remedy = _nearest_or_all(column, known) if known else " It has no columns of text."
        raise InputError(f"{files[0].path}: no column {column!r} for --class-column.{remedy}")
    if column is None:
        files = _named_apart(files)
    spellings: dict[str, str] = {}
    classes = [
        tuple(spellings.setdefault(name_key(name), name) for name in _classes(file, column))
        for file in files
    ]
    alone = Counter(names[0] for names in classes if len(names) == 1)
    if column is None and (shared := [name for name, count in alone.items() if count > 1]):
        logger.warning("files that share a spectrum's name form one class: %s.", _listed(shared))
    _warn_of_spellings(name for names in classes for name in names)
    return classes


def feature_names(
    path: Path, columns: dict[str, tuple[str, ...]], count: int, column: str | None
) -> tuple[str, ...]:
    """The classes of a vector's features, as of spectra: else their names, else their numbers."""
    heading = find_heading(columns, [word for word in NAME_HEADINGS if "name" in word])
    given = columns[heading] if heading else ("",) * count
    names = tuple(name or f"endmember_{k + 1}" for k, name in enumerate(given))
    file = LibraryFile(path, "vector", names, np.empty((count, 0)), columns=columns)
    return class_names([file], column)[0]


def select_spectra(
    files: Sequence[LibraryFile], classes: Sequence[Sequence[str]], wanted: Sequence[str]
) -> list[Pick]:
    """The spectra that the wanted names pick, in that order; all, if none is wanted.

    A name is looked for among the classes, then among the spectra's own names, and then in both
    without regard to case.
    """
    by_class, by_name = _index(classes), _index([file.names for file in files])
    if not wanted:
        return sorted(pick for picks in by_class.values() for pick in picks)
    known = by_name | by_class
    chosen: list[Pick] = []
    for name in wanted:
        matches = [k for k in known if name_key(k) == name_key(name)][:1]
        matches = matches or [
            k for k in known if name_key(k).casefold() == name_key(name).casefold()
        ]
        if len(matches) != 1:
            where = files[0].path if len(files) == 1 else "the libraries"
            remedy = _nearest_or_all(name, list(by_class | by_name))
            raise InputError(f"{where}: no spectrum or class {name!r} for --select.{remedy}")
        chosen += known[matches[0]]
    return list(dict.fromkeys(chosen))


def _named_apart(files: Sequence[LibraryFile]) -> Sequence[LibraryFile]:
    """Name the spectra after their files, if each file has one and all bear the same heading.

    Such a heading is the instrument's: as a name, it would leave one material and nothing to unmix.
    """
    names = [name for file in files for name in file.names]
    if not (len(names) == len(files) > 1 and len(set(names)) == 1):
        return files
    if any(file.columns for file in files) or len({file.path.stem for file in files}) == 1:
        return files
    message = "every file calls its spectrum %r, so the spectra are named after their files."
    logger.warning(message, names[0])
    return [replace(file, names=(file.path.stem,)) for file in files]


def _classes(file: LibraryFile, column: str | None) -> tuple[str, ...]:
    heading = find_heading(file.columns, CLASS_HEADINGS if column is None else [column])
    if heading is None:
        if file.guessed_heading is not None:
            message = "%s: the names are taken from %r. Choose another with --class-column."
            logger.warning(message, file.path, file.guessed_heading)
        elif len(file.columns) > 1:
            listed = _listed(file.columns)
            logger.info("%s: --class-column can group the spectra by %s.", file.path, listed)
        return file.names
    logger.info("%s: the classes are those of column %r.", file.path, heading)
    cells = file.columns[heading]
    if not all(cells):
        message = "%s: %d spectra have no %r, and keep their own names."
        logger.warning(message, file.path, cells.count(""), heading)
    return tuple(cell or name for cell, name in zip(cells, file.names, strict=True))


def _warn_of_spellings(names: Iterable[str]) -> None:
    """Names that differ only in case or in a final full stop were probably meant as one class."""
    first_spelling: dict[str, str] = {}
    for name in names:
        other = first_spelling.setdefault(name.casefold().rstrip("."), name)
        if other != name:
            logger.warning("%r and %r are two classes. Spell them alike to join them.", other, name)
            return


def _index(names_by_file: Sequence[Sequence[str]]) -> dict[str, list[Pick]]:
    index: dict[str, list[Pick]] = {}
    for file, names in enumerate(names_by_file):
        for row, name in enumerate(names):
            index.setdefault(name, []).append((file, row))
    return index


def _nearest_or_all(word: str, known: list[str]) -> str:
    containing = [name for name in known if word.casefold() in name.casefold()]
    if containing:
        return f" Did you mean {' or '.join(map(repr, containing[:3]))}?"
    return suggest(word, known) or f" There are {_listed(known)}."


def _listed(names: Iterable[str], most: int = 8) -> str:
    shown = [repr(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
