"""An exclusive lock that the operating system releases when its holder dies."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from unmix_cli.errors import UnmixError

log = logging.getLogger(__name__)

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def exclusive(lock_file: Path, what: Path) -> Iterator[None]:
    """Hold the lock, or fail at once if another run does. The lock file is removed afterwards."""
    descriptor = _acquire(lock_file)
    if descriptor is None:
        raise UnmixError(f"{what}: another run is writing here. Wait for it, or choose another -o.")
    try:
        yield
    finally:
        # Windows removes no open file. Elsewhere, closing first would let another run lock a file
        # that is about to vanish.
        if sys.platform == "win32":
            os.close(descriptor)
        with suppress(OSError):
            lock_file.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _acquire(lock_file: Path) -> int | None:
    while True:
        descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        if not _try_lock(descriptor):
            os.close(descriptor)
            return None
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock_file.stat()):
                return descriptor
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        log.info("this file system has no locks: do not let two runs write to one folder at once")
    return True
