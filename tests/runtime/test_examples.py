"""The examples in `configs/` run as their comments say."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from runtime.processes import PROGRAM

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture(autouse=True)
def configs(workplace):
    shutil.copytree(CONFIGS, "configs")


def shown_in(name):
    """The commands in a file's comments."""
    return re.findall(r"^#   unmix-cli (.*)", (CONFIGS / name).read_text("utf-8"), re.MULTILINE)


@pytest.mark.parametrize("paper", ["ppnmm", "rnmf", "undu", "lqip"])
def test_protocol_of_a_paper_yields_the_metrics_it_names(call, paper):
    simulate, unmix, evaluate = shown_in(f"{paper}.toml")
    call(simulate)
    call(unmix)
    scores = json.loads(call(f"{evaluate} --json").stdout)
    comment = (CONFIGS / f"{paper}.toml").read_text("utf-8").partition("[evaluate]")[2]
    assert {*re.findall(r"\w+_\w+", comment)} <= scores.keys()
    assert scores["abundance_rmse"] < 0.2
    assert json.loads(Path(f"out/{paper}/result/run.json").read_text())["model"] == paper


def test_everyday_and_batch_examples(call):
    call("simulate -o made --size 8x8")
    Path("archive").mkdir()
    for copy in ("scene.tif", "archive/a.tif", "archive/b.tif"):
        shutil.copy("made/cube.tif", copy)
    shutil.copy("made/truth/endmembers.csv", "library.csv")

    call(*shown_in("everyday.toml"))
    assert json.loads(Path("result/run.json").read_text())["options"]["b_max"] == 1
    call("extract scene.tif -o found.csv --config configs/everyday.toml")

    batch = shown_in("batch.toml")[0].replace("archive/*.tif", "archive/a.tif archive/b.tif")
    assert call(batch).output == ""
    assert Path("out/archive/b/run.json").exists()
    assert "2 up to date" in call(f"{batch} -v").stderr


@pytest.mark.skipif(shutil.which("make") is None, reason="needs make")
def test_makefile_does_nothing_on_a_second_run():
    def make(*flags):
        command = ["make", "-f", "configs/Makefile", f"UNMIX={' '.join(PROGRAM)}", *flags]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        return re.findall(r"unmix_cli (\w+)", done.stdout)

    assert make() == ["simulate", "extract", "unmix", "evaluate"]
    assert "abundance_rmse" in json.loads(Path("out/pipeline/scores.json").read_text())
    assert make() == []
    Path("out/pipeline/result/run.json").unlink()
    assert make("--dry-run") == ["unmix", "evaluate"]
