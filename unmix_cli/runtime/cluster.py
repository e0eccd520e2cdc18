"""Send block tasks to a Dask cluster. Workers read their own windows from shared storage."""

import asyncio
import hashlib
import logging
import pickle
import re
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from unmix_cli import __version__
from unmix_cli.errors import InputError, OptionError, UnmixError
from unmix_cli.extras import require_extra
from unmix_cli.runtime.blas import single_threaded_blas
from unmix_cli.runtime.ownership import stamp
from unmix_cli.runtime.workers import (
    IN_FLIGHT_PER_WORKER,
    Item,
    Output,
    WorkersLostError,
    kept_ahead,
)

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 4
_POLL_SECONDS = 2
_PATIENCE_SECONDS = 60  # with a scheduler that is silent or has no worker
_RUNS, _RUN_BYTES = 1024, 4096  # what is compared of a file: all of it, up to 4 MB


@contextmanager
def connect(address: str, jobs: int | None) -> Iterator["Cluster"]:
    malformed = OptionError(f"--scheduler {address!r} is no address such as tcp://HOST:8786")
    if not re.fullmatch(r"(\w+://)?[^/\s]+:\d{1,5}/?", address):
        raise malformed
    require_extra("cluster", "distributed", "--scheduler")
    from distributed import Client

    for name in ("distributed", "distributed.client"):  # failures come back as errors
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_SECONDS))
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise malformed from error
    except (OSError, RuntimeError, TypeError) as error:
        raise UnmixError(
            f"no Dask scheduler answers at {address}. "
            "Start one with `dask scheduler`, or leave out --scheduler."
        ) from error
    with client:
        yield Cluster(client, address, jobs)


async def _greet(address: str) -> None:
    """Dask's client would wait for ever on a port that accepts and then says nothing."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
        if (await peer.identity())["type"] != "Scheduler":
            raise ConnectionError("this is a worker's address")


class Cluster:
    """Dask's scheduler places the tasks, and runs again those of a worker that dies."""

    def __init__(self, client: Any, address: str, jobs: int | None) -> None:
        self._client, self._address, self._jobs = client, address, jobs

    @property
    def size(self) -> int:
        with suppress(CancelledError, OSError):  # `map` reports a cluster that has failed
            threads = self._client.nthreads(callback_timeout=_PATIENCE_SECONDS)
            return self._jobs or sum(threads.values()) or 1
        return 1

    def map(
        self, task: Callable[[Item], Output], items: Iterable[Item], inputs: Iterable[Path] = ()
    ) -> Generator[Output, None, None]:
        from distributed import KilledWorker

        submit = partial(self._client.submit, pure=False)
        prints = {path: _fingerprint(path, **stamp(path)) for path in inputs}
        try:
            threads = self._wait_for_threads()
            # A task rather than scattered data, so that it outlives the worker that holds it.
            shared = submit(bytes, pickle.dumps(task))
            futures = (
                submit(_run, __version__, prints, shared, pickle.dumps(item)) for item in items
            )
            for future in kept_ahead(futures, IN_FLIGHT_PER_WORKER * (self._jobs or threads)):
                yield self._result(future)
        except KilledWorker as error:
            raise UnmixError(
                "one block brought down several Dask workers. Raise their --memory-limit."
            ) from error
        except InputError as error:
            raise InputError(
                f"{error}\nThat was on a Dask worker, which needs the inputs at the same paths."
            ) from error
        except (CancelledError, OSError, ImportError) as error:
            reason = getattr(error, "reason", None) or str(error) or type(error).__name__
            cause = reason.partition("\n")[0].rstrip(".")
            raise WorkersLostError(
                f"the Dask cluster at {self._address} failed: {cause}.\n"
                f"Check that its scheduler and workers run, with unmix-cli {__version__} installed."
            ) from error

    def _result(self, future: Any) -> Any:
        while not future.done():
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_SECONDS)
            self._wait_for_threads()
        return future.result()

    def _wait_for_threads(self) -> int:
        """The number of the workers' threads, once there are any."""
        for waited in range(_PATIENCE_SECONDS):
            if workers := self._client.nthreads(callback_timeout=_PATIENCE_SECONDS):
                return int(sum(workers.values()))
            if not waited:
                log.info("waiting for a worker to join %s", self._address)
            time.sleep(1)
        raise WorkersLostError(
            f"the Dask scheduler at {self._address} has had no worker for "
            f"{_PATIENCE_SECONDS} s. Start one with `dask worker {self._address}`."
        )


def _run(version: str, prints: dict[Path, str], pickled_task: bytes, pickled_item: bytes) -> Any:
    """Run one task on a worker. Its files are open only meanwhile, as each call unpickles anew."""
    if version != __version__:
        raise ImportError(f"a worker has unmix-cli {__version__}")
    for path, expected in prints.items():
        if path.is_file() and _fingerprint(path, **stamp(path)) != expected:
            raise InputError(f"{path}: is another file there than here.")
    with single_threaded_blas():
        return pickle.loads(pickled_task)(pickle.loads(pickled_item))


@lru_cache(256)
def _fingerprint(path: Path, size: int, modified_ns: int) -> str:
    """A hash of a file's size and of runs all over it. A copy has the same, whatever its time."""
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for start in range(0, size, max(_RUN_BYTES, size // _RUNS)):
            file.seek(start)
            digest.update(file.read(_RUN_BYTES))
    return digest.hexdigest()
