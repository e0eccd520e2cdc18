"""Public scenes, with no option that a user would not think of."""

import json

import numpy as np
import pytest
from cube_files import gdal_open


@pytest.fixture
def unmix(run, public_data, tmp_path, monkeypatch):
    """Unmix with paths relative to the public data, and return the scores."""
    monkeypatch.chdir(public_data)

    def scores(command, *evaluate):
        run("unmix", *command.split(), "-o", tmp_path)
        return json.loads(run("evaluate", tmp_path, *evaluate, "--json").stdout)

    return scores


def test_moffett_reconstruction_errors(unmix):
    command = "moffett/cube.hdr -e moffett/endmembers.csv --model "
    assert unmix(command + "lmm")["reconstruction_error"] == pytest.approx(0.0164, abs=5e-5)
    assert unmix(command + "ppnmm")["reconstruction_error"] <= 0.0133


def test_blind_rnmf_finds_moffetts_materials_and_its_shore(unmix, run, tmp_path_factory, tmp_path):
    known = tmp_path_factory.mktemp("known")
    run("unmix", "moffett/cube.hdr", "-e", "moffett/endmembers.csv", "--model", "lmm", "-o", known)
    assert unmix("moffett/cube.hdr --model rnmf -k 3", "--truth", known)["abundance_rmse"] < 0.1
    with (
        gdal_open(tmp_path / "nonlinearity_energy.tif") as ours,
        gdal_open(known / "abundance.tif") as given,
    ):
        energy, water = ours.read(1), given.read(1)
    shore = np.hypot(*np.gradient(water)) > 0.15
    assert shore.mean() < 0.15
    assert shore[energy > np.quantile(energy, 0.98)].mean() > 0.7


def test_model_choice_picks_hapke_for_powders(unmix, tmp_path):
    scores = unmix(
        "relab/cube.hdr -e relab/truth/endmembers.csv --model auto", "--truth", "relab/truth"
    )
    assert scores["abundance_rmse"] <= 0.02
    assert json.loads((tmp_path / "run.json").read_text())["model"] == "hapke"


def test_emit_gives_a_band_for_each_class(unmix, tmp_path):
    scores = unmix("emit/emit20250324t221005_jpl_unmix_ex -e emit/basic_endmember_library.csv")
    assert scores["reconstruction_error"] < 0.03
    with gdal_open(tmp_path / "abundance.tif") as dataset:
        assert dataset.descriptions == ("SOIL", "PV", "NPV")


@pytest.mark.parametrize("library", ["HS_library", "SVC"])
def test_hysu_is_mostly_grass_with_a_panel_of_each_material(unmix, tmp_path, library):
    unmix(f"hysu/Full.tif -e hysu/DLR_HySU_{library}_ASCII.txt")
    with gdal_open(tmp_path / "abundance.tif") as ours, gdal_open("hysu/Full.tif") as cube:
        assert (ours.crs, ours.transform) == (cube.crs, cube.transform)
        abundances = ours.read().reshape(6, -1)
    assert np.nanmedian(abundances[-1]) > 0.6
    assert np.nanmax(abundances, axis=1).min() > 0.8


def test_info_understands_every_public_format(run, public_data):
    """Sidecars, and products in formats that have no reader, are refused by name."""
    for path in sorted((public_data / "formats").glob("*/*")):
        is_sidecar = path.suffix in (".xml", ".json") or path.name == "speclib.csv"
        if is_sidecar or path.parent.name == "products":
            assert path.name in run("info", path, status=1).stderr
        else:
            assert json.loads(run("info", path, "--json").stdout)["bands"] > 0
