"""What `--solver bayes` gives a user: calibrated maps, repeatably, whatever the pixels."""

import numpy as np
import pytest
from cube_files import array_cube

import unmix_cli
from unmix_cli.endmembers import Endmembers
from unmix_cli.solvers.base import Problem
from unmix_cli.solvers.bayes.sampler import Bayesian

MODELS = ["lmm", "fm", "gbm", "ppnmm"]
BRIEF = {"samples": 40, "burn_in": 20}


def smooth_spectra(count, seed=0):
    steps = np.random.default_rng(seed).standard_normal((count, 60))
    return 0.5 + 0.4 * np.tanh(np.cumsum(steps, axis=1) / 6)


SPECTRA = smooth_spectra(3)


def sample(pixels, spectra, model, **options):
    return unmix_cli.unmix(pixels, spectra, model=model, solver="bayes", **options)


def error(result, truth):
    return unmix_cli.evaluate(result, truth)["abundance_rmse_per_pixel"]


def coverage(result, abundances):
    lower, upper = result.maps["abundance_lower"], result.maps["abundance_upper"]
    return np.mean((lower <= abundances) & (abundances <= upper))


def check_sound(result):
    assert all(np.isfinite(values).all() for values in result.maps.values())
    assert result.abundances.min() >= 0
    np.testing.assert_allclose(result.abundances.sum(axis=-1), 1, atol=1e-9)
    assert np.all(result.maps["abundance_lower"] <= result.maps["abundance_upper"])


@pytest.mark.parametrize("snr", [15, 45])
@pytest.mark.parametrize("model", MODELS)
def test_intervals_cover_the_truth_and_nothing_is_warned_of(model, snr, caplog):
    cube, truth = unmix_cli.simulate(SPECTRA, model=model, size=(25, 40), snr=snr)
    result = sample(cube, SPECTRA, model, samples=300, burn_in=40)
    check_sound(result)
    assert 0.93 <= coverage(result, truth.abundances) <= 0.97
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_the_mean_beats_least_squares_with_many_endmembers():
    spectra = smooth_spectra(12)
    cube, truth = unmix_cli.simulate(spectra, size=(6, 10), snr=20)
    result = sample(cube, spectra, "ppnmm", samples=300, burn_in=60)
    assert error(result, truth) < 0.85 * error(unmix_cli.unmix(cube, spectra), truth)
    assert np.median(result.maps["rhat"]) < 1.05


def test_gbm_mixes_along_the_curved_ridges_of_precise_pixels():
    spectra = 0.6 + 0.4 * smooth_spectra(4)
    cube, _ = unmix_cli.simulate(spectra, model="gbm", size=(5, 10), snr=65)
    assert sample(cube, spectra, "gbm", samples=400).details["pixels"]["not_converged"] <= 2


@pytest.mark.parametrize(
    ("model", "limit"), [("lmm", 1.7), ("fm", 1.65), ("gbm", 3.2), ("ppnmm", 3.1)]
)
def test_table_one_of_the_paper(public_data, model, limit):
    library = np.genfromtxt(public_data / "libraries/papers.csv", delimiter=",", names=True)
    spectra = [library[name] for name in ("green_grass", "olive_green_paint", "galvanized_steel")]
    cube, truth = unmix_cli.simulate(spectra, model=model, size=(50, 50), noise_variance=2.8e-3)
    assert 100 * error(sample(cube, spectra, model, samples=100, burn_in=20), truth) <= limit


def test_chains_start_clear_of_the_fan_models_false_minimum(public_data):
    table = np.loadtxt(public_data / "libraries/usgs_minerals.csv", delimiter=",", skiprows=1)
    spectra = table.T[1:7]
    cube, truth = unmix_cli.simulate(spectra, model="fm", size=(10, 20), snr=40)
    assert np.abs(sample(cube, spectra, "fm", **BRIEF).abundances - truth.abundances).max() < 0.1


def test_the_seed_alone_decides_the_maps():
    cube, _ = unmix_cli.simulate(SPECTRA, size=(80, 80), snr=30)
    problem = Problem(array_cube(cube).sample, Endmembers.named(SPECTRA))
    assert Bayesian(problem, model="ppnmm", estimator="mmse", **BRIEF).block_pixels < 80 * 80
    one, three, other = (
        sample(cube, SPECTRA, "ppnmm", jobs=jobs, seed=seed, **BRIEF)
        for jobs, seed in ((1, 7), (3, 7), (1, 8))
    )
    for name, values in one.maps.items():
        np.testing.assert_array_equal(values, three.maps[name])
        assert not np.array_equal(values, other.maps[name])


def test_spreads_are_of_a_materials_summed_samples():
    cube, truth = unmix_cli.simulate(SPECTRA, model="lmm", size=(10, 30), snr=30)
    twins = SPECTRA[[0, 1, 2, 0]]
    apart = sample(cube, twins, "lmm", samples=300)
    joined = sample(cube, twins, "lmm", samples=300, names=["a", "b", "c", "a"])
    assert joined.abundances.shape == joined.maps["abundance_std"].shape == (10, 30, 3)
    assert (
        joined.maps["abundance_std"][..., 0].mean()
        < 0.2 * apart.maps["abundance_std"][..., 0].mean()
    )
    assert coverage(joined, truth.abundances) > 0.92


def test_chains_that_are_too_short_are_counted_and_warned_of(caplog):
    spectra = smooth_spectra(8)
    cube, _ = unmix_cli.simulate(spectra, size=(5, 10), snr=15)
    result = sample(cube, spectra, "ppnmm", samples=40, burn_in=0)
    assert result.details["pixels"]["not_converged"] == np.sum(result.maps["rhat"] > 1.1) > 10
    assert "Raise --samples" in caplog.text


def test_too_few_bands_to_estimate_the_noise_are_warned_of(caplog):
    spectra = smooth_spectra(4)[:, ::10]
    cube, _ = unmix_cli.simulate(spectra, model="gbm", size=(2, 5), snr=30)
    check_sound(sample(cube, spectra, "gbm", **BRIEF))
    assert "9 unknowns per pixel for 6 bands" in caplog.text


@pytest.mark.parametrize("model", ["fm", "gbm", "ppnmm"])
def test_the_other_maps_describe_the_estimate(model):
    cube, _ = unmix_cli.simulate(SPECTRA, model=model, size=(2, 5), snr=30)
    maps = sample(cube, SPECTRA, model, save_nonlinear_part=True, **BRIEF).maps
    misfit = cube - maps["abundance"] @ SPECTRA - maps["nonlinear_part"]
    np.testing.assert_allclose(maps["residual"], np.sqrt(np.mean(misfit**2, axis=-1)))
    energy = np.linalg.norm(maps["nonlinear_part"], axis=-1)
    np.testing.assert_allclose(maps["nonlinearity_energy"], energy)


@pytest.mark.parametrize("model", MODELS)
def test_noiseless_pixels_are_recovered(model):
    cube, truth = unmix_cli.simulate(
        SPECTRA, model=model, size=(4, 10), noise_variance=0, pure_pixels=1, sparsity=0.2
    )
    result = sample(cube, SPECTRA, model, **BRIEF)
    check_sound(result)
    np.testing.assert_allclose(result.abundances, truth.abundances, atol=1e-4)


AWKWARD = {
    "ordinary": SPECTRA,
    "one": SPECTRA[:1],
    "zero": np.vstack([SPECTRA[:2], np.zeros(60)]),
    "only zero": np.zeros((1, 60)),
    "repeated": SPECTRA[[0, 0, 1]],
    "collinear": np.outer([1, 0.5, 0.25], SPECTRA[0]),
}


@pytest.mark.parametrize("library", AWKWARD)
@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((model, {}) for model in MODELS),
        ("gbm", {"estimator": "map"}),
        ("ppnmm", {"estimator": "map", "b_min": 0.0, "b_max": 0.5}),
    ],
)
def test_awkward_pixels_and_endmembers_give_finite_maps(model, options, library):
    brief = {"samples": 40, "burn_in": 4}
    flat = np.outer([1e-30, 1e-6, 1, -0.01, 65535], np.linspace(0.99, 1, 60))
    pixels = np.vstack([flat, SPECTRA, SPECTRA.mean(axis=0)])
    check_sound(sample(pixels, AWKWARD[library], model, **brief, **options))


def test_a_single_material_is_certain_and_converged():
    cube, _ = unmix_cli.simulate(SPECTRA, model="lmm", size=(2, 10), snr=30)
    for count in (1, 3):
        result = sample(cube, SPECTRA[:count], "lmm", names=["soil"] * count, samples=300)
        assert result.maps["abundance_std"].max() < 1e-12
        assert result.details["pixels"]["not_converged"] == 0
