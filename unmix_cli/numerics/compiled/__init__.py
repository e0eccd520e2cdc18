"""The one switch for the optional Numba kernels. NumPy is the reference, and complete without them.

Code that has a kernel asks `kernels()`, and runs its NumPy version if that is None.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

log = logging.getLogger(__name__)

SWITCH = "UNMIX_CLI_FAST"  # in the environment: 0 for never, 1 for always
_WORTH_SECONDS = 3.0  # to be saved on one core. Loading the kernels takes over one
# With fewer endmembers NumPy's operations across pixels do well, and a kernel saves ever less.
_FULL_GAIN_COUNT = 8

_in_use: ContextVar[Any] = ContextVar("kernels", default=None)


def kernels() -> Any:
    """The module of kernels, if this thread is to use them."""
    return _in_use.get()


def is_installed() -> bool:
    return find_spec("numba") is not None


def are_worthwhile(numpy_seconds: float, n_endmembers: int) -> bool:
    """Whether to use the kernels for a job of this size. If so, they have been loaded."""
    saved = numpy_seconds * min(1, n_endmembers / _FULL_GAIN_COUNT) ** 2
    wanted = {"0": False, "1": True}.get(os.environ.get(SWITCH, ""), saved > _WORTH_SECONDS)
    return wanted and _load() is not None


@contextmanager
def using(wanted: bool) -> Iterator[None]:
    """Let this thread use the kernels meanwhile, if they are wanted and can be had."""
    token = _in_use.set(_load() if wanted else None)
    try:
        yield
    finally:
        _in_use.reset(token)


@cache
def _load() -> Any:
    if not is_installed():
        return None
    try:
        return import_module(f"{__name__}.entries")
    except Exception as error:  # Numba is at odds with this NumPy, or its cache is damaged
        log.warning("the `fast` extra does not load, so NumPy does the work: %s", error)
        return None
