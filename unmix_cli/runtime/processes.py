"""Forked workers, for Linux. They inherit their task and its items, with any files that are open.

The parent puts the indices of items in one pipe, from which each worker takes the next when it is
free. Each worker answers through a socket of its own. Nobody else holds its end of that socket,
so the parent sees it close whenever the worker dies, even in the middle of an answer.
"""

import ctypes
import os
import pickle
import selectors
import signal
import socket
import struct
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, NoReturn

from unmix_cli.errors import UnmixError
from unmix_cli.runtime.signals import leave_signals_to_parent, released_on_signal

_SIGNAL_ON_PARENTS_DEATH = 1  # PR_SET_PDEATHSIG of prctl(2)
_NUMBER = struct.Struct("Q")  # an index or a length. A pipe passes so few bytes whole, with no lock


class _Answer(NamedTuple):
    position: int
    result: Any
    error: Exception | None


def map_in_processes(
    task: Callable[[Any], Any], items: Sequence[Any], count: int, most_in_flight: int
) -> Iterator[Any]:
    """Yield `task(item)` for each item, in order. The workers end with the generator, at once.

    They are forked when the first result is asked for. No output may have been written by then,
    or a worker's GDAL could flush its copy of the cached blocks.
    """
    with released_on_signal(_forked(partial(_answer, task, items), count)) as (orders, sockets):
        answers: dict[int, _Answer] = {}
        ordered = 0
        for position in range(len(items)):
            while ordered < min(position + most_in_flight, len(items)):
                os.write(orders, _NUMBER.pack(ordered))
                ordered += 1
            while position not in answers:
                answers.update(_wait_for_answers(sockets))
            _, result, error = answers.pop(position)
            if error is not None:
                raise error
            yield result


@contextmanager
def _forked(
    answer: Callable[[int], bytes], count: int
) -> Iterator[tuple[int, selectors.BaseSelector]]:
    """Start workers, and give the pipe that takes their orders and the sockets that they answer."""
    parent = os.getpid()
    workers: list[int] = []
    with ExitStack() as stack:
        orders_out, orders_in = os.pipe()
        stack.callback(os.close, orders_out)
        stack.callback(os.close, orders_in)
        sockets = stack.enter_context(selectors.PollSelector())
        try:
            for _ in range(count):
                parents_end, workers_end = socket.socketpair()
                sockets.register(stack.enter_context(parents_end), selectors.EVENT_READ)
                with workers_end:
                    worker = os.fork()
                    if worker == 0:
                        _work(answer, orders_out, workers_end, parent)
                workers.append(worker)
            yield orders_in, sockets
        finally:
            _kill(workers)  # a block can take minutes


def _kill(workers: list[int]) -> None:
    """Where SIGCHLD is ignored, the system does not keep a dead worker for us to wait for."""
    for worker in workers:
        with suppress(ProcessLookupError):
            os.kill(worker, signal.SIGKILL)
    for worker in workers:
        with suppress(ChildProcessError):
            os.waitpid(worker, 0)


def _wait_for_answers(sockets: selectors.BaseSelector) -> Iterator[tuple[int, _Answer]]:
    """An answer from each worker that has one ready, with its item's position."""
    for ready, _ in sockets.select():
        (length,) = _NUMBER.unpack(_receive(ready.fileobj, _NUMBER.size))
        answer = pickle.loads(_receive(ready.fileobj, length))
        yield answer.position, answer


def _receive(connection: Any, length: int) -> bytes:
    parts = []
    while length:
        part = connection.recv(length, socket.MSG_WAITALL)
        if not part:
            raise UnmixError("a worker was killed, probably for lack of memory. Lower --jobs.")
        parts.append(part)
        length -= len(part)
    return b"".join(parts)


def _work(
    answer: Callable[[int], bytes], orders: int, connection: socket.socket, parent: int
) -> NoReturn:
    """A worker's whole life. It never outlives its parent, of whose lock it holds a copy."""
    try:
        leave_signals_to_parent()
        ctypes.CDLL(None).prctl(_SIGNAL_ON_PARENTS_DEATH, signal.SIGKILL)
        if os.getppid() == parent:
            # A thread does the sending, so that work goes on while the parent is busy writing.
            outbox: SimpleQueue[bytes] = SimpleQueue()
            threading.Thread(target=_send, args=(outbox, connection)).start()
            while True:
                (position,) = _NUMBER.unpack(os.read(orders, _NUMBER.size))
                outbox.put(answer(position))
    finally:
        os._exit(1)


def _send(outbox: SimpleQueue[bytes], connection: socket.socket) -> NoReturn:
    try:
        while True:
            connection.sendall(outbox.get())
    finally:
        os._exit(1)  # or the parent would wait for an answer that never comes


def _answer(task: Callable[[Any], Any], items: Sequence[Any], position: int) -> bytes:
    """The message for the parent: the task's result for one item, or its error."""
    try:
        return _message(_Answer(position, task(items[position]), None))
    except Exception as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")  # `-v` shows it
        try:
            return _message(_Answer(position, None, error))
        except Exception:  # the error holds something that cannot be pickled
            return _message(_Answer(position, None, RuntimeError(repr(error))))


def _message(answer: _Answer) -> bytes:
    pickled = pickle.dumps(answer, pickle.HIGHEST_PROTOCOL)
    return _NUMBER.pack(len(pickled)) + pickled
