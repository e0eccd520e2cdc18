"""Many cubes in one call, and `--skip-existing`."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from cube_files import replace_in, write_tiff
from runtime.processes import contents, finished

BATCH = "unmix scene.img second.img -e library.csv -o out/{name}"


@pytest.fixture(autouse=True)
def second(add_cube):
    add_cube("second", seed=1)


def record(folder):
    return json.loads(Path(folder, "run.json").read_text())


def test_batch_gives_what_single_runs_give(call):
    assert call(BATCH).stderr.endswith("2 cubes: 2 unmixed, 0 up to date, 0 failed\n")
    call("unmix second.img -e library.csv -o alone")
    assert contents("out/second") == contents("alone") != contents("out/scene")


def test_bad_cubes_do_not_stop_the_rest(call):
    os.truncate("scene.img", 100)
    *errors, summary = call(f"{BATCH} missing.tif . -q", status=1).stderr.splitlines()
    assert [line.split(": ")[1] for line in errors] == ["scene.img", "missing.tif", "."]
    assert summary == "Error: 4 cubes: 1 unmixed, 0 up to date, 3 failed: scene.img, missing.tif, ."
    assert os.listdir("out") == ["second"]


def test_bad_library_is_reported_once(call):
    assert (
        call(f"{BATCH} -e missing.csv -q", status=1).stderr == "Error: missing.csv: no such file.\n"
    )


@pytest.mark.parametrize("twin", ["scene.hdr", "scene.img.hdr", "elsewhere/scene.tif", "SCENE.img"])
def test_same_name_twice_is_refused_before_any_work(call, twin):
    assert "have the same name" in call(f"{BATCH} {twin}", status=2).stderr
    assert not Path("out").exists()


def test_several_cubes_need_a_name_in_the_output(call):
    assert "{name}" in call(BATCH.replace("/{name}", ""), status=2).stderr


def test_messages_name_their_cube_once_and_the_library_speaks_once(call):
    lines = Path("library.csv").read_text().splitlines()
    Path("library.csv").write_text(",empty\n".join(lines[:2]) + ",\n")
    with open("library.csv", "a") as library:
        library.write(",\n".join(lines[2:-1]) + ",\n")  # an empty column, and a band too few
    replace_in(Path("second.hdr"), "byte order = 0", "")
    shown = call(BATCH).stderr.splitlines()
    assert len(shown) == len(set(shown))
    assert sum("is empty" in line for line in shown) == 1
    uncovered = [line.split(": ")[1] for line in shown if "does not cover" in line]
    assert uncovered == ["scene.img", "second.img"]
    assert any(line.startswith("Warning: second.hdr: no 'byte order'") for line in shown)
    for name, count in (("scene", 2), ("second", 3)):
        warnings = record(f"out/{name}")["warnings"]
        assert len(warnings) == count
        assert "is empty" in warnings[0]


def test_skipping_writes_nothing_and_repeats_no_warning(call):
    replace_in(Path("second.hdr"), "byte order = 0", "")
    assert "Warning" in call(BATCH).stderr
    times = {path: path.stat().st_mtime_ns for path in Path("out").rglob("*")}
    shown = call(f"{BATCH} --skip-existing --jobs 1").stderr
    assert "0 unmixed, 2 up to date" in shown
    assert "Warning" not in shown
    assert times == {path: path.stat().st_mtime_ns for path in Path("out").rglob("*")}


def test_killed_batch_resumes(call):
    finished(BATCH, trap=(signal.SIGKILL, 11, ["os.rename"]))
    assert "1 unmixed, 1 up to date" in call(f"{BATCH} --skip-existing").stderr
    call(BATCH.replace("out/", "whole/"))
    assert contents("out") == contents("whole")


def touch(name):
    os.utime(name, ns=(0, os.stat(name).st_mtime_ns + 10**9))


def cut_in_secret(name):
    before = os.stat(name)
    os.truncate(name, before.st_size - 1)
    os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))


CHANGES = {
    "cube": lambda: touch("scene.img"),
    "header": lambda: touch("scene.hdr"),
    "new header": lambda: shutil.copy2("scene.hdr", "scene.img.hdr"),
    "library": lambda: touch("library.csv"),
    "mask": lambda: touch("mask.tif"),
    "map edited": lambda: touch("out/b.tif"),
    "map cut": lambda: cut_in_secret("out/abundance.tif"),
    "map removed": lambda: os.remove("out/residual.tif"),
    "endmembers removed": lambda: os.remove("out/endmembers.csv"),
    "record removed": lambda: os.remove("out/run.json"),
    "record cut": lambda: os.truncate("out/run.json", 50),
    "version": lambda: replace_in(Path("out/run.json"), '"version": "', '"version": "0'),
}
OPTIONS = [
    "--model gbm",
    "--solver gradient",
    "--b-max 1",
    "--seed 1",
    "--select b --select a",
    "--scale 1.1",
    "--library-scale 1.1",
    "--nodata nan",
    "--exclude-bands 1",
    "--exclude-wavelengths 450-550",
    "--format envi",
    "--co COMPRESS=LZW",
    "--save-nonlinear-part",
]


@pytest.mark.parametrize("change", [*CHANGES, *OPTIONS])
def test_any_change_is_done_again_and_then_skipped(call, tmp_path, change):
    write_tiff(tmp_path, np.ones((12, 10, 1), "u1"), name="mask")
    line = "unmix scene.img -e library.csv -o out --mask mask.tif --skip-existing"
    call(line)
    if change in CHANGES:
        CHANGES[change]()
    else:
        line += f" {change}"
    assert "wrote out" in call(line).stderr
    assert "out is up to date" in call(line).stderr


def test_blind_run_is_skipped_from_another_working_folder(call, monkeypatch):
    call("unmix scene.img -k 3 --extractor vca -o out")
    monkeypatch.chdir("out")
    line = "unmix ../scene.img --extractor vca -o . --skip-existing"
    assert "up to date" in call(f"{line} -k 3").stderr
    assert "wrote" in call(f"{line} -k 2").stderr
