"""Public scenes, with no option that a user would not think of."""

import json

import h5py
import numpy as np
import pytest
from cube_files import gdal_open
from spectra import MATERIALS, WAVELENGTHS, read_columns, write_columns

from benchmarks.products import write_emit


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


@pytest.mark.parametrize(("extractor", "on_shore"), [("vca", 0.7), ("auto", 0.5)])
def test_blind_rnmf_finds_moffetts_materials_and_its_shore(
    unmix, run, tmp_path_factory, tmp_path, extractor, on_shore
):
    """The shore is 7% of the scene, and holds most of the pixels with the most nonlinear energy.

    From VCA's extreme pixels it holds 84 to 90% of them, over four seeds. The default extractor
    takes each material's typical spectrum, which leaves unusual land pixels a misfit too. The
    shore then holds 58%, with each of six seeds.
    """
    known = tmp_path_factory.mktemp("known")
    run("unmix", "moffett/cube.hdr", "-e", "moffett/endmembers.csv", "--model", "lmm", "-o", known)
    blind = f"moffett/cube.hdr --model rnmf -k 3 --extractor {extractor}"
    assert unmix(blind, "--truth", known)["abundance_rmse"] < 0.1
    with (
        gdal_open(tmp_path / "nonlinearity_energy.tif") as ours,
        gdal_open(known / "abundance.tif") as given,
    ):
        energy, water = ours.read(1), given.read(1)
    shore = np.hypot(*np.gradient(water)) > 0.15
    assert shore.mean() < 0.15
    assert shore[energy > np.quantile(energy, 0.98)].mean() > on_shore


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
    """Sidecars, an archive and a mask are refused by name."""
    for path in sorted((public_data / "formats").glob("*/*")):
        if path.parent.name == "asd" or path.is_dir() or path.name == "datacube_sr.nc":
            continue  # formats that are not read
        is_sidecar = path.suffix in (".xml", ".json") or path.name == "speclib.csv"
        if is_sidecar or path.suffix == ".zip" or "MASK" in path.name:
            assert path.name in run("info", path, status=1).stderr
        else:
            assert json.loads(run("info", path, "--json").stdout)["bands"] > 0


def test_neon_needs_no_option(unmix, tmp_path):
    assert unmix("formats/products/neon_sjer.h5 -k 3")["reconstruction_error"] < 0.02
    with gdal_open(tmp_path / "abundance.tif") as dataset:
        assert (dataset.crs.to_epsg(), dataset.bounds) == (
            32611,
            (257000, 4111970, 257030, 4112000),
        )


def test_the_real_emit_lookup_table_puts_each_pixel_at_its_latitude(run, public_data, tmp_path):
    (mask,) = public_data.glob("formats/products/EMIT_L2A_MASK*")
    assert "EMIT mask product" in run("info", mask, status=1).stderr
    with h5py.File(mask) as real:
        place = real["location"]
        north = (place["lat"][()] - 36) / 0.5
        spectra = np.stack([north, 1 - north], axis=-1) @ MATERIALS[:2]
        lookup = place["glt_y"][()], place["glt_x"][()], real.attrs["geotransform"]
    write_emit(tmp_path / "e.nc", spectra, WAVELENGTHS, lookup)
    write_columns(tmp_path / "l.csv", ["north", "south"], MATERIALS[:2])
    run("unmix", tmp_path / "e.nc", "-e", tmp_path / "l.csv", "-o", tmp_path, "--model", "lmm")
    with gdal_open(tmp_path / "abundance.tif") as dataset:
        latitudes = dataset.xy(np.arange(dataset.height), np.zeros(dataset.height))[1]
        errors = 36 + 0.5 * dataset.read(1) - np.array(latitudes)[:, None]
    assert np.array_equal(np.isfinite(errors), lookup[0] > 0)
    assert np.nanmedian(np.abs(errors)) < dataset.res[1] / 2


def test_potsdams_points_give_its_library(run, public_data, tmp_path):
    folder, options = public_data / "potsdam", "--class-column level_2 --keep-suspect-bands"
    at = ("--at", folder / "landcover_potsdam_point.gpkg", *options.split())
    done = run("extract", folder / "cube.tif", *at, "-o", tmp_path / "at.csv")
    assert "of its 120 features" in done.stderr
    ours, theirs = (read_columns(path) for path in (tmp_path / "at.csv", folder / "library.csv"))
    np.testing.assert_allclose(np.sort(ours.sum(axis=1)), np.sort(theirs.sum(axis=1)), rtol=1e-5)


def test_powders_as_a_table(unmix):
    command = "powders/mixtures.csv -e powders/endmembers.csv --model hapke"
    assert unmix(command, "--truth", "powders/fractions.csv")["abundance_rmse"] < 0.19
