"""No command loses a file that we did not write, on any platform, and none piles up copies."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from runtime.processes import PROGRAM, contents

UNMIX = "unmix scene.img -e library.csv -o out"
LMM_FILES = {"abundance.tif", "residual.tif", "endmembers.csv", "run.json"}


def kept():
    return {path.name: path.read_bytes() for path in Path().rglob("*.kept*")}


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("endmembers.csv", UNMIX),
        ("b.tif", UNMIX),
        ("b.hdr", f"{UNMIX} --format envi"),
        ("run.json", UNMIX),
        ("b.aux", UNMIX),
        ("report.html", f"{UNMIX} --report"),
        ("cube.tif", "simulate -o out --size 4x4"),
        ("found.csv", "extract scene.img -k 3 -o out/found.csv"),
        ("found.sli", "extract scene.img -k 3 -o out/found.sli"),
    ],
)
def test_a_users_file_in_the_way_is_kept_once(call, name, command):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert f"kept as {name.replace('.', '.kept.')}" in call(command).stderr
    assert "kept" not in call(f"{command} --seed 1").stderr
    assert kept() == {name.replace(".", ".kept."): b"mine"}


def test_a_changed_map_is_kept_with_its_header_and_its_caches(call):
    call(f"{UNMIX} --format envi")
    before = {name: Path("out", name).read_bytes() for name in ("b.img", "b.hdr")}
    for number in ("", "-2"):
        Path("out/b.img").write_bytes(before["b.img"][::-1])
        Path("out/b.img.aux.xml").write_text("statistics")
        call(f"{UNMIX} --format envi")
        assert kept()[f"b.kept{number}.img"] == before["b.img"][::-1]
        assert kept()[f"b.kept{number}.hdr"] == before["b.hdr"]
    assert len(kept()) == 6
    assert "b.kept-2.img" in json.loads(Path("out/run.json").read_text())["warnings"][-1]


def test_a_listed_file_that_was_replaced_is_not_removed(call):
    call(UNMIX)
    call("evaluate out --report")
    Path("out/b.tif").write_text("mine")
    with open("out/report.html", "a") as report:
        report.write("my remarks")
    call(f"{UNMIX} --model lmm")
    assert Path("out/b.tif").read_text() == "mine"
    assert Path("out/report.html").read_text().endswith("my remarks")


def test_files_that_another_programs_record_lists_stay(call):
    Path("out").mkdir()
    Path("out/thesis.tex").write_text("mine")
    Path("out/run.json").write_text('{"format_version": 1, "files": ["thesis.tex"]}')
    call(UNMIX)
    assert Path("out/thesis.tex").exists() and b"thesis" in kept()["run.kept.json"]


def test_a_rerun_in_a_copy_keeps_nothing(call):
    call(UNMIX)
    call("evaluate out --report")
    shutil.copytree("out", "copy", copy_function=shutil.copyfile)
    call("unmix scene.img -e library.csv -o copy --model lmm")
    assert set(os.listdir("copy")) == LMM_FILES


def test_without_a_record_only_the_maps_that_differ_are_kept(call):
    call(UNMIX)
    before = contents("out")
    Path("out/run.json").unlink()
    call(UNMIX)
    assert contents("out") == before
    Path("out/run.json").unlink()
    assert "kept as abundance.kept.tif" in call(f"{UNMIX} --model lmm").stderr
    assert kept() == {
        f"{name}.kept.tif": before[f"{name}.tif"] for name in ("abundance", "residual")
    }


@pytest.mark.parametrize("name", ["found.csv", "found.sli"])
def test_an_extracted_library_is_replaced_unless_it_was_edited(call, name):
    for count in (2, 3):
        call(f"extract scene.img --method vca -k {count} -o out/{name}")
    assert kept() == {}
    library = Path("out", name)
    edited = library.read_bytes()[::-1]  # of the same size, and within the same second
    library.write_bytes(edited)
    assert "kept as" in call(f"extract scene.img --method vca -k 2 -o out/{name}").stderr
    assert kept()[name.replace(".", ".kept.")] == edited


def test_a_report_is_replaced_and_leaves_the_result_up_to_date(call):
    call(f"{UNMIX} --report")
    time_of_result = Path("out/run.json").stat().st_mtime_ns
    call("evaluate out --report")
    call("evaluate out --report --cube scene.img")
    assert Path("out/run.json").stat().st_mtime_ns == time_of_result
    assert "up to date" in call(f"{UNMIX} --report --skip-existing").stderr
    assert "Warning" not in call(f"{UNMIX} --model lmm").stderr
    assert set(os.listdir("out")) == LMM_FILES


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
@pytest.mark.parametrize("remarks", ["", "my remarks"])
def test_a_report_that_an_earlier_release_did_not_record(call, release, remarks):
    call(UNMIX)
    record = json.loads(Path("out/run.json").read_text())
    call("evaluate out --report")
    Path("out/run.json").write_text(json.dumps(record | {"version": release}))
    with open("out/report.html", "a") as report:
        report.write(remarks)
    messages = call(f"{UNMIX} --model lmm").stderr
    if remarks:
        assert Path("out/report.html").read_bytes().endswith(remarks.encode())
    else:
        assert set(os.listdir("out")) == LMM_FILES
        assert "report.html" in messages


@pytest.mark.parametrize(
    "cache", ["abundance.aux", "abundance.sta", "abundance.tif.enp", "b.tif.msk", "b.rrd"]
)
def test_caches_of_the_old_maps_are_removed(call, cache):
    call(UNMIX)
    Path("out", cache).write_text("of the old map")
    call(f"{UNMIX} --model lmm")
    assert set(os.listdir("out")) == LMM_FILES


@pytest.mark.parametrize("held", ["abundance.tif", "b.tif", "run.json"])
def test_a_map_that_windows_holds_open_leaves_the_earlier_result_whole(call, monkeypatch, held):
    call(UNMIX)
    before, replace = contents("out"), os.replace

    def as_on_windows(source, target):
        if Path("out", held) in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "in use by another process", source, None, target)
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    assert f"{held}: cannot be replaced" in call(f"{UNMIX} --model lmm", status=1).stderr
    assert contents("out") == before


def test_the_maps_and_their_names_are_on_disk_before_the_record_appears(call, monkeypatch):
    synced, fsync, replace = {}, os.fsync, os.replace

    def note_sync(descriptor):
        synced[os.fstat(descriptor).st_ino] = os.listdir("out")
        fsync(descriptor)

    def check_then_replace(source, target):
        if Path(target) == Path("out/run.json"):
            files = json.loads(Path(source).read_text())["files"]
            assert all(
                path.stat().st_ino in synced for path in (source, *Path("out").glob("*.tif"))
            )
            assert set(files) <= set(synced[Path("out").stat().st_ino])
            synced["checked"] = True
        replace(source, target)

    monkeypatch.setattr(os, "fsync", note_sync)
    monkeypatch.setattr(os, "replace", check_then_replace)
    call(UNMIX)
    assert synced["checked"]


def test_a_file_system_without_locks(call, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert "has no locks" in call(UNMIX).stderr
    assert Path("out/run.json").exists()


def test_the_lock_file_is_closed_before_windows_is_asked_to_remove_it(call, monkeypatch):
    from unmix_cli.runtime import locking

    held, unlink = [], os.unlink

    def as_on_windows(path, **how):
        if str(path).endswith(".lock"):
            try:
                os.fstat(held[0])
            except OSError:
                return unlink(path, **how)
            raise PermissionError(errno.EACCES, "in use by another process")
        return unlink(path, **how)

    msvcrt = SimpleNamespace(LK_NBLCK=2, locking=lambda descriptor, *_: held.append(descriptor))
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(locking, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "unlink", as_on_windows)
    call(UNMIX)
    assert held and not list(Path("out").glob(".*"))


def test_a_name_outside_the_code_page_of_stdout():
    text = Path("library.csv").read_text().replace("a,b,c", "水,b,c")
    Path("library.csv").write_text(text, encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([*PROGRAM, "info", "library.csv"], env=environment)
    assert b"\\u6c34, b, c" in printed
