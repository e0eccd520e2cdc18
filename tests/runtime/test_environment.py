"""Under cron, on a terminal, in a container and without the extras."""

import os
import pty
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

import pytest
from runtime.processes import PROGRAM, finished

from unmix_cli.runtime.cores import available_cores
from unmix_cli.runtime.workers import Threads

UNMIX = "unmix scene.img -e library.csv -o out"


@pytest.mark.parametrize(
    "line", [f"{UNMIX} --report", "simulate -o out", "extract scene.img -k 3 -o out.csv"]
)
def test_quiet_run_prints_nothing_in_an_empty_environment(line):
    done = subprocess.run(
        [*PROGRAM, *line.split(), "-q"],
        env={},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        start_new_session=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert list(Path().glob("out*"))


def on_a_terminal(line):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with (
        subprocess.Popen([*PROGRAM, *line.split()], stderr=terminal),
        open(screen, "rb", 0) as file,
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux's way to say that the other end has closed
            while chunk := file.read(4096):
                shown += chunk
    return shown.decode()


def test_progress_bar_needs_a_terminal_and_no_quiet(call):
    assert "%|" in on_a_terminal(UNMIX)
    assert on_a_terminal(f"{UNMIX} -q") == ""
    assert "%|" not in call(UNMIX).output


def test_closed_log_does_not_cost_the_result():
    with subprocess.Popen([*PROGRAM, *UNMIX.split()], stderr=subprocess.PIPE) as process:
        process.stderr.close()
    assert Path("out/run.json").exists()


@pytest.mark.parametrize(
    ("option", "module", "extra"),
    [("--report", "matplotlib", "plot"), ("--scheduler 127.0.0.1:0", "distributed", "cluster")],
)
def test_missing_extra_is_reported_before_any_work(option, module, extra):
    status, output = finished(f"unmix missing.img -o out {option}", without=module)
    assert status == 1
    assert f"`{extra}` extra" in output


V1_PERIOD = {"cpu/job/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {"cpu.max": "100000 100000\n"}, 1),
        ("0::/", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/", {"cpu.max": "max 100000\n"}, None),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "20000 100000"}, 1),
        ("0::/a", {"other/cpu.max": "100000 100000"}, None),
        ("0::/seen/only/by/the/host", {"cpu.max": "100000 100000"}, 1),
        ("3:cpu,cpuacct:/job\n0::/", V1_PERIOD | {"cpu/job/cpu.cfs_quota_us": "50000\n"}, 1),
        ("3:cpu,cpuacct:/job", V1_PERIOD | {"cpu/job/cpu.cfs_quota_us": "-1\n"}, None),
        ("3:cpuset:/job", V1_PERIOD | {"cpu/job/cpu.cfs_quota_us": "50000\n"}, None),
        ("nonsense", {}, None),
    ],
)
def test_control_group_quota_caps_the_cores(tmp_path, membership, files, quota):
    unlimited = available_cores(tmp_path)
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert available_cores(tmp_path) == min(unlimited, quota or unlimited)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_affinity_caps_the_cores():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert available_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_blocks_in_flight_are_bounded_and_come_back_in_order():
    items = iter(range(100))
    results = Threads(3).map(str, items)
    assert [next(results) for _ in range(10)] == list("0123456789")
    assert next(items) <= 10 + 2 * 3
