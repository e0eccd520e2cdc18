"""Threads and a real Dask cluster on loopback give the same maps."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
from cube_files import read_cube, write_tiff
from runtime.processes import contents, started, wait_until
from spectra import MATERIALS, WAVELENGTHS, write_columns

from benchmarks.products import turned_lookup, write_emit

distributed = pytest.importorskip("distributed")

UNMIX = "unmix big.img -e library.csv -q"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """`dask scheduler` and two `dask worker`s, working in a folder other than the client's."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))
        self._workers = []

    def workers(self):
        """Two live workers, started where they are missing."""
        self._workers = [worker for worker in self._workers if worker.poll() is None]
        while len(self._workers) < 2:
            self._workers.append(self.add_worker(threads=1))
        self.client.wait_for_workers(2, timeout=120)
        return self._workers

    def add_worker(self, threads):
        return self._start("worker", self.address, f"--nthreads={threads}", "--no-nanny")

    def _start(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *LOOPBACK],
            cwd=self._folder,
            env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self._folder)},
            stderr=subprocess.DEVNULL,
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("dask"), stack)


@pytest.fixture
def cluster(running_cluster):
    running_cluster.workers()
    return running_cluster


@pytest.mark.parametrize(
    ("method", "shape"),
    [
        ("--model ppnmm", (250, 200)),
        ("--solver bayes --samples 40 --burn-in 10", (90, 100)),
        ("--model undu", (200, 180)),
    ],
)
def test_maps_do_not_depend_on_where_blocks_run(call, add_cube, cluster, method, shape):
    add_cube("big", shape)
    call(f"{UNMIX} {method} -o one --jobs 1")
    call(f"{UNMIX} {method} -o two --jobs 2")
    with distributed.get_task_stream(cluster.client) as stream:
        call(f"{UNMIX} {method} -o dask --scheduler {cluster.address}")
    assert sum(task["key"].startswith("_run") for task in stream.data) > 1
    assert contents("one") == contents("two") == contents("dask")


def test_a_new_worker_loads_the_kernels_in_eight_threads(call, add_cube, cluster, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setenv("UNMIX_CLI_FAST", "1")
    add_cube("big", (600, 500))
    call(f"{UNMIX} -o local")
    worker = cluster.add_worker(threads=8)
    try:
        cluster.client.wait_for_workers(3, timeout=120)
        call(f"{UNMIX} -o dask --scheduler {cluster.address}")
        assert worker.poll() is None  # Dask would hide its crash, by running the blocks elsewhere
    finally:
        worker.kill()
        wait_until(lambda: len(cluster.client.nthreads()) == 2)
    assert contents("dask") == contents("local")


def test_run_outlives_one_of_two_workers(call, add_cube, cluster):
    add_cube("big", (600, 500))
    call(f"{UNMIX} -o local")
    victim = cluster.workers()[0]
    wait_until(lambda: not any(cluster.client.has_what().values()))
    with started(f"{UNMIX} -o dask --scheduler {cluster.address}") as run:
        wait_until(lambda: all(cluster.client.has_what().values()))  # both are at work
        run.send(signal.SIGSTOP)  # so that it cannot end before the kill
        assert not Path("dask/run.json").exists()
        victim.kill()
        victim.wait()
        wait_until(lambda: len(cluster.client.nthreads()) == 1)
        run.send(signal.SIGCONT)
        assert (run.wait(), run.output) == (0, "")
    assert contents("dask") == contents("local")


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc")
def test_workers_keep_no_file_open_after_a_batch(call, add_cube, cluster, tmp_path):
    values = read_cube(Path("scene.img")).astype("f4")
    write_tiff(tmp_path, np.ones((12, 10, 1), "u1"), name="mask", compress="lzw")
    cubes = [add_cube(f"raw{k}").name for k in range(3)]
    cubes += [write_tiff(tmp_path, values, name=f"zip{k}", compress="lzw").name for k in range(3)]
    options = f"-e library.csv --mask mask.tif --scheduler {cluster.address}"
    assert "6 unmixed" in call(f"unmix {' '.join(cubes)} -o out/{{name}} {options}").stderr
    for worker in cluster.workers():
        held = [os.path.realpath(link) for link in Path(f"/proc/{worker.pid}/fd").iterdir()]
        assert [path for path in held if path.startswith(str(tmp_path))] == []


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs /proc")
def test_input_that_workers_cannot_see_is_explained(call, cluster):
    line = f"unmix /proc/self/cwd/scene.img -e library.csv -o out --scheduler {cluster.address}"
    assert "inputs at the same paths" in call(line, status=1).stderr


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs /proc")
def test_another_file_at_the_cubes_path_is_an_error_and_a_copy_is_not(call, cluster):
    """Each process finds its own working folder at this path."""
    line = f"unmix /proc/self/cwd/twin.img -e library.csv -o out --scheduler {cluster.address}"
    theirs = Path(f"/proc/{cluster.workers()[0].pid}/cwd")
    for folder in (Path(), theirs):
        for suffix in (".img", ".hdr"):
            (folder / f"twin{suffix}").write_bytes(Path(f"scene{suffix}").read_bytes())
    call(line)
    (theirs / "twin.img").write_bytes(Path("scene.img").read_bytes()[::-1])
    assert "twin.img: is another file" in call(line, status=1).stderr


def test_losing_the_scheduler_ends_the_batch(add_cube, tmp_path_factory):
    add_cube("big")
    with ExitStack() as stack:
        doomed = Cluster(tmp_path_factory.mktemp("dask"), stack)
        doomed.client.close()
        line = (
            f"unmix scene.img big.img -e library.csv -o out/{{name}} --scheduler {doomed.address}"
        )
        run = stack.enter_context(started(line))
        wait_until(lambda: "waiting for a worker" in run.output)
        doomed.scheduler.kill()
        assert run.wait() == 1
        assert "the Dask cluster at" in run.output
        assert run.output.endswith("1 not tried, 1 failed: scene.img\n")
        assert "Traceback" not in run.output
    assert not Path("out").exists()


def test_port_without_a_scheduler_is_one_clear_line(cluster):
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as silent:
        closed.bind(("127.0.0.1", 0))
        addresses = ["tcp://{}:{}".format(*port.getsockname()) for port in (closed, silent)]
        addresses.append(next(iter(cluster.client.nthreads())))  # a worker's
        with ExitStack() as stack:
            line = "unmix scene.img -o out --scheduler"
            runs = {own: stack.enter_context(started(f"{line} {own}")) for own in addresses}
            for address, run in runs.items():
                assert run.wait() == 1
                assert run.output.startswith(f"Error: no Dask scheduler answers at {address}.")
                assert run.output.count("\n") == 1
    assert not Path("out").exists()


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1", "127.0.0.1:port"])
def test_malformed_address_is_wrong_usage(run, address):
    assert (
        "no address"
        in run("unmix", "scene.img", "-o", "out", "--scheduler", address, status=2).stderr
    )


def test_products_stacks_areas_and_tables_go_to_workers(call, cluster):
    swath = np.random.default_rng(0).dirichlet(np.ones(3), (24, 20)) @ MATERIALS[:3]
    write_columns("known.csv", list("abc"), MATERIALS[:3])
    write_columns("table.csv", list("uvwxyz"), swath[0, :6])
    write_emit("emit.nc", swath, WAVELENGTHS, turned_lookup((24, 20)), compression="gzip")
    (
        write_tiff(Path(), swath[..., :90], name="near"),
        write_tiff(Path(), swath[..., 90:], name="far"),
    )
    rasterio.shutil.copy(write_tiff(Path(), swath, name="whole"), "whole.vrt", driver="VRT")
    box = "--bbox 61.503 36.49 61.51 36.496"
    for k, cube in enumerate(
        [f"emit.nc {box}", "near.tif far.tif --stack", "whole.vrt", "table.csv"]
    ):
        call(f"unmix {cube} -e known.csv -o here{k}")
        call(f"unmix {cube} -e known.csv -o dask{k} --scheduler {cluster.address}")
        assert contents(f"here{k}") == contents(f"dask{k}")


def test_a_corrected_model_goes_to_workers(call, cluster):
    truth = np.random.default_rng(0).dirichlet(np.ones(3), (24, 20))
    write_columns("known.csv", list("abc"), 0.9 * MATERIALS[:3])
    write_tiff(Path(), truth @ MATERIALS[:3], name="whole")
    write_tiff(Path(), truth, name="plots")
    line = "unmix whole.tif -e known.csv --reference plots.tif"
    call(f"{line} -o here")
    call(f"{line} -o dask --scheduler {cluster.address}")
    assert contents("here") == contents("dask")
