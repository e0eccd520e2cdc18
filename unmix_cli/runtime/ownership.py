"""Which files we wrote and nobody has changed since. Only those may be replaced or removed."""

import os
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

Stamp = dict[str, int]

# A signature is the part of a modification time below 10 ms, in NTFS's steps of 100 ns. Another
# program's file bears one by chance once in 100,000 times.
_WINDOW_NS, _STEP_NS = 10_000_000, 100
_COPY_NS = 5 * 10**9  # how much younger than its `run.json` a file may be, in a copied folder


def stamp(path: Path) -> Stamp:
    status = path.stat()
    return {"size": status.st_size, "modified_ns": status.st_mtime_ns}


def sign(path: Path) -> None:
    """Move a file's modification time back, by under 20 ms, to one that fits its name and size.

    Any later write spoils that. So the file can be told from a user's even with no `run.json`,
    which Makefiles and people remove to force a rerun. Coarser clocks lose the signature.
    """
    status = path.stat()
    window = status.st_mtime_ns // _WINDOW_NS - 1
    with suppress(OSError):
        os.utime(path, ns=(status.st_atime_ns, _signed_time(path.name, status.st_size, window)))


def is_signed(path: Path) -> bool:
    status = path.lstat()
    window = status.st_mtime_ns // _WINDOW_NS
    return status.st_mtime_ns == _signed_time(path.name, status.st_size, window)


def unchanged_files(marker: Path, stamps: Mapping[str, Any]) -> list[str]:
    """The names whose files, beside `marker`, are as their stamps say.

    Where no time agrees, the folder has been copied. A file then counts if it has its size, and
    has not been written since the copy.
    """
    found = {
        name: (own, stamp(marker.parent / name))
        for name, own in stamps.items()
        if is_own_name(name) and isinstance(own, dict) and (marker.parent / name).is_file()
    }
    if same := [name for name, (then, now) in found.items() if then == now]:
        return same
    latest = stamp(marker)["modified_ns"] + _COPY_NS
    return [
        name
        for name, (then, now) in found.items()
        if then.get("size") == now["size"] and now["modified_ns"] <= latest
    ]


def is_own_name(name: object) -> bool:
    """Whether a name read from disk can be one that a run wrote."""
    if name in ("../cube.tif", "../cube.img", "../cube.hdr"):  # a simulated truth's cube
        return True
    return isinstance(name, str) and name == Path(name).name and name not in ("", "..")


def _signed_time(name: str, size: int, window: int) -> int:
    checksum = zlib.crc32(os.fsencode(f"{name} {size} {window}"))
    return window * _WINDOW_NS + _STEP_NS * (checksum % (_WINDOW_NS // _STEP_NS))
