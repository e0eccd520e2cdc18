"""Look for crashes, hangs and damaged results under threads, signals and killed workers.

    python -m benchmarks.stress [--rounds 200] [--seed 0]

Each round is a fresh process. In the first half, eight threads call the Python API at once. In the
second, the command is signalled or loses a worker while it replaces an earlier result. It needs
Linux, two cores and the `fast` extra, and exits with 1 if any round goes wrong.
"""

import argparse
import json
import os
import random
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import unmix_cli

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
# A struck run ends in a fraction of a second. This is what a busy machine may make of that; a run
# that misses its signal never ends, or ends with the wrong status.
PROMPT_SECONDS = 10
HANG_SECONDS = 300  # for all else, which includes compiling the kernels
COLD_EVERY = 70  # rounds of the API. Compiling is too slow to be done in each
COMPILING_SECONDS = 10  # a signal within this time of Numba's import finds it still at work

UNMIX = "unmix scene/cube.tif -e scene/truth/endmembers.csv -q -j 2"
RERUN = f"{UNMIX} --model gbm"  # laborious enough for forked workers
INTERRUPTED = "Error: interrupted\n"
WORKER_KILLED = "Error: a worker was killed, probably for lack of memory. Lower --jobs.\n"

API_CALLS = """
import hashlib, sys, threading
from concurrent.futures import ThreadPoolExecutor
import unmix_cli

threads, models = int(sys.argv[1]), sys.argv[2:]
cube, truth = unmix_cli.simulate(size=(20, 30), count=4)
all_ready = threading.Barrier(threads)

def unmix(model):
    all_ready.wait()
    result = unmix_cli.unmix(cube, truth.endmembers, model=model)
    return result.details["fit"]["engine"], hashlib.sha256(result.abundances.tobytes()).hexdigest()

with ThreadPoolExecutor(threads) as pool:
    for engine, digest in pool.map(unmix, models):
        print(engine, digest)
"""
API_MODELS, API_THREADS = ("lmm", "ppnmm", "gbm", "fm"), 8


@dataclass(frozen=True)
class Moment:
    """When a run is struck, and how it must end.

    Attributes:
        trap: the name of a function in `stress_traps.py`.
        may_finish: the blow may come too late, and the run then succeeds.
        is_from_outside: the signal is sent from here, at a random time after the trap has sprung.
    """

    trap: str
    message: str = INTERRUPTED
    uses_kernels: bool = False
    has_empty_cache: bool = False
    may_finish: bool = False
    is_from_outside: bool = False


CHOSEN_MOMENTS = (
    Moment("first_import"),
    Moment("later_import"),
    Moment("locking"),
    Moment("kernels_loading", uses_kernels=True),
    Moment("finaliser"),
    Moment("native_code"),
    Moment("forking"),
    Moment("publishing"),
    Moment("cleaning_up"),
    Moment("worker_forked", message=WORKER_KILLED),
    Moment("worker_computing", message=WORKER_KILLED),
    Moment("worker_sending", WORKER_KILLED),
)
COMPILING = Moment("compiling", uses_kernels=True, has_empty_cache=True, is_from_outside=True)
RANDOM_MOMENTS = (
    Moment("start", may_finish=True, is_from_outside=True),
    Moment("worker_at_random", WORKER_KILLED, may_finish=True),
)


class Stress:
    """A scene and its undisturbed results in a folder. Each round returns what went wrong in it."""

    def __init__(self, folder: Path, package: Path = Path(unmix_cli.__file__).parent) -> None:
        self._folder, self._package = folder, package
        self._api_results: dict[str, str] = {}
        self._run("simulate -o scene --size 360x360 --model gbm -q")
        self._run(f"{UNMIX} --model fm -o old")
        start = time.monotonic()
        self._run(f"{RERUN} -o new")
        self._rerun_seconds = time.monotonic() - start
        self._old, self._new = _contents(folder / "old"), _contents(folder / "new")

    def call_api(self, rng: random.Random, has_empty_cache: bool = False) -> list[str]:
        """Eight threads must get what one thread gets, and from the kernels."""
        if not self._api_results:
            alone = self._call_api(1, list(API_MODELS), has_empty_cache=False)
            alone.check_returncode()
            self._api_results = dict(zip(API_MODELS, alone.stdout.splitlines(), strict=True))
        models = rng.choices(API_MODELS, k=API_THREADS)
        try:
            run = self._call_api(API_THREADS, models, has_empty_cache)
        except subprocess.TimeoutExpired:
            return ["it hangs"]
        if run.returncode:
            return [f"status {run.returncode}: {run.stderr}"]
        if run.stdout.splitlines() != [self._api_results[model] for model in models]:
            return ["the abundances are not those of one thread"]
        return ["the kernels were not used"] if "numpy" in run.stdout else []

    def strike(self, moment: Moment, number: signal.Signals, rng: random.Random) -> list[str]:
        """The run must end promptly, say why, and leave one whole result and nothing else."""
        shutil.rmtree(self._folder / "out", ignore_errors=True)
        shutil.copytree(self._folder / "old", self._folder / "out")
        chance = rng.random()
        with self._trapped(moment, number, chance) as run:
            has_spoken = select.select([run.stdout], [], [], HANG_SECONDS)[0]
            if not (has_spoken and run.stdout.readline()):
                return ["the trap did not spring"]
            if moment.is_from_outside:
                span = COMPILING_SECONDS if moment.has_empty_cache else self._rerun_seconds
                time.sleep(chance * span)
                send = rng.choice([os.kill, os.killpg])  # a terminal signals the workers too
                send(run.pid, number)
            try:
                run.wait(PROMPT_SECONDS)
            except subprocess.TimeoutExpired:
                return [f"it is still running after {PROMPT_SECONDS} s"]
            if _has_processes(run.pid):
                return ["a worker has outlived the run"]
            return self._judge(moment, run.returncode, run.stderr.read())

    def _judge(self, moment: Moment, status: int, messages: str) -> list[str]:
        endings, results = [(1, moment.message)], [self._old]
        if moment.may_finish:
            endings.append((0, ""))
            results = [self._new] if status == 0 else [self._old, self._new]
        faults = []
        if (status, messages) not in endings:
            faults.append(f"status {status}: {messages!r}")
        if (found := _contents(self._folder / "out")) not in results:
            faults.append(f"the folder is not as it should be: {sorted(found)}")
        return faults

    @contextmanager
    def _trapped(self, moment: Moment, number: int, chance: float) -> Iterator[subprocess.Popen]:
        """The run, in a process group of its own, of which nothing is left afterwards."""
        script = Path(__file__).with_name("stress_traps.py")
        trap = [sys.executable, "-P", str(script), moment.trap, str(int(number)), str(chance)]
        with subprocess.Popen(
            [*trap, *RERUN.split(), "-o", "out"],
            cwd=self._folder,
            env=self._environment(moment.uses_kernels, moment.has_empty_cache),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as run:
            try:
                yield run
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(run.pid, signal.SIGKILL)

    def _call_api(
        self, threads: int, models: list[str], has_empty_cache: bool
    ) -> subprocess.CompletedProcess:
        return subprocess.run(
            [sys.executable, "-c", API_CALLS, str(threads), *models],
            cwd=self._folder,
            env=self._environment(True, has_empty_cache),
            capture_output=True,
            text=True,
            timeout=HANG_SECONDS,
        )

    def _run(self, command: str) -> None:
        program = [sys.executable, "-m", "unmix_cli", *command.split()]
        subprocess.run(program, cwd=self._folder, env=self._environment(False, False), check=True)

    def _environment(self, uses_kernels: bool, has_empty_cache: bool) -> dict[str, str]:
        """Machine code is cached beside the source, so an empty cache takes a copy of that."""
        settings = {"PYTHONPATH": self._package.parent, "UNMIX_CLI_FAST": int(uses_kernels)}
        if has_empty_cache:
            fresh = Path(tempfile.mkdtemp(dir=self._folder))
            without_caches = shutil.ignore_patterns("__pycache__")
            shutil.copytree(self._package, fresh / "unmix_cli", ignore=without_caches)
            settings |= {"PYTHONPATH": fresh, "XDG_CACHE_HOME": fresh, "TMPDIR": fresh}
        return os.environ | {name: str(value) for name, value in settings.items()}


def _contents(folder: Path) -> dict[str, object]:
    """All that is in a result folder, hidden or not. Of `run.json`, what no clock changes."""
    found: dict[str, object] = {}
    for path in folder.iterdir():
        if path.name == "run.json":
            record = json.loads(path.read_bytes())
            found[path.name] = record["model"], record["files"]
        else:
            found[path.name] = path.read_bytes() if path.is_file() else None
    return found


def _has_processes(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except ProcessLookupError:
        return False
    return True


def _rounds(stress: Stress, count: int, rng: random.Random) -> Iterator[tuple[str, list[str]]]:
    """Each round's kind and faults. Chosen and random moments take turns."""
    for index in range(count):
        is_cold = index % COLD_EVERY == 0
        yield f"API, {'empty' if is_cold else 'filled'} cache", stress.call_api(rng, is_cold)
    chosen = [*CHOSEN_MOMENTS, COMPILING]
    for index in range(count):
        moments = RANDOM_MOMENTS if index % 2 else chosen
        moment = moments[index // 2 % len(moments)]
        yield moment.trap, stress.strike(moment, rng.choice(SIGNALS), rng)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=200, help="of each half")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    tried, failed = Counter(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        stress = Stress(Path(folder))
        for kind, faults in _rounds(stress, options.rounds, random.Random(options.seed)):
            tried[kind] += 1
            if faults:
                failed[kind] += 1
                print(f"round {tried.total()}, {kind}: {'; '.join(faults)}", flush=True)
    for kind, count in tried.items():
        print(f"{kind:20} {count:4} rounds, {failed[kind]} failed")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
