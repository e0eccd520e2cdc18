"""A series of renames that is carried out whole or undone, even after a kill or a power cut."""

import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from unmix_cli.runtime.ownership import Stamp, stamp
from unmix_cli.runtime.signals import is_ending, uninterrupted


class Move(NamedTuple):
    source: Path
    target: Path


@uninterrupted()
def carry_out(moves: list[Move], journal: Path) -> None:
    """Rename in order, under a journal. The last rename waits until the rest are on disk.

    A failure or a signal before that last rename takes back the others.
    """
    folder = journal.parent
    *rest, last = moves
    entries = [
        [os.path.relpath(source, folder), os.path.relpath(target, folder), _state(source)]
        for source, target in rest
    ]
    try:
        if rest:
            journal.write_text(json.dumps(entries), encoding="utf-8")
            sync([journal, folder])
            for move in rest:
                move.source.replace(move.target)
            sync({move.target.parent for move in rest})
        if is_ending():
            raise KeyboardInterrupt
        last.source.replace(last.target)
    except BaseException:
        if last.source.exists():
            undo(journal)
        raise
    sync([folder])
    journal.unlink(missing_ok=True)


def undo(journal: Path) -> None:
    """Take back the journal's renames. A file that has changed since stays where it is."""
    folder = journal.parent
    try:
        entries = json.loads(journal.read_bytes())
        moves = [(folder / source, folder / target, state) for source, target, state in entries]
    except (FileNotFoundError, ValueError, TypeError):
        moves = []
    nearby = folder.resolve().parent  # a simulated cube lies one folder up
    for source, target, state in reversed(moves):
        is_near = all(path.parent.resolve().is_relative_to(nearby) for path in (source, target))
        if is_near and not os.path.lexists(source) and _state(target) == state:
            with suppress(FileNotFoundError):
                target.replace(source)
    journal.unlink(missing_ok=True)


def sync(paths: Iterable[Path]) -> None:
    """Wait until these files and folders are on disk, as far as the system can say."""
    for path in paths:
        if path.is_dir():
            with suppress(OSError):  # Windows opens no folder, and some file systems sync none
                _sync(path, os.O_RDONLY)
        else:
            _sync(path, os.O_RDWR)  # Windows syncs only what is open for writing


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        if sys.platform == "darwin":  # where fsync stops at the drive's cache
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _state(path: Path) -> Stamp | None:
    return stamp(path) if path.exists() else None
