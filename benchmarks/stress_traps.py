"""Run the program with a trap that strikes at one chosen moment. `stress.py` starts this script.

    python -P stress_traps.py TRAP SIGNAL CHANCE ARGUMENT...

CHANCE, from 0 to 1, picks among a trap's occasions. The trap says on stdout when it has sprung.
Only the standard library is imported here, so that the program's own imports can be struck.
"""

import hashlib
import os
import runpy
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

FOLDER_CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir")
RENAMES = 9  # a rerun makes at least so many as it exchanges two results
LARGE_RESULT_BYTES = 30 * 2**20  # far more than a pipe or a socket holds
SENDING_SECONDS = 0.5  # enough to pickle that, and to begin sending it
WORKER_SECONDS = 0.3  # about the life of a worker in the run that is struck


def announce() -> None:
    os.write(1, b"sprung\n")


def strike(number: int) -> None:
    announce()
    os.kill(os.getpid(), number)


def on_event(events: tuple[str, ...], subject: str, act: Callable[[], Any], skip: int = 0) -> None:
    """Act once, before one of these audit events whose first argument holds the subject."""
    program, remaining = os.getpid(), skip + 1

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        nonlocal remaining
        if event in events and subject in str(arguments[0]) and os.getpid() == program:
            remaining -= 1
            if remaining == 0:
                act()

    sys.addaudithook(hook)


def once_staging(act: Callable[[], Any]) -> None:
    """Act when the run holds its lock and its staging folder."""
    on_event(("open",), ".new/endmembers.csv", act)


def around_tasks(wrapper: Callable[..., Any]) -> None:
    """Have the workers call `wrapper(solve, window)` in place of `solve(window)`."""

    def wrap() -> None:
        task = sys.modules["unmix_cli.jobs.windows"].WindowTask
        solve = task.__call__
        task.__call__ = lambda self, window: wrapper(solve.__get__(self), window)

    os.register_at_fork(after_in_child=wrap)


def first_import(number: int, chance: float) -> None:
    on_event(("import",), "click", lambda: strike(number))


def later_import(number: int, chance: float) -> None:
    on_event(("import",), "numpy", lambda: strike(number), skip=int(50 * chance))


def forking(number: int, chance: float) -> None:
    """Python drops any exception that is raised in a hook of `fork`."""
    os.register_at_fork(after_in_parent=lambda: strike(number))


def kernels_loading(number: int, chance: float) -> None:
    on_event(("ctypes.dlopen",), "llvmlite", lambda: strike(number))


def finaliser(number: int, chance: float) -> None:
    class Garbage:
        def __del__(self) -> None:
            strike(number)
            time.sleep(0.01)  # so that the handler runs in here

    once_staging(Garbage)


def native_code(number: int, chance: float) -> None:
    def compute_for_an_hour() -> None:
        threading.Timer(0.1, strike, [number]).start()
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 256)

    once_staging(compute_for_an_hour)


def locking(number: int, chance: float) -> None:
    on_event(("fcntl.flock",), "", lambda: strike(number))


def publishing(number: int, chance: float) -> None:
    on_event(("os.rename",), "", lambda: strike(number), skip=int(RENAMES * chance))


def cleaning_up(number: int, chance: float) -> None:
    """One signal ends the run, and another comes before each later change to the folder."""

    def strike_again(event: str, arguments: tuple[Any, ...]) -> None:
        if event in FOLDER_CHANGES:
            os.kill(os.getpid(), number)

    def strike_first() -> None:
        sys.addaudithook(strike_again)
        strike(number)

    once_staging(strike_first)


def start(number: int, chance: float) -> None:
    """Only say that the program has started. The signal comes from outside."""
    on_event(("import",), "click", announce)


def compiling(number: int, chance: float) -> None:
    """Only say that the kernels are about to be compiled. The signal comes from outside."""
    on_event(("import",), "numba", announce)


def worker_forked(number: int, chance: float) -> None:
    os.register_at_fork(after_in_child=lambda: strike(signal.SIGKILL))


def worker_computing(number: int, chance: float) -> None:
    """The first block never ends, and the worker of the second dies."""

    def wait_or_die(solve: Callable[[Any], Any], window: Any) -> None:
        if window.row or window.col:
            strike(signal.SIGKILL)
        threading.Event().wait()

    around_tasks(wait_or_die)


def worker_sending(number: int, chance: float) -> None:
    """The parent is halted until a worker is in the middle of a large result, and dies there."""
    program = os.getpid()

    def die() -> None:
        os.kill(program, signal.SIGCONT)
        strike(signal.SIGKILL)

    def solve_and_die(solve: Callable[[Any], Any], window: Any) -> Any:
        if window.row or window.col:
            threading.Event().wait()
        solved = solve(window)
        solved.padding = bytes(LARGE_RESULT_BYTES)
        os.kill(program, signal.SIGSTOP)
        threading.Timer(SENDING_SECONDS, die).start()
        return solved

    around_tasks(solve_and_die)


def worker_at_random(number: int, chance: float) -> None:
    """The alarm has no handler, so it kills a worker wherever that is."""

    def set_alarm() -> None:
        announce()
        signal.setitimer(signal.ITIMER_REAL, 0.001 + chance * WORKER_SECONDS)

    os.register_at_fork(after_in_child=set_alarm)


if __name__ == "__main__":
    trap, number, chance, *sys.argv[1:] = sys.argv[1:]
    # A background job inherits these two as ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    globals()[trap](int(number), float(chance))
    runpy.run_module("unmix_cli", run_name="__main__")
