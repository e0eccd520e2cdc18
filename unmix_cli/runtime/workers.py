"""Run one task over many windows, and hand the results back in order."""

import ctypes
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from unmix_cli.errors import UnmixError
from unmix_cli.runtime.cores import available_cores

Item = TypeVar("Item")
Output = TypeVar("Output")

# Threads beyond the cores only hide slow storage, and each holds a block in memory.
_MOST_BEYOND_CORES = 6
# One item that is worked on, and one whose result waits its turn. More would only cost memory.
IN_FLIGHT_PER_WORKER = 2


class WorkersLostError(UnmixError):
    """The workers can run nothing more, so the rest of a batch is not worth trying."""


class Workers(Protocol):
    @property
    def size(self) -> int:
        """How many tasks really run at once."""

    def map(
        self, task: Callable[[Item], Output], items: Iterable[Item], inputs: Iterable[Path] = ()
    ) -> Generator[Output, None, None]:
        """Yield `task(item)` for each item. Closing the generator abandons the rest.

        Items are small, such as windows, and may all be listed at once. Results may be large, and
        only a few are held. `inputs` are the files that the task reads, which must be the same for
        every worker.
        """


class Threads:
    """Threads of this process. NumPy and file reads release the interpreter while they work."""

    def __init__(self, jobs: int | None = None) -> None:
        cores = available_cores()
        self._jobs = min(jobs or cores, max(cores, _MOST_BEYOND_CORES))
        self.size = min(self._jobs, cores)

    def map(
        self, task: Callable[[Item], Output], items: Iterable[Item], inputs: Iterable[Path] = ()
    ) -> Generator[Output, None, None]:
        _keep_freed_memory()
        count, items = _count_up_to(self._jobs, items)
        if count <= 1:
            yield from map(task, items)
            return
        pool = ThreadPoolExecutor(count)
        try:
            futures = (pool.submit(task, item) for item in items)
            for future in kept_ahead(futures, IN_FLIGHT_PER_WORKER * count):
                yield future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # a block can take minutes


class LocalWorkers(Threads):
    """Threads, or on Linux forked processes for a task that says it `holds_interpreter`."""

    def map(
        self, task: Callable[[Item], Output], items: Iterable[Item], inputs: Iterable[Path] = ()
    ) -> Generator[Output, None, None]:
        count, items = _count_up_to(self.size, items)
        if count > 1 and sys.platform == "linux" and getattr(task, "holds_interpreter", False):
            from unmix_cli.runtime.processes import map_in_processes

            return_freed_memory()
            _keep_freed_memory()
            yield from map_in_processes(task, list(items), count, IN_FLIGHT_PER_WORKER * count)
        else:
            yield from super().map(task, items)


def _count_up_to(limit: int, items: Iterable[Item]) -> tuple[int, Iterator[Item]]:
    """How many items there are, or `limit` if more; and all of them, still lazily."""
    rest = iter(items)
    first = list(islice(rest, limit))
    return len(first), chain(first, rest)


def _keep_freed_memory() -> None:
    """Stop glibc from returning each block's arrays to the system, only to fault them in again.

    It raises its thresholds for that to the size of the largest array yet freed, up to 32 MiB.
    """
    np.empty(31 * 2**20, np.uint8)


def return_freed_memory() -> None:
    """Have glibc give back what a stage has freed, which the next one or a fork would add to."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def kept_ahead(futures: Iterator[Any], limit: int) -> Iterator[Any]:
    """Pass on lazily submitted futures, with at most `limit` of them in flight."""
    pending: deque[Any] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) >= limit:
            yield pending.popleft()
    while pending:
        yield pending.popleft()
