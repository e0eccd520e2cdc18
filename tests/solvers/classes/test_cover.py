"""`cover`: its accuracy and its error bars, when it is chosen, and its parts."""

import json

import numpy as np
import pytest
from spectra import BUILTIN

from benchmarks.datasets import Data
from benchmarks.field_scenes import Case
from unmix_cli import simulate, unmix
from unmix_cli.endmembers import Endmembers
from unmix_cli.solvers.classes.cover.kinds import Kinds
from unmix_cli.solvers.classes.cover.mixtures import Mixer
from unmix_cli.solvers.classes.cover.post_nonlinear import PostNonlinearFit

SPECTRA = BUILTIN[:18, ::3]
NAMES = [name for name in ("vegetation", "soil", "asphalt") for _ in range(6)]


def unseen_mixtures(count=800, shares=(0.5, 0.5, 0.5)):
    """Unevenly lit mixtures of the spectra at odd places; those at even ones are the library."""
    rng = np.random.default_rng(0)
    truth = rng.dirichlet(shares, count)
    own = SPECTRA[6 * np.arange(3) + 2 * rng.integers(3, size=(count, 3)) + 1]
    pixels = np.einsum("pk,pkl->pl", truth * rng.uniform(0.7, 1.2, (count, 3)), own)
    return pixels + rng.normal(0, 0.002, pixels.shape), truth


def with_even_spectra(pixels, **options):
    return unmix(pixels, SPECTRA[::2], names=NAMES[::2], **options)


@pytest.fixture(scope="module")
def unseen():
    pixels, truth = unseen_mixtures()
    return pixels, truth, with_even_spectra(pixels)


def test_it_beats_the_best_fit_where_the_library_lacks_the_scenes_spectra(unseen):
    pixels, truth, result = unseen
    assert (result.details["fit"]["model"], result.details["fit"]["estimator"]) == (
        "cover",
        "regression",
    )
    others = [with_even_spectra(pixels, model=model) for model in ("lmm", "ppnmm")]
    ours, *theirs = (np.abs(own.abundances - truth).mean() for own in (result, *others))
    assert ours < 0.9 * min(theirs)


def test_the_spread_holds_the_truth_and_follows_the_error(unseen):
    _, truth, result = unseen
    errors, spreads = np.abs(result.abundances - truth), result.maps["abundance_std"]
    assert 0.8 < (errors <= 2 * spreads).mean() < 0.99
    wide = spreads > np.median(spreads)
    assert errors[wide].mean() > 1.5 * errors[~wide].mean()


def test_the_same_seed_gives_the_same_maps_with_any_number_of_jobs(unseen):
    pixels, _, result = unseen
    again = with_even_spectra(pixels, jobs=1)
    for name, values in result.maps.items():
        np.testing.assert_array_equal(again.maps[name], values)


def test_a_class_that_the_scene_lacks_is_learned_to_be_rare():
    result = with_even_spectra(unseen_mixtures(shares=(0.5, 0.5, 1e-3))[0])
    assert result.details["fit"]["class_frequencies"][2] < 0.2
    assert result.abundances[:, 2].mean() < 0.1


@pytest.mark.parametrize(
    "scene",
    [
        {"model": "ip", "snr": 30},
        {"model": "ip", "noise_variance": 0},
        {"model": "ppnmm", "snr": 50},
        {"model": "gbm", "snr": 40},
        {"model": "lqip", "snr": 30},
    ],
    ids=str,
)
def test_a_scene_mixed_from_the_library_gets_the_best_fit(scene):
    cube, truth = simulate(SPECTRA, names=NAMES, size=(15, 20), **scene)
    result, best = (unmix(cube, SPECTRA, names=NAMES, model=model) for model in (None, "ppnmm"))
    for name, values in best.maps.items():
        np.testing.assert_allclose(result.maps[name], values, atol=1e-9)
    if scene["model"] in ("ip", "ppnmm") and "snr" in scene:
        inside = np.abs(result.abundances - truth.abundances) <= 2 * result.maps["abundance_std"]
        assert 0.85 < inside.mean() < 0.999


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("", "cover"),
        ("--model auto", "cover"),
        ("--model ppnmm", "ppnmm"),
        ("--solver taylor", "ppnmm"),
        ("--b-max 1", "ppnmm"),
        ("--max-iterations 100", "ppnmm"),
        ("--select a1 --select b1", "ppnmm"),
    ],
)
def test_which_model_a_call_gets(run, tmp_path, monkeypatch, options, model):
    monkeypatch.chdir(tmp_path)
    lines = [["name", "class", *range(400, 1000, 10)]]
    lines += [[f"{c}{k}", c, *SPECTRA[6 * (c == "b") + k]] for c in "ab" for k in (1, 2)]
    (tmp_path / "classes.csv").write_text("\n".join(",".join(map(str, own)) for own in lines))
    run("simulate", "-e", "classes.csv", "--model", "ip", "--size", "12x12", "-o", "s")
    call = "unmix", "s/cube.tif", "-e", "classes.csv", "-o", "out", *options.split()
    run(*call)
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert record["model"] == model
    assert {"b.tif", "nonlinearity_energy.tif", "nonlinearity_pvalue.tif"} <= set(record["files"])
    assert ("abundance_std.tif" in record["files"]) == (model == "cover")
    assert "up to date" in run(*call, "--skip-existing").stderr


def test_the_largest_library_and_more_classes_than_bands():
    rng = np.random.default_rng(0)
    bases = BUILTIN[::6, ::30]
    spectra = np.repeat(bases, 2500, axis=0) * rng.normal(1, 0.02, (20_000, 6))
    result = unmix(bases.repeat(20, axis=0), spectra, names=np.repeat(list("abcdefgh"), 2500))
    assert (result.abundances.argmax(axis=1) == np.arange(8).repeat(20)).mean() >= 0.75


@pytest.mark.parametrize(
    ("name", "broad_bands", "limit"),
    [("berlin_pixels", False, 0.1), ("berlin_pixels", True, 0.11), ("potsdam", False, 0.165)],
)
def test_real_scenes(public_data, name, broad_bands, limit, caplog):
    case = Data(public_data).class_scene(name)
    case = case.on_broad_bands() if broad_bands else case
    result = unmix(case.pixels, case.library.spectra, names=case.library.names)
    assert np.abs(case.errors(result.abundances)).mean() <= limit
    assert "cannot explain" not in caplog.text


def test_a_library_from_the_scene_is_trusted_and_inflates_no_class(public_data, caplog):
    scene = Case("muufl_labels").read(Data(public_data))
    result = unmix(scene.pixels, scene.library.spectra, names=scene.library.names)
    errors = scene.errors(result.abundances)
    assert result.details["fit"]["library_trust"] == 1
    assert np.abs(errors).mean() < 0.085
    assert abs(errors[:, scene.true_names.index("shadow")].mean()) < 0.035
    assert "cannot explain" not in caplog.text


def test_a_library_that_cannot_explain_the_scene_gets_a_warning(caplog):
    pixels = unseen_mixtures(100)[0]
    result = with_even_spectra(pixels * (1 + 0.2 * np.sin(np.arange(pixels.shape[1]) / 3)))
    assert result.details["fit"]["library_trust"] == 0
    assert "the library cannot explain this scene" in caplog.text


def test_mixtures_have_the_frequencies_that_the_mixer_is_given():
    rng, library = np.random.default_rng(0), Endmembers.named(SPECTRA, NAMES[::2] * 2)
    kinds = Kinds.of(library, rng)
    mixer = Mixer(library, kinds, np.zeros((1, SPECTRA.shape[1])), rng)
    mixer.frequencies = rng.dirichlet(np.ones(len(SPECTRA)))
    made = mixer.mix(20_000)
    np.testing.assert_allclose(made.fractions.mean(axis=0), mixer.frequencies, atol=0.006)
    gains = made.pixels.sum(axis=1) / (made.fractions @ kinds.means.spectra).sum(axis=1)
    assert 0.85 < np.median(gains) < 1 and gains.std() < 0.25


def test_the_fit_around_a_mixture_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    mixtures = rng.dirichlet(np.ones(18), 30) @ SPECTRA
    linear, b = mixtures * rng.uniform(0.8, 1.2, (30, 1)), np.linspace(-0.5, 0.5, 30)
    pixels = linear + b[:, None] * linear**2 + rng.normal(0, 0.002, linear.shape)
    maps = PostNonlinearFit(SPECTRA, 0.002**2, 0.003**2).maps(pixels.T, mixtures.T)
    weights = np.linalg.inv(np.eye(60) + 0.25**2 * SPECTRA.T @ SPECTRA / 18 / 0.002**2)
    for p, (pixel, mixture) in enumerate(zip(pixels, mixtures, strict=True)):
        light = pixel @ mixture / (mixture @ mixture)
        misfit = pixel - light * mixture
        squares = (pixel - weights @ misfit) ** 2
        prior = (0.003 / 0.6 * light) ** 2
        best = (squares @ weights @ misfit) / (squares @ weights @ squares + prior)
        left = weights @ (misfit - best * squares)
        assert (maps["b"][p], maps["residual"][p]) == pytest.approx(
            (best * light, np.sqrt(np.mean(left**2))), abs=1e-4, rel=1e-3
        )
    assert np.corrcoef(maps["b"], b)[0, 1] > 0.8


def test_its_p_values_flag_few_pixels_of_a_linear_scene(unseen):
    assert 0.02 < np.mean(unseen[2].maps["nonlinearity_pvalue"] < 0.05) < 0.08


def test_a_wrong_scale_gets_a_warning(caplog):
    with_even_spectra(0.3 * unseen_mixtures(100)[0])
    assert "times as bright as mixtures" in caplog.text
