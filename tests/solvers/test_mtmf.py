"""Mixture-tuned matched filtering, beside Spectral Python and on planted targets."""

import json

import numpy as np
import pytest
import spectral
from cube_files import write_envi
from spectra import MATERIALS

import unmix_cli
from benchmarks.accuracy import targets as benchmark
from benchmarks.blind_scenes import PUBLIC, public_scenes
from benchmarks.datasets import Data
from unmix_cli.io.libraries.library import Library, write_library

SPECTRA = MATERIALS[:, ::4]
BACKGROUND, TARGET, OTHER = SPECTRA[:3], SPECTRA[4], SPECTRA[3]
PLANTED = np.s_[5::10, 5::10]


def background():
    cube, _ = unmix_cli.simulate(BACKGROUND, model="lmm", size=(60, 60), smoothness=6, snr=40)
    return cube


def planted(cube, fraction, target=TARGET):
    cube = cube.astype(float)
    cube[PLANTED] += fraction * (target - cube[PLANTED])
    return cube


def mtmf(cube, targets=TARGET[None], **options):
    return unmix_cli.unmix(cube, targets, model="mtmf", keep_suspect_bands=True, **options)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scores_are_spectral_pythons_given_the_same_statistics(dtype):
    """Every axis of this scene stands above the next, so none is pooled as noise."""
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((8, 8)))[0]
    cube = 0.3 + rng.standard_normal((50, 50, 8)) * 0.05 * 0.5 ** np.arange(8) @ axes
    targets = rng.uniform(0.1, 0.5, (2, 8))
    scores = mtmf(cube.astype(dtype), targets).abundances
    for k, target in enumerate(targets):
        expected = spectral.matched_filter(cube, target, spectral.calc_stats(cube))
        np.testing.assert_allclose(scores[..., k], expected, atol=2e-5)


@pytest.mark.parametrize("shape", [(60, 60, -1), (3600, -1)], ids=["image", "table"])
def test_a_planted_target_scores_its_fraction(shape):
    result = mtmf(planted(background(), 0.1).reshape(shape))
    scores = result.abundances.reshape(60, 60)
    assert 0.09 < scores[PLANTED].mean() < 0.11
    assert scores.min() < 0 and set(result.maps) == {"abundance", "infeasibility"}
    assert np.median(result.maps["infeasibility"]) == pytest.approx(1, abs=0.1)
    assert ("adjacent" in result.details["fit"]["noise_from"]) == (len(shape) == 3)


def test_infeasibility_tells_a_false_alarm_from_a_hit_of_the_same_score():
    cube = planted(background(), 0.5)
    cube[0, 0] = 0.5 * TARGET + 0.25 * OTHER + 0.25 * cube[0, 0]
    maps = mtmf(cube).maps
    assert maps["abundance"][0, 0, 0] > 0.3
    assert maps["infeasibility"][0, 0, 0] > 2 * maps["infeasibility"][PLANTED].max()


def test_a_class_is_one_target_and_targets_do_not_affect_each_other():
    cube = planted(background(), 0.3)
    several = mtmf(cube, [0.9 * TARGET, OTHER, 1.1 * TARGET], names=["a", "b", "a"])
    assert several.abundances.shape == several.maps["infeasibility"].shape == (60, 60, 2)
    np.testing.assert_allclose(several.abundances[..., :1], mtmf(cube).abundances, atol=1e-9)


def test_doubtful_scores_get_a_warning(caplog):
    cube = background()
    mtmf(planted(cube, 0.1))
    assert caplog.text == ""
    mtmf(cube[:5, :5])
    assert "25 are few for 45 bands" in caplog.text
    mtmf(cube, cube[7, 7][None], names=["one pixel"])
    assert "'one pixel' may be far too low" in caplog.text


@pytest.fixture
def command(tmp_path):
    cube = write_envi(tmp_path, planted(background(), 0.4).astype("f4"))
    write_library(tmp_path / "target.csv", Library(("tile",), TARGET[None]))
    return "unmix", cube, "--model", "mtmf", "-o", tmp_path / "out", "-e", tmp_path / "target.csv"


def test_the_report_shows_scores_and_evaluate_refuses_them(run, command, tmp_path):
    run(*command, "--report")
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert record["warnings"] == [] and "infeasibility.tif" in record["files"]
    page = (tmp_path / "out/report.html").read_text()
    assert "Target scores" in page and "Infeasibility" in page and "Most abundant" not in page
    assert "mtmf's scores" in run("evaluate", tmp_path / "out", status=1).stderr
    with pytest.raises(ValueError, match="mtmf's scores"):
        unmix_cli.evaluate(mtmf(background()), np.ones((60, 60, 1)))


def test_options_that_need_fractions_are_refused(run, command):
    for flag in ("--save-areas", "--save-classes"):
        assert f"{flag} needs fractions" in run(*command, flag, status=2).stderr
    for arguments in ((*command, "-k", 3), command[:-2]):
        assert "extracts nothing" in run(*arguments, status=2).stderr


def test_a_target_in_other_units_is_refused(run, command):
    assert "times brighter" in run(*command, "--library-scale", 100, status=1).stderr


def test_a_table_of_spectra(run, command, tmp_path):
    pixels = planted(background(), 0.4)[:10].reshape(600, -1)
    write_library(tmp_path / "table.csv", Library(tuple(f"s{k}" for k in range(600)), pixels))
    run("unmix", tmp_path / "table.csv", *command[2:], "--report")
    scores = np.loadtxt(tmp_path / "out/abundance.csv", delimiter=",", skiprows=1, usecols=1)
    assert scores.reshape(10, 60)[PLANTED] == pytest.approx(0.4, abs=0.03)


def test_real_scenes(public_data):
    data = Data(public_data)
    ((_, muufl),) = public_scenes(data, {"muufl": PUBLIC["muufl"]})
    target = np.linspace(0.6, 0.2, muufl.cube.shape[2])
    cube = planted(muufl.cube, 0.1, target)
    scores = mtmf(cube, target[None]).abundances[..., 0]
    assert 0.09 < scores[PLANTED].mean() < 0.11
    np.testing.assert_allclose(scores, spectral.matched_filter(cube, target), atol=0.005)
    *_, alarms, left, _ = list(benchmark.false_alarms(data, "urban_b"))[1]
    assert left < alarms / 4
