"""`--config FILE`."""

import json
from pathlib import Path

import pytest
from runtime.processes import contents

UNMIX = "unmix scene.img -e library.csv -o out --config run.toml"


def write(text, name="run.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def options(folder="out"):
    return json.loads(Path(folder, "run.json").read_text())["options"]


def test_one_file_drives_every_subcommand_with_paths_from_its_folder(call):
    write(
        """
        seed = 4
        [simulate]
        output = "made"
        endmembers = "../library.csv"
        size = "9x8"
        [extract]
        cube = "made/cube.tif"
        output = "found.csv"
        method = "vca"
        count = 3
        [unmix]
        cubes = ["made/cube.tif"]
        endmembers = ["found.csv"]
        output = "{name}"
        [evaluate]
        result = "cube"
        truth = "made/truth"
        json = true
        fail-above = { abundance_rmse = 0 }
        [info]
        file = "made/cube.tif"
        json = true
        """,
        "project/run.toml",
    )
    for command in ("simulate", "extract", "unmix"):
        call(f"{command} --config project/run.toml")
    assert options("project/cube")["seed"] == options("project/made/truth")["seed"] == 4
    assert json.loads(call("evaluate --config project/run.toml", status=3).stdout)["abundance_rmse"]
    assert json.loads(call("info --config project/run.toml").stdout)["rows"] == 9


def test_keys_mirror_the_options(call):
    write(
        """
        b_max = 0.05
        exclude-bands = [1, "7-8"]
        select = ["c", "a"]
        nodata = nan
        save-nonlinear-part = true
        co = { compress = "LZW", predictor = 3 }
        """
    )
    call(UNMIX)
    call(
        "unmix scene.img -e library.csv -o typed --b-max 0.05 --exclude-bands 1,7-8 --select c "
        "--select a --nodata nan --save-nonlinear-part --co COMPRESS=LZW --co PREDICTOR=3"
    )
    assert options() == options("typed")
    assert contents("out") == contents("typed")


def test_command_line_wins_over_table_and_table_over_top(call):
    write(
        """
        seed = 1
        model = "gbm"
        quiet = true
        [unmix]
        cubes = "missing.tif"
        output = "elsewhere"
        model = "fm"
        select = ["a", "b"]
        save-nonlinear-part = true
        """
    )
    assert call(UNMIX).output == ""
    assert (options()["seed"], options()["model"]) == (1, "fm")
    typed = "--seed 0 --model ppnmm --select c --select b --no-save-nonlinear-part -v"
    assert "wrote out" in call(f"{UNMIX} {typed}").stderr
    expected = {"seed": 0, "model": "ppnmm", "select": ["c", "b"], "save_nonlinear_part": False}
    assert options().items() >= expected.items()


def test_typed_option_displaces_its_rival_in_the_file(call):
    write("snr = 20")
    call("simulate -o out --size 4x4 --config run.toml --noise-variance 0")
    assert (options("out/truth")["snr"], options("out/truth")["noise_variance"]) == (None, 0)


def test_conflict_with_a_typed_option_names_the_file(call):
    write("b-max = 1")
    assert call(f"{UNMIX} --model lmm", status=2).stderr.endswith("run.toml sets --b-max.\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('modle = "lmm"', "no option 'modle'. Did you mean 'model'"),
        ("[unmx]\nseed = 1", "Did you mean 'unmix'"),
        ("[simulate]\nsiez = 1", "simulate has no option 'siez'. Did you mean 'size'"),
        ('size = "4x4"', "unmix has no option 'size'"),
        ('config = "other.toml"', "no option 'config'"),
        ("b-max = 1\nb_max = 2", "set twice"),
        ("seed = 1.5", "'seed': '1.5' is not a valid integer"),
        ("seed = [1]", "'seed' takes one value, not [1]"),
        ("jobs = 0", "'jobs': 0 is not in the range"),
        ("mask = false", "'mask' takes one value, not false"),
        ('report = "no"', "'report' takes true or false"),
        ("select = { a = 1 }", "'select' takes a value or a list"),
        ('model = "linear"', "'model': 'linear' is not one of"),
        ('exclude-bands = "9-2"', "rising ranges"),
        ('mask = ""', "is empty"),
        (r'mask = "data\new.tif"', "use 'single' ones"),
        (r'mask = "C:\Users\me"', "use 'single' ones"),
        ("model = lmm", "line 1"),
        ("seed =\u00a01", "no-break spaces"),
    ],
)
def test_mistake_is_wrong_usage_and_is_named(call, text, message):
    write(text)
    error = call(UNMIX, status=2).stderr.splitlines()[-1]
    assert error.startswith("Error: run.toml")
    assert message in error


def test_missing_file_is_bad_input(call):
    assert call(UNMIX, status=1).stderr == "Error: run.toml: no such file.\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_file_from_a_windows_editor_reads_the_same(call, encoding):
    Path("run.toml").write_bytes("[unmix]\r\n# é\r\noutput = 'forêt'\r\nseed = 2".encode(encoding))
    call("unmix scene.img -e library.csv --config run.toml")
    assert options("forêt")["seed"] == 2


def test_a_choice_in_any_case(call):
    Path("run.toml").write_text('model = "PPNMM"\nsolver = "Taylor"\nformat = "ENVI"')
    call("unmix scene.img -e library.csv -o out --config run.toml")
    assert Path("out/b.img").exists()
