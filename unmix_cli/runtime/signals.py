"""End the program promptly and tidily on SIGTERM, Ctrl-C or a hang-up.

No exception is raised for a signal, since a finaliser or a library could swallow it, and it could
strike in the middle of a clean-up. Instead, whatever must not be left behind is held through
`released_on_signal`. A signal releases those things and ends the process where it stands.

Python runs a handler only once the main thread is back from native code, such as a compiler or
GDAL. So a second thread waits for signals too, and the first of the two to notice does the work.
"""

import atexit
import os
import select
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import TypeVar

Resource = TypeVar("Resource")

_STDERR = 2

_lock = threading.RLock()  # held during an uninterrupted step, and for good by the thread that ends
_open_steps = 0  # how many uninterrupted steps the lock's holder is within
_is_signalled = False
_held: list[ExitStack] = []


def end_on_signals() -> None:
    """Take over the signals, for the rest of the program's life. The Python API never does.

    On Windows, Ctrl-C stays an exception: files must be closed there before they can be removed.
    """
    if sys.platform == "win32":
        return
    # `nohup` and a shell's background jobs start a program with these two ignored, on purpose.
    optional = (signal.SIGINT, signal.SIGHUP)
    numbers = [number for number in optional if signal.getsignal(number) != signal.SIG_IGN]
    numbers.append(signal.SIGTERM)
    for number in numbers:
        signal.signal(number, lambda number, frame: _end())
        # As the interpreter shuts down, it would let a signal kill a run that has finished.
        atexit.register(signal.signal, number, signal.SIG_IGN)
    reading_end, writing_end = os.pipe()
    os.set_blocking(writing_end, False)
    signal.set_wakeup_fd(writing_end, warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(reading_end, numbers), daemon=True).start()


def leave_signals_to_parent() -> None:
    """For a forked worker. A terminal signals the parent too, which then ends its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.set_wakeup_fd(-1)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Let a signal wait until this short step is over."""
    global _open_steps
    with _lock:
        _open_steps += 1
        try:
            yield
        finally:
            _open_steps -= 1
            if _is_signalled:
                _end()


@contextmanager
def released_on_signal(manager: AbstractContextManager[Resource]) -> Iterator[Resource]:
    """As `with manager`, but a signal leaves it too, and never cuts into entering or leaving it.

    The manager is not told of exceptions, and may be left from another thread.
    """
    stack = ExitStack()
    with uninterrupted():
        resource = stack.enter_context(manager)
        _held.append(stack)
    try:
        yield resource
    finally:
        with uninterrupted():
            _held.remove(stack)
            stack.close()


def is_ending() -> bool:
    """Whether a signal has come, so that the program ends with the current step."""
    return _is_signalled


def _watch(wakeups: int, numbers: list[signal.Signals]) -> None:
    """Python writes each signal's number to this pipe, whatever the main thread is doing."""
    while os.read(wakeups, 1)[0] not in numbers:
        pass
    _end()


def _end() -> None:
    """Release what is held, latest first, and exit. Within a step, leave that to the step's end."""
    global _is_signalled, _open_steps
    _is_signalled = True
    with _lock:
        if _open_steps:
            return
        _open_steps += 1  # so that a second signal changes nothing
        try:
            for stack in reversed(_held):
                with suppress(Exception):  # the others must still be released
                    stack.close()
            _say_interrupted()
        finally:
            os._exit(1)


def _say_interrupted() -> None:
    """Write past `logging`, whose locks the halted thread may hold, and never to a full pipe."""
    _, writable, _ = select.select([], [_STDERR], [], 0)
    if writable:
        past_progress_bar = b"\n" if os.isatty(_STDERR) else b""
        os.write(_STDERR, past_progress_bar + b"Error: interrupted\n")
