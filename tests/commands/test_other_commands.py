"""`simulate`, `extract`, `evaluate` and `info`, end to end on files."""

import json
import shutil

import numpy as np
import pytest
import spectral
from cube_files import gdal_open, write_tiff

import unmix_cli
from unmix_cli.catalog.simulation import SIMULATIONS
from unmix_cli.models.mixing import MIXING_MODELS


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unmixed(run):
    """`scene` and its result `out`."""
    run("simulate", "-o", "scene", "--size", "12x10", "--pure-pixels", 1, "--snr", 50)
    run("unmix", "scene/cube.tif", "-e", "scene/truth/endmembers.csv", "-o", "out")


@pytest.fixture
def scores(run):
    return lambda *arguments: json.loads(run("evaluate", *arguments, "--json").stdout)


@pytest.mark.parametrize("model", [row.name for row in SIMULATIONS])
def test_simulate_writes_in_blocks_what_the_api_makes_at_once(run, model):
    run("simulate", "-o", "scene", "--model", model, "--size", "5x1100", "--seed", 3)
    cube, truth = unmix_cli.simulate(model=model, size=(5, 1100), seed=3)
    for name, expected in {"../cube": cube, **truth.maps}.items():
        with gdal_open(f"scene/truth/{name}.tif") as dataset:
            assert dataset.crs.is_projected
            np.testing.assert_allclose(
                dataset.read().transpose(1, 2, 0), np.atleast_3d(expected), atol=1e-6
            )


def test_simulate_selects_builtin_spectra_and_writes_envi(run):
    run("simulate", "-o", "scene", "--select", "char", "--select", "soil", "--format", "envi")
    image = spectral.open_image("scene/cube.hdr")
    assert (image.shape, image.bands.centers[0]) == ((64, 64, 180), 400)
    assert spectral.open_image("scene/truth/abundance.hdr").metadata["band names"] == [
        "char",
        "soil",
    ]


@pytest.mark.parametrize("library", ["found.csv", "found.sli"])
def test_extract_says_where_its_endmembers_are(run, unmixed, scores, library):
    found = json.loads(
        run(
            "extract", "scene/cube.tif", "-k", 3, "--method", "nfindr", "-o", library, "--json"
        ).stdout
    )
    with gdal_open("scene/truth/abundance.tif") as truth:
        for own in found["endmembers"]:
            assert truth.read()[:, own["row"], own["column"]].max() > 0.85
            assert truth.xy(own["row"], own["column"]) == (own["x"], own["y"])
    assert scores(library, "--truth", "scene/truth")["spectral_angle_deg"] < 3


def test_evaluate_agrees_with_the_array_api(unmixed, scores):
    cube, truth = unmix_cli.simulate(size=(12, 10), pure_pixels=1, snr=50)
    expected = unmix_cli.evaluate(unmix_cli.unmix(cube, truth.endmembers, names=truth.names), truth)
    assert scores("out", "--truth", "scene/truth") == pytest.approx(expected, rel=1e-3, abs=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        *MIXING_MODELS,
        "lmm --normalize-brightness",
        "rnmf --save-nonlinear-part",
        "lqip --save-spectra",
        "auto --exclude-bands 1-20 --format envi",
    ],
)
def test_spectra_mixed_afresh_agree_with_the_residual_map(run, unmixed, scores, options):
    run(
        "unmix",
        "scene/cube.tif",
        "-e",
        "scene/truth/endmembers.csv",
        "-o",
        "out",
        "--model",
        *options.split(),
    )
    afresh = run("evaluate", "out", "--cube", "scene/cube.tif", "--json")
    assert "residual map" not in afresh.stderr
    assert json.loads(afresh.stdout) == pytest.approx(scores("out"), rel=1e-4)


def test_the_cube_option_really_reads_the_cube(run, unmixed, scores):
    run("simulate", "-o", "other", "--size", "12x10", "--seed", 1)
    assert scores("out", "--cube", "other/cube.tif")["reconstruction_error"] > 0.02


def test_per_pixel_spectra_and_the_nonlinear_part_are_scored_on_shared_bands(run, scores):
    run("simulate", "-o", "scene", "--model", "lqip", "--size", "8x8", "--save-nonlinear-part")
    unmix = "unmix", "scene/cube.tif", "-e", "scene/truth/endmembers.csv", "-o", "out"
    run(*unmix, "--save-nonlinear-part", "--exclude-bands", "1-30")
    cube, truth = unmix_cli.simulate(model="lqip", size=(8, 8), save_nonlinear_part=True)
    spectra = truth.endmembers[:, 30:]
    part = unmix_cli.unmix(cube[..., 30:], spectra, save_nonlinear_part=True).maps["nonlinear_part"]
    own = np.stack([truth.maps[f"spectra_{k}"][..., 30:] for k in (1, 2, 3)], axis=2)
    cosines = (own * spectra).sum(3) / np.linalg.norm(own, axis=3) / np.linalg.norm(spectra, axis=1)
    found = scores("out", "--truth", "scene/truth")
    error = np.sqrt(np.mean((part - truth.maps["nonlinear_part"][..., 30:]) ** 2))
    assert found["nonlinear_part_rmse"] == pytest.approx(error, rel=1e-3)
    assert found["pixel_spectral_angle_deg"] == pytest.approx(
        np.degrees(np.arccos(cosines)).mean(), rel=1e-4
    )


def test_a_truth_needs_only_abundances_in_any_order(unmixed, scores, tmp_path):
    (tmp_path / "bare").mkdir()
    with gdal_open("scene/truth/abundance.tif") as truth:
        write_tiff(tmp_path / "bare", truth.read([3, 1, 2]).transpose(1, 2, 0), name="abundance")
    bare = scores("out", "--truth", "bare")
    assert "spectral_angle_deg" not in bare
    assert bare["abundance_rmse"] == scores("out", "--truth", "scene/truth")["abundance_rmse"]


@pytest.mark.parametrize(
    ("threshold", "status", "message"),
    [
        ("abundance_rmse=0.5", 0, ""),
        ("abundance_rmse=1e-6", 3, "above 1e-06"),
        ("abundance_rsme=1", 2, "Did you mean 'abundance_rmse'"),
        ("abundance_rmse=nan", 2, "METRIC=NUMBER"),
        ("nonlinear_part_rmse=1", 1, "cannot be checked"),
    ],
)
def test_thresholds_set_the_exit_status(run, unmixed, threshold, status, message):
    done = run(
        "evaluate", "out", "--truth", "scene/truth", "--fail-above", threshold, status=status
    )
    assert message in done.stderr
    assert ("abundance_rmse " in done.stdout) == (status != 2)


def test_evaluate_refuses_what_it_cannot_compare(run, unmixed, tmp_path):
    run("simulate", "-o", "other", "--size", "10x12")
    assert "not on the grid" in run("evaluate", "out", "--truth", "other/truth", status=1).stderr
    assert "no abundance" in run("evaluate", "out", "--truth", "other", status=1).stderr
    shutil.copytree("out", "newer")
    (tmp_path / "newer/run.json").write_text('{"format_version": 99}')
    assert "Upgrade" in run("evaluate", "newer", status=1).stderr


def test_info_describes_cubes_and_libraries(run, unmixed):
    cube = json.loads(run("info", "scene/cube.tif", "--json", "--exclude-bands", "1-4").stdout)
    assert (cube["kind"], cube["rows"], cube["cols"], cube["bands_used"]) == ("cube", 12, 10, 176)
    assert "vegetation, soil, asphalt" in run("info", "out/endmembers.csv").stdout
    assert "table" in run("info", "out/endmembers.csv", "--scale", 2).stdout
    assert "do not apply" in run("info", "scene/cube.tif", "--select", "soil", status=2).stderr
    assert "run.json" in run("info", "out/run.json", status=1).stderr
