"""The workers of one machine."""

import gzip
import os
import pickle
import signal
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from cube_files import read_cube, write_tiff
from runtime.processes import contents, started, wait_until

from unmix_cli.errors import InputError, UnmixError
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.jobs.windows import WindowTask
from unmix_cli.runtime.cores import available_cores
from unmix_cli.runtime.workers import LocalWorkers, Threads
from unmix_cli.scene import Window

forks = pytest.mark.skipif(
    sys.platform != "linux" or available_cores() < 2, reason="needs Linux and two cores"
)


def laborious(function):
    function.holds_interpreter = True
    return function


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs CPU affinity")
def test_threads_are_bound_to_no_core():
    cores = os.sched_getaffinity(0)
    assert list(Threads(len(cores)).map(os.sched_getaffinity, [0] * 9)) == [cores] * 9


@pytest.mark.parametrize(("blocks", "most"), [(2, 2), (300, max(6, available_cores()))])
def test_no_more_threads_than_blocks_or_than_can_help(blocks, most):
    def identity(_):
        threading.Event().wait(0.002)
        return threading.get_ident()

    assert len(set(Threads(1000).map(identity, range(blocks)))) <= most


@forks
def test_a_laborious_task_runs_in_other_processes_in_order():
    found = list(LocalWorkers(2).map(laborious(lambda item: (item, os.getpid())), range(20)))
    assert [item for item, _ in found] == list(range(20))
    assert os.getpid() not in {process for _, process in found}


@forks
def test_large_results_arrive_whole():
    def fill(value):
        return np.full(20_000_000, value, np.uint8)

    for value, result in enumerate(LocalWorkers(2).map(laborious(fill), range(3))):
        assert result.shape == (20_000_000,) and result.min() == result.max() == value


@forks
def test_processes_run_only_a_few_items_ahead_of_a_slow_one():
    def note_start(item):
        Path(f"started-{item}").touch()
        if item == 0:
            wait_until(Path("started-3").exists)
            threading.Event().wait(0.1)
        return len(list(Path().glob("started-*")))

    with closing(LocalWorkers(2).map(laborious(note_start), range(50))) as results:
        assert next(results) == 4


@forks
def test_an_error_in_a_process_comes_in_its_turn_with_its_traceback():
    def refuse_two(item):
        if item == 2:
            raise InputError("a bad block")
        return item

    results = LocalWorkers(2).map(laborious(refuse_two), range(9))
    assert [next(results), next(results)] == [0, 1]
    with pytest.raises(InputError) as caught:
        next(results)
    assert str(caught.value) == "a bad block"
    assert "refuse_two" in caught.value.__notes__[0]


@forks
def test_a_killed_process_is_an_error():
    with pytest.raises(UnmixError, match="worker was killed"):
        list(LocalWorkers(2).map(laborious(lambda _: os.kill(os.getpid(), 9)), range(4)))


@forks
@pytest.mark.parametrize("fast", "01")
@pytest.mark.parametrize("options", ["-e library.csv", "-k 3"])
def test_processes_give_the_maps_of_one_thread(call, add_cube, monkeypatch, options, fast):
    monkeypatch.setenv("UNMIX_CLI_FAST", fast)
    monkeypatch.setattr(WindowTask, "holds_interpreter", True)
    values = read_cube(add_cube("large", (300, 250))).astype("f4")
    write_tiff(Path(), values, name="packed", compress="lzw")
    for jobs in (1, 2):
        call(f"unmix packed.tif {options} -o out{jobs} -j {jobs} --co COMPRESS=DEFLATE")
    assert contents("out1") == contents("out2")


@forks
def test_processes_end_with_a_run_that_is_killed(call, add_cube):
    add_cube("large", (800, 800))
    line = "unmix large.img -e library.csv -o out -j 2 --model gbm --solver gradient"
    with started(line, without="numba") as run:
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children")
        wait_until(lambda: len(children.read_text().split()) == 2)
        workers = children.read_text().split()
        run.send(signal.SIGKILL)
        assert run.wait() == -signal.SIGKILL
        wait_until(lambda: not any(Path(f"/proc/{worker}/cwd").exists() for worker in workers))
    call("unmix scene.img -e library.csv -o out")


def test_a_workers_copies_of_a_gzipped_cube_unpack_it_once():
    expected = read_cube(Path("scene.img"))
    Path("scene.img").write_bytes(gzip.compress(Path("scene.img").read_bytes()))
    with open_cube(Path("scene.img")) as cube:
        sent = pickle.dumps(cube)
    pickle.loads(sent).read(Window(0, 0, 1, 10))
    Path("scene.img").unlink()
    np.testing.assert_array_equal(pickle.loads(sent).read(Window(5, 0, 1, 10))[0], expected[5])
