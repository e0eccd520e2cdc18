"""Keep machine code between runs, in places where no other user could have put their own."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_DIGEST_BYTES = 32


def fetch(name: str) -> bytes | None:
    """The code that was stored under this name, if some trusted folder holds it undamaged."""
    for folder in _folders():
        with suppress(OSError), open(folder / name, "rb", opener=_without_waiting) as file:
            if not (_is_trusted(folder.stat()) and _is_trusted(os.fstat(file.fileno()))):
                continue
            stored_digest, code = file.read(_DIGEST_BYTES), file.read()
            if stored_digest == _digest(name, code):
                return code
    return None


def store(name: str, code: bytes) -> None:
    """Keep code in the first trusted folder that can be written to, if there is any."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_trusted(folder.stat()):
                continue
            # It is written in place, so that a run that is stopped leaves no temporary file.
            # `fetch` knows an unfinished one by its digest, and the next run replaces it.
            path = folder / name
            path.unlink(missing_ok=True)
            with open(path, "xb", opener=_for_this_user) as file:
                file.write(_digest(name, code) + code)
            path.chmod(0o644)  # in a container image, root's code serves every user
            return


def _folders() -> Iterator[Path]:
    """Beside the source, in the user's cache, and in the folder for temporary files."""
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):  # there is no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "unmix-cli")
    with suppress(OSError):  # there is no such folder
        user = os.geteuid() if os.name == "posix" else 0
        yield Path(tempfile.gettempdir(), f"unmix-cli-kernels-{user}")


def _is_trusted(status: os.stat_result) -> bool:
    """Whether only this user or root can write to a file or folder.

    The open file is asked as well as its folder, since a folder could be swapped in between.
    On Windows, the cache and the temporary folder lie in the user's own profile.
    """
    if os.name != "posix":
        return True
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid in (0, os.geteuid()) and not others_can_write


def _without_waiting(path: str, flags: int) -> int:
    """Open a file. A named pipe in its place would otherwise block for ever."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def _for_this_user(path: str, flags: int) -> int:
    """Create a file that nobody else can open, whatever the umask."""
    return os.open(path, flags, 0o600)


def _digest(name: str, code: bytes) -> bytes:
    """It covers the name too, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(name.encode() + code).digest()
