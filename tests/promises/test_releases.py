"""What each release offered is still accepted, and what it stored still opens.

`releases/` has a folder for each release, written by `freeze.py` with that release installed.
"""

import json
import shutil
import tomllib
from pathlib import Path

import click
import pytest
from promises import surface

import unmix_cli
from unmix_cli.cli.config import load_config
from unmix_cli.cli.main import cli

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
OFFERED = {release: json.loads((release / "offered.json").read_bytes()) for release in RELEASES}
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def every(part):
    cases = [(release, name) for release in RELEASES for name in OFFERED[release][part]]
    ids = [f"{release.name} {name}" for release, name in cases]
    return pytest.mark.parametrize(("release", "name"), cases, ids=ids)


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """Work in a copy of the release's files."""
    shutil.copytree(release, tmp_path / "copy")
    monkeypatch.chdir(tmp_path / "copy")


@every("commands")
def test_flags_take_what_they_took(release, name):
    now = surface.commands()[name]
    then = OFFERED[release]["commands"][name]
    for spelling, took in then.items():
        takes = now[spelling]
        assert takes["value"] == took["value"], spelling
        assert takes["repeats"] >= took["repeats"], spelling
        assert set(took["choices"]) <= set(takes["choices"]) or not takes["choices"], spelling
    assert {key for key in now if now[key]["required"]} <= {k for k in then if then[k]["required"]}


@every("config_keys")
def test_config_keys_remain(release, name):
    assert set(OFFERED[release]["config_keys"][name]) <= set(surface.config_keys()[name])


@every("methods")
def test_methods_keep_their_options_and_default_solvers(release, name):
    now, then = surface.methods()[name], OFFERED[release]["methods"][name]
    for method, options in then.items():
        assert set(options) <= set(now[method]), method
    for model in {method.split()[0] for method in then}:
        first = [next(m for m in table if m.split()[0] == model) for table in (now, then)]
        assert first[0] == first[1]


@every("functions")
def test_python_calls_still_bind(release, name):
    now, then = surface.functions()[name], OFFERED[release]["functions"][name]
    by_position = [argument for argument in then if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(by_position)] == by_position
    assert all(argument in now for argument in then)
    assert all(has_default for *_, has_default in (a for a in now if a not in then))


@every("files")
def test_a_call_writes_every_file_that_it_wrote(release, name, stored, run):
    run("unmix", "scene/cube.tif", *name.split(), "-o", "new")
    assert set(OFFERED[release]["files"][name]) <= {path.name for path in Path("new").iterdir()}


@every("results")
def test_a_stored_result_scores_the_same(release, name, stored, run):
    printed = run("evaluate", f"results/{name}", "--truth", "scene/truth", "--json").stdout
    then, now = OFFERED[release]["results"][name]["scores"], json.loads(printed)
    assert {key: now[key] for key in then} == pytest.approx(then, rel=1e-9)


@every_release
def test_a_stored_result_gets_a_report(release, stored, run):
    run("evaluate", "results/classes", "--cube", "scene/cube.tif", "--report")
    assert "vegetation" in Path("results/classes/report.html").read_text(encoding="utf-8")


@every("results")
def test_a_stored_result_is_redone_and_replaced_whole(release, name, stored, run):
    folder = Path("results", name)
    options = OFFERED[release]["results"][name]["options"].split()
    run("unmix", "scene/cube.tif", *options, "-o", folder, "--skip-existing")
    assert json.loads((folder / "run.json").read_bytes())["version"] == unmix_cli.__version__


@every("results")
def test_a_rerun_leaves_nothing_of_a_stored_result(release, name, stored, run):
    folder = Path("results", name)
    run("unmix", "scene/cube.tif", "-e", "libraries/three.csv", "--model", "lmm", "-o", folder)
    left = {path.name for path in folder.iterdir()}
    assert left == {"abundance.tif", "residual.tif", "endmembers.csv", "run.json"}


@every("libraries")
def test_a_stored_library_reads_the_same(release, name, stored, run):
    then = OFFERED[release]["libraries"][name]
    now = json.loads(run("info", f"libraries/{name}", "--json").stdout)
    assert {key: now[key] for key in then} == then
    run("unmix", "scene/cube.tif", "-e", f"libraries/{name}", "--model", "lmm", "-o", "new")
    run("evaluate", "new", "--fail-above", "reconstruction_error=0.02")


@every_release
def test_stored_configs_are_accepted(release):
    for path in (release / "configs").iterdir():
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        for name in tables.keys() & cli.commands.keys():
            context = click.Context(cli.commands[name], click.Context(cli))
            load_config(context, None, path)
            assert len(context.default_map) >= len(tables[name])


def test_the_version_is_past_every_release():
    """So `--skip-existing` redoes their results, some of which have since been corrected."""

    def number(version):
        return tuple(map(int, version.split(".")))

    assert number(unmix_cli.__version__) > max(number(o["version"]) for o in OFFERED.values())
