"""Whenever a run dies, the marker stands beside a whole result or not at all."""

import itertools
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from runtime.processes import (
    FOLDER_CHANGES,
    PROGRAM,
    contents,
    finished,
    started,
    visible,
    wait_until,
)

from unmix_cli.runtime import publish

UNMIX = "unmix scene.img -e library.csv -o out -q"
SIMULATE = "simulate -e library.csv -o out --size 12x10 -q"
EXTRACT = "extract scene.img --method vca -o out/found.sli -q"
# An earlier run, the one that replaces it, and their marker.
RERUNS = {
    "unmix": (f"{UNMIX} --model fm", f"{UNMIX} --model lmm --format envi", "run.json"),
    "simulate": (
        f"{SIMULATE} --model lmm --format envi",
        f"{SIMULATE} --model fm",
        "truth/run.json",
    ),
    "extract": (f"{EXTRACT} -k 2", f"{EXTRACT} -k 3", "found.sli"),
}
SIGNALS = [signal.SIGKILL, signal.SIGTERM, signal.SIGINT]


def results_of(call, earlier, later):
    """Leave the earlier result in `out`, and return both results."""
    call(later)
    new = contents("out")
    shutil.rmtree("out")
    call(earlier)
    return contents("out"), new


@pytest.mark.parametrize("number", SIGNALS, ids=lambda number: number.name)
@pytest.mark.parametrize("command", RERUNS)
def test_signal_before_each_change_to_the_folder(call, command, number):
    earlier, later, marker = RERUNS[command]
    old, new = results_of(call, earlier, later)
    outcomes = []
    # SIGKILL strikes at every step. The two that are handled share one path, and take turns.
    steps = itertools.count(*{signal.SIGTERM: (1, 3), signal.SIGINT: (2, 3)}.get(number, (1, 1)))
    for step in steps:
        status, output = finished(later, trap=(number, step, FOLDER_CHANGES))
        if status == 0:
            break
        assert status == (-number if number == signal.SIGKILL else 1)
        assert "Traceback" not in output
        found = visible(contents("out"))
        outcomes.append([visible(old), visible(new)].index(found) if marker in found else None)
        if number != signal.SIGKILL:
            assert contents("out") in (old, new)  # with no hidden file of the run's left
        call(earlier)  # other files than the dead run's, so that it cannot just overwrite them
        assert contents("out") == old
    assert contents("out") == new
    assert set(outcomes) == {0, None, 1} if number == signal.SIGKILL else None not in outcomes


@pytest.mark.parametrize("number", SIGNALS, ids=lambda number: number.name)
@pytest.mark.parametrize(
    ("earlier", "slow", "staged"),
    [
        (UNMIX, f"{UNMIX} --solver bayes --burn-in 100000000 -j 2", ".run.json.new/b.tif"),
        (SIMULATE, f"{SIMULATE} --size 8000x500 -j 2", "truth/.run.json.new/cube.tif"),
    ],
    ids=["unmix", "simulate"],
)
def test_signal_while_maps_are_written(call, earlier, slow, staged, number):
    call(earlier)
    old = contents("out")
    with started(slow) as process:
        wait_until(Path("out", staged).exists)
        process.send(number)
        ending = (-number, "") if number == signal.SIGKILL else (1, "Error: interrupted\n")
        assert (process.wait(), process.output) == ending
    assert visible(contents("out")) == old
    if number == signal.SIGKILL:
        assert contents("out") != old
        call(earlier)
    assert contents("out") == old


def test_interrupted_first_run_leaves_no_folder():
    status, _ = finished(UNMIX.replace("out", "out/deep"), trap=(signal.SIGTERM, 1, ["os.rename"]))
    assert status == 1
    assert not Path("out").exists()


def test_a_hang_up_is_ignored_under_nohup():
    command = ["nohup", *PROGRAM, *UNMIX.split()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
        wait_until(lambda: Path("out").exists() or run.poll() is not None)
        run.send_signal(signal.SIGHUP)
    assert run.returncode == 0
    assert Path("out/run.json").exists()


def test_staged_files_are_let_go_of_as_nfs_needs():
    with open("staged", "wb", buffering=0) as staged, open("other", "wb", buffering=0) as other:
        publish._let_go_of([Path("staged")])
        staged.write(b"late")
        other.write(b"late")
    assert (Path("staged").read_bytes(), Path("other").read_bytes()) == (b"", b"late")


def test_skipped_cube_is_cleared_of_debris(call):
    call(UNMIX)
    old = contents("out")
    finished(f"{UNMIX} --model lmm", trap=(signal.SIGKILL, 1, ["os.rename"]))
    assert contents("out") != old
    assert "up to date" in call(UNMIX.replace("-q", "--skip-existing")).stderr
    assert contents("out") == old


def test_half_published_result_is_not_evaluated(call):
    finished(UNMIX, trap=(signal.SIGKILL, 4, ["os.rename"]))
    assert Path("out/abundance.tif").exists()
    assert "interrupted" in call("evaluate out", status=1).stderr


def test_a_killed_report_leaves_the_result_its_marker(call):
    call(UNMIX)
    status, _ = finished("evaluate out --report", trap=(signal.SIGKILL, 2, ["os.rename"]))
    assert status == -signal.SIGKILL
    assert "up to date" in call(UNMIX.replace("-q", "--skip-existing")).stderr


def test_journal_beside_a_whole_result_removes_nothing(call):
    call(UNMIX)
    old = contents("out")
    Path("out/.run.json.journal").write_text('["abundance.tif"]')  # killed after the last rename
    call("evaluate out --report")
    Path("out/report.html").unlink()
    assert contents("out") == old


@pytest.mark.parametrize("limit", [8000, 100000])
@pytest.mark.parametrize("options", ["", "--co COMPRESS=DEFLATE", "--format envi"])
@pytest.mark.parametrize(
    ("earlier", "larger"),
    [(UNMIX, UNMIX.replace("scene", "big")), (SIMULATE, f"{SIMULATE} --size 120x120")],
    ids=["unmix", "simulate"],
)
def test_full_disk_keeps_the_old_result(call, add_cube, earlier, larger, options, limit):
    add_cube("big", (120, 120))
    call(earlier)
    old = contents("out")
    status, output = finished(f"{larger} {options}", file_limit=limit)
    assert status == 1
    assert re.match("Error: .*(cannot write the output|writing failed)", output.splitlines()[-1])
    assert contents("out") == old


@pytest.mark.parametrize(
    ("command", "limit"),
    [(f"{UNMIX} --format envi", 1500), (EXTRACT, 150), (EXTRACT.replace("sli", "csv"), 150)],
    ids=["run.json", "sli", "csv"],
)
def test_full_disk_at_a_small_file(call, command, limit):
    call(command)
    old = contents("out")
    status, output = finished(f"{command} --seed 1", file_limit=limit)
    assert status == 1
    assert "cannot write the output" in output
    assert contents("out") == old


@pytest.mark.parametrize("command", RERUNS)
def test_second_run_fails_while_the_first_holds_the_folder(call, command):
    earlier, later, marker = RERUNS[command]
    _, new = results_of(call, earlier, later)
    with started(later, trap=(signal.SIGSTOP, 1, ["os.rename"])) as first:
        wait_until(Path("out", marker).with_name(f".{Path(marker).name}.new").exists)
        assert "another run is writing here" in call(earlier, status=1).stderr
        wait_until(first.resume)
        assert first.wait() == 0
    assert contents("out") == new


def test_racing_runs_leave_one_whole_result(call):
    earlier, later, _ = RERUNS["unmix"]
    results = results_of(call, earlier, later)
    for _ in range(5):
        with started(earlier) as first, started(later) as second:
            statuses = [first.wait(), second.wait()]
            assert statuses.count(1) == (first.output + second.output).count("another run") < 2
        assert statuses[results.index(contents("out"))] == 0
