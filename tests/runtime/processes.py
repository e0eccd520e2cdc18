"""Run the program as a real process, cheaply: forked from a server that has imported it."""

import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

PROGRAM = [sys.executable, "-m", "unmix_cli"]
FOLDER_CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir")

_SERVER = multiprocessing.get_context("forkserver")
_PRELOADED = [
    "pytest",
    "numpy.random",
    "numpy.ma",
    "unmix_cli.cli.main",
    "unmix_cli.jobs.batch",
    "unmix_cli.jobs.extract",
    "unmix_cli.jobs.simulate",
    "unmix_cli.io.results.geotiff",
    "unmix_cli.extractors.vca",
]
assert all(map(find_spec, _PRELOADED))  # the server would pass over a missing one in silence
_SERVER.set_forkserver_preload(_PRELOADED)


class Process:
    """The program, started in the current folder.

    Args:
        trap: `(signal, n, audit events)`: it signals itself just before the n-th such event.
        file_limit: the size in bytes that no file of its own may pass.
        without: a module that it cannot import.
    """

    def __init__(self, command, log, trap=None, file_limit=None, without=None):
        self._log = log
        arguments = (command.split(), os.getcwd(), log, trap, file_limit, without)
        self._process = _SERVER.Process(target=_main, args=arguments)
        self._process.start()

    @property
    def pid(self):
        return self._process.pid

    def send(self, number):
        os.kill(self._process.pid, number)

    def resume(self):
        """Let it go on if it has stopped itself. True once it has ended."""
        if alive := self._process.is_alive():
            with suppress(ProcessLookupError):
                self.send(signal.SIGCONT)
        return not alive

    def wait(self):
        """The exit status, or minus the signal that ended it."""
        self._process.join(120)
        assert self._process.exitcode is not None, "the run hangs"
        return self._process.exitcode

    @property
    def output(self):
        return Path(self._log).read_text()

    def end(self):
        self._process.kill()
        self._process.join()


@contextmanager
def started(command, **conditions):
    with tempfile.NamedTemporaryFile() as log:
        process = Process(command, log.name, **conditions)
        try:
            yield process
        finally:
            process.end()


def finished(command, **conditions):
    """The exit status, and all that was printed."""
    with started(command, **conditions) as process:
        return process.wait(), process.output


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def contents(folder):
    """All that is under a folder, hidden or not. `run.json` holds times, so it is only noted."""
    return {
        path.relative_to(folder).as_posix(): (
            None if path.is_dir() or path.name == "run.json" else path.read_bytes()
        )
        for path in Path(folder).rglob("*")
    }


def visible(found):
    return {name: data for name, data in found.items() if "/." not in f"/{name}"}


def _main(arguments, folder, log, trap, file_limit, without):
    from unmix_cli.__main__ import main

    os.chdir(folder)
    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # and `nohup` has this one ignored
    sys.dont_write_bytecode = True
    if file_limit is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
    if without is not None:
        sys.modules[without] = None
    if trap is not None:
        _set_trap(*trap)
    sys.argv[1:] = arguments
    main()


def _set_trap(number, countdown, events):
    def hook(event, _):
        nonlocal countdown
        if event in events:
            countdown -= 1
            if countdown == 0:
                os.kill(os.getpid(), number)

    sys.addaudithook(hook)
