"""A rerun replaces the earlier result, and nothing else."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from cube_files import gdal_open, write_tiff
from runtime.processes import contents

UNMIX = "unmix scene.img -e library.csv -o out"
INTO_HERE = "-e library.csv -o . --format envi"


def edit_record(**changes):
    path = Path("out/run.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_rerun_removes_stale_maps_and_their_caches_only(call):
    call(UNMIX)
    mine = {"notes.txt", "gamma.tif", "b.tif.bak", "report.html", ".hidden"}
    for name in (*mine, "b.tif.aux.xml", "abundance.tif.ovr"):
        Path("out", name).write_text("mine")
    common = {"endmembers.csv", "run.json", *mine}
    call(f"{UNMIX} --model lmm --format envi")
    maps = {"abundance.img", "abundance.hdr", "residual.img", "residual.hdr"}
    assert set(contents("out")) == common | maps
    call(f"{UNMIX} --model lmm")
    assert set(contents("out")) == common | {"abundance.tif", "residual.tif"}
    assert {Path("out", name).read_text() for name in mine} == {"mine"}


def test_simulating_in_another_format_removes_the_earlier_cube(call):
    call("simulate -o out --size 4x4")
    call("simulate -o out --size 4x4 --format envi")
    assert set(os.listdir("out")) == {"cube.img", "cube.hdr", "truth"}


def test_unmixing_into_a_truth_keeps_its_cube(call):
    call("simulate -o out --size 4x4")
    call(f"{UNMIX}/truth")
    assert Path("out/cube.tif").exists()


def test_record_cannot_have_files_elsewhere_removed(call, tmp_path):
    call(UNMIX)
    Path("keep.txt").touch()
    edit_record(files=["../keep.txt", str(tmp_path / "keep.txt"), "..", "", 7])
    call(UNMIX)
    assert Path("keep.txt").exists()


def test_stale_map_that_is_now_an_input_stays(call):
    call(UNMIX)
    call(f"{UNMIX} --model lmm --mask out/b.tif")
    assert Path("out/b.tif").exists()


@pytest.mark.parametrize(
    ("renames", "command"),
    [
        ({"library.csv": "endmembers.csv"}, "unmix scene.img -e endmembers.csv -o ."),
        ({"scene.img": "b.img", "scene.hdr": "b.hdr"}, f"unmix b.hdr {INTO_HERE}"),
        ({"scene.img": "b.dat", "scene.hdr": "b.hdr"}, f"unmix b.dat {INTO_HERE}"),
        ({"mask.tif": "residual.tif"}, "unmix scene.img -e library.csv -o . --mask residual.tif"),
        ({"library.csv": "truth/endmembers.csv"}, "simulate -e truth/endmembers.csv -o ."),
        ({}, "extract scene.img -k 3 -o scene.sli"),
    ],
)
def test_output_never_replaces_an_input(call, tmp_path, renames, command):
    write_tiff(tmp_path, np.ones((12, 10, 1), "u1"), name="mask")
    for old, new in renames.items():
        os.renames(old, new)
    before = contents(".")
    assert "is an input of this run" in call(command, status=1).stderr
    assert contents(".") == before


def test_input_is_recognised_through_a_link(call):
    call(UNMIX)
    Path("link.csv").symlink_to("out/endmembers.csv")
    assert "is an input" in call("unmix scene.img -e link.csv -o out", status=1).stderr


def test_batch_does_not_overwrite_a_cube_that_is_yet_to_come(call, add_cube):
    Path("scene").mkdir()
    add_cube("scene/residual")
    before = contents("scene")
    line = "unmix scene.img scene/residual.img -e library.csv -o {name} --format envi"
    assert "1 unmixed, 0 up to date, 1 failed" in call(line, status=1).stderr
    assert contents("scene") == before


def test_library_does_not_take_another_cubes_header(call, add_cube):
    before = add_cube("other").read_bytes()
    assert "a cube's header" in call("extract scene.img -k 3 -o other.sli", status=1).stderr
    assert Path("other.hdr").read_bytes() == before


def test_another_programs_record_is_refused(call):
    Path("out").mkdir()
    Path("out/run.json").write_text('{"experiment": 7}')
    assert "not written by unmix-cli" in call(UNMIX, status=1).stderr
    assert os.listdir("out") == ["run.json"]


def test_file_or_folder_in_the_way_is_named(call):
    Path("out/b.tif").mkdir(parents=True)
    assert "b.tif is a folder" in call(UNMIX, status=1).stderr
    shutil.rmtree("out")
    Path("out").touch()
    assert "a file is in this folder's way" in call(UNMIX, status=1).stderr


@pytest.mark.parametrize("command", [UNMIX, "simulate -o out --size 20x20"])
def test_creation_options_reach_every_map(call, command):
    call(f"{command} --co compress=deflate --co BIGTIFF=YES")
    maps = list(Path("out").rglob("*.tif"))
    assert len(maps) >= 5
    for path in maps:
        assert path.read_bytes()[:4] == b"II+\0"
        with gdal_open(path) as dataset:
            assert (dataset.profile["compress"], dataset.profile["tiled"]) == ("deflate", True)


@pytest.mark.parametrize("options", ["COMPRES=LZW", "COMPRESS=ZAP", "COMPRESS=LZW --format envi"])
def test_bad_creation_option_is_refused_before_any_work(call, options):
    assert "--co" in call(f"{UNMIX} --co {options}", status=2).stderr
    assert not Path("out").exists()
