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
# The kernels use Numba's private interfaces, so only these releases are taken: the lowest and the
# highest that CI tries. The `fast` extra of pyproject.toml says the same.
NUMBA_RELEASES = (0, 60), (0, 68)

_in_use: ContextVar[Any] = ContextVar("kernels", default=None)


def kernels() -> Any:
    """The module of kernels, if this thread is to use them."""
    return _in_use.get()


def is_installed() -> bool:
    return find_spec("numba") is not None


def choose(is_laborious: bool) -> bool:
    """Whether a job is to use the kernels. If so, they have been loaded."""
    wanted = {"0": False, "1": True}.get(os.environ.get(SWITCH, ""), is_laborious)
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
        _check_numba_release()
        entries = import_module(f"{__name__}.entries")
        entries.load()
        return entries
    except Exception as error:  # Numba is at odds with this NumPy
        log.warning("the `fast` extra does not load, so NumPy does the work: %s", error)
        return None


def _check_numba_release() -> None:
    from importlib.metadata import version

    lowest, highest = NUMBA_RELEASES
    installed = version("numba")
    if not lowest <= tuple(map(int, installed.split(".")[:2])) <= highest:
        supported = "{}.{} to {}.{}".format(*lowest, *highest)
        raise RuntimeError(f"it needs Numba {supported}, and {installed} is installed")
