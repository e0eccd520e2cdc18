"""The errors that a user can cause. Each message names the cause and, where it can, the remedy."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class UnmixError(Exception):
    """A run that cannot go on (exit status 1)."""


class InputError(UnmixError, ValueError):
    """A file or an array that cannot be used as it is (exit status 1)."""


class OptionError(UnmixError, ValueError):
    """An option that is malformed or does not suit the chosen method (exit status 2)."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the known words nearest to `word`, or "" if none is near."""
    by_folded = {name.casefold(): name for name in known}
    near = get_close_matches(word.casefold(), by_folded, n=3, cutoff=0.5)
    return f" Did you mean {' or '.join(repr(by_folded[n]) for n in near)}?" if near else ""


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Put a file's name before input errors from code that sees only arrays."""
    try:
        yield
    except InputError as error:
        if path.stem in str(error).partition(": ")[0] and ": " in str(error):
            raise
        raise InputError(f"{path}: {error}") from error


@contextmanager
def unlogged() -> Iterator[None]:
    """Drop warnings meanwhile, about a file that is opened a second time."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def describe_failure(error: Exception) -> str:
    """One or two lines for the user about any exception."""
    if isinstance(error, UnmixError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Lower --jobs, or use fewer endmembers."
    return (
        f"unexpected {type(error).__name__}: {error}\nRun again with -v, and report the traceback."
    )
