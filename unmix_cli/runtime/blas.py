"""Keep the linear algebra library on one thread."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy  # noqa: F401 (it loads the library that is looked for below)
from threadpoolctl import ThreadpoolController

# Listing the loaded libraries can deadlock with a thread that is loading another. On import, all
# of our own threads are still waiting for this module.
_THREAD_POOLS = ThreadpoolController()

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Blocks are the unit of parallel work, and results must not depend on the core count.

    The limit holds for the whole process, so it is lifted when the last of several threads leaves.
    """
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_THREAD_POOLS.limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
