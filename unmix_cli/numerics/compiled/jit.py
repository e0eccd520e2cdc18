"""How the kernels are compiled, and where that work is kept."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

# Sums may be reordered, so that they vectorise. Infinities keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

# A part of a kernel, which allocates nothing and so needs no counting of references.
part: Callable[[Any], Any] = numba.njit(_nrt=False, forceinline=True, **_OPTIONS)


def entry(signature: str) -> Callable[[Any], Any]:
    """Compile a kernel now, or load it.

    Numba keeps it beside the source or in the user's cache folder, and writes there atomically.
    Where neither can be written, it goes to a private temporary folder, or is not kept.
    """

    def decorate(function: Any) -> Any:
        with suppress(RuntimeError, OSError):
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
        with suppress(RuntimeError, OSError):
            numba.config.CACHE_DIR = str(_private_folder())
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
        return numba.njit(signature, **_OPTIONS)(function)

    return decorate


def _private_folder() -> Path:
    """A folder that only this user can write to, since what it holds will be run."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir(), f"unmix-cli-kernels-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if os.name == "posix" and (status.st_uid != user or status.st_mode & 0o077):
        raise PermissionError(f"{folder} is not private")
    return folder
