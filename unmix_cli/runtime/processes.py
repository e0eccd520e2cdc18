"""Forked workers, for Linux. They inherit their task, with any files that it has open."""

import ctypes
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from unmix_cli.errors import UnmixError

_SIGNAL_ON_PARENTS_DEATH = 1  # PR_SET_PDEATHSIG of prctl(2)
_task: Callable[[Any], Any]  # in a worker


@contextmanager
def forked(task: Callable[[Any], Any], count: int) -> Iterator[Callable[[Any], Future[Any]]]:
    """Give a function that submits an item to `task`. The workers end with the block, at once.

    They start with the first item. No output may have been written by then, or a worker's GDAL
    could flush its copy of the cached blocks.
    """
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        count, multiprocessing.get_context("fork"), _start, (task, os.getpid())
    )
    try:
        yield lambda item: pool.submit(_run, item)
        pool.shutdown()
    except BrokenExecutor as error:
        raise UnmixError(
            "a worker was killed, probably for lack of memory. Lower --jobs."
        ) from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # a block can take minutes
            worker.join()
        pool.shutdown(wait=False, cancel_futures=True)


def _start(task: Callable[[Any], Any], parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it: a worker holds a copy of its lock."""
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    ctypes.CDLL(None).prctl(_SIGNAL_ON_PARENTS_DEATH, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def _run(item: Any) -> Any:
    return _task(item)
