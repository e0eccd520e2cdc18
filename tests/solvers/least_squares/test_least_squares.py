"""The per-pixel least-squares solvers, against SciPy, finite differences and the PPNMM paper."""

import numpy as np
import pytest
from scipy.optimize import nnls
from spectra import MATERIALS, costs, read_columns, scene

from benchmarks.scipy_fits import fit_pixels
from unmix_cli import evaluate, simulate, unmix
from unmix_cli.models.mixing import MIXING_MODELS
from unmix_cli.numerics.qp import fcls
from unmix_cli.solvers.least_squares import taylor
from unmix_cli.solvers.least_squares.iterative import OBJECTIVES

ITERATIVE = [
    (model, solver) for model in ("fm", "gbm", "ppnmm") for solver in ("taylor", "gradient")
]
NESTING = [*ITERATIVE[2:], ("lq", None), ("mlm", None), ("scaled", None)]


@pytest.mark.parametrize(("count", "snr"), [(3, 20), (5, 35)])
@pytest.mark.parametrize(("model", "solver"), [("lmm", None), *ITERATIVE[:2], *NESTING])
def test_cost_is_as_low_as_scipy_from_several_starts(model, solver, count, snr):
    pixels, _ = scene(MATERIALS[:count], model, 25, snr=snr, seed=count)
    reference = fit_pixels(model, pixels, MATERIALS[:count], starts=3, tolerance=1e-14)[1]
    ours = costs(unmix(pixels, MATERIALS[:count], model=model, solver=solver))
    np.testing.assert_allclose(ours, reference, rtol=1e-5)


@pytest.mark.parametrize("solver", ["taylor", "gradient"])
def test_ppnmm_finds_the_lowest_minimum_over_dark_water(public_data, solver):
    spectra = read_columns(public_data / "moffett/endmembers.csv")
    pixels = np.fromfile(public_data / "moffett/cube.img", "<f4").reshape(189, -1).T[::20]
    reference = fit_pixels("ppnmm", pixels, spectra, starts=4, tolerance=1e-14)[1]
    ours = costs(unmix(pixels, spectra, solver=solver))
    assert np.mean(ours <= reference * (1 + 1e-6)) >= 0.99


@pytest.mark.parametrize("model", MIXING_MODELS)
def test_noiseless_pixels_give_back_their_truth(model):
    cube, truth = simulate(
        MATERIALS[:3], model=model, size=(10, 12), noise_variance=0, concentration=4
    )
    result = unmix(cube, MATERIALS[:3], model=model)
    assert result.details["pixels"]["not_converged"] == 0
    for name, values in truth.maps.items():
        np.testing.assert_allclose(
            result.maps[name], values, atol=2e-3 if name == "gamma" else 1e-5
        )


@pytest.mark.parametrize("model", [name for name in MIXING_MODELS if name != "lmm"])
def test_maps_agree_with_the_forward_model(model):
    spectra = MATERIALS[:4]
    pixels, _ = scene(spectra, "ppnmm", snr=25)
    result = unmix(pixels, spectra, model=model, save_nonlinear_part=True)
    fitted = MIXING_MODELS[model].mix(result.maps, spectra, result.details["options"])
    part = fitted - result.abundances @ spectra
    np.testing.assert_allclose(costs(result), ((pixels - fitted) ** 2).sum(axis=1), rtol=1e-8)
    np.testing.assert_allclose(result.maps["nonlinear_part"], part, atol=1e-12)
    energy = np.linalg.norm(part, axis=1)
    np.testing.assert_allclose(result.maps["nonlinearity_energy"], energy, atol=1e-9)


@pytest.mark.parametrize(("model", "solver"), NESTING)
def test_a_model_that_contains_the_linear_one_never_fits_worse(model, solver):
    pixels = np.random.default_rng(0).uniform(0, 0.6, (60, 1)) * scene(MATERIALS, "mlm", 60)[0] * 3
    linear = costs(unmix(pixels, MATERIALS[:3], model="lmm"))
    ours = costs(unmix(pixels, MATERIALS[:3], model=model, solver=solver))
    assert (ours <= linear * (1 + 1e-9)).all()


@pytest.mark.parametrize("model", OBJECTIVES)
def test_cost_falls_with_every_iteration(model):
    pixels, _ = scene(MATERIALS[3:7], "scaled", snr=20)
    objective = OBJECTIVES[model](MATERIALS[:4])
    data = objective.reduce(pixels)
    start = objective.start(fcls(pixels, MATERIALS[:4]).T, data)
    steps = (taylor.minimise(objective, start, data, limit, 1e-9)[0] for limit in range(1, 12))
    history = [objective.describe(x, data)[0] for x in steps]
    assert (np.diff(history, axis=0) <= 1e-10 * history[0]).all()
    assert history[-1].sum() < history[0].sum()


@pytest.mark.parametrize("model", OBJECTIVES)
def test_descent_matches_finite_differences(model):
    objective, rng = OBJECTIVES[model](MATERIALS[:4]), np.random.default_rng(0)
    data = objective.reduce(scene(MATERIALS[:4], "lq", 10)[0])
    x = objective.constraints.restore(rng.uniform(0.1, 0.6, (len(objective.constraints.lower), 10)))
    steps = 1e-5 * np.eye(len(x))[..., None]
    rises = [objective.describe(x + s, data)[0] - objective.describe(x - s, data)[0] for s in steps]
    np.testing.assert_allclose(
        objective.linearise(x, data).descent, np.divide(rises, -4e-5), atol=1e-6
    )


@pytest.mark.parametrize("solver", ["taylor", "gradient"])
def test_bounds_on_b_hold_and_give_the_constrained_minimum(solver):
    spectra = MATERIALS[:3]
    pixels, _ = scene(spectra, "ppnmm", snr=35)
    bounded = unmix(pixels, spectra, solver=solver, b_min=-0.05, b_max=0.1)
    b, a = bounded.maps["b"][:, None], bounded.abundances
    assert (b.min(), b.max()) == (-0.05, 0.1)
    linear = a @ spectra
    gradient = ((linear + b * linear**2 - pixels) * (1 + 2 * b * linear)) @ spectra.T
    assert ((gradient * a).sum(axis=1) - gradient.min(axis=1)).max() < 1e-4
    pinned = unmix(pixels, spectra, solver=solver, b_min=0, b_max=0)
    np.testing.assert_allclose(
        pinned.abundances, unmix(pixels, spectra, model="lmm").abundances, atol=1e-6
    )


def test_nnls_and_ucls_match_scipy_and_numpy():
    spectra = MATERIALS[:5]
    pixels, _ = scene(spectra, "scaled", 40, snr=20)
    free = unmix(pixels, spectra, model="lmm", solver="ucls").abundances
    np.testing.assert_allclose(free, np.linalg.lstsq(spectra.T, pixels.T)[0].T, atol=1e-9)
    positive = unmix(pixels, spectra, model="lmm", solver="nnls").abundances
    np.testing.assert_allclose(positive, [nnls(spectra.T, y)[0] for y in pixels], atol=1e-8)


def test_normalised_brightness_is_fcls_on_unit_vectors():
    spectra = MATERIALS[:3]
    pixels, _ = scene(spectra, "scaled", 40)
    unit = [rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (pixels, spectra)]
    ours = unmix(pixels, spectra, model="lmm", normalize_brightness=True)
    reference, cost = fit_pixels("lmm", *unit, tolerance=1e-15)
    np.testing.assert_allclose(ours.abundances, reference, atol=1e-5)
    np.testing.assert_allclose(costs(ours), cost * (pixels**2).sum(axis=1), rtol=1e-6)


def test_hapke_is_fcls_on_albedos():
    pixels, _ = scene(MATERIALS[:3], "hapke", 30, snr=35)
    reference = fit_pixels("hapke", pixels, MATERIALS[:3], tolerance=1e-15)[0]
    np.testing.assert_allclose(
        unmix(pixels, MATERIALS[:3], model="hapke").abundances, reference, atol=1e-5
    )


@pytest.mark.parametrize(
    ("image", "own_limit", "ppnmm_limit"),
    [("lmm", 1.7, 3.1), ("fm", 1.65, 4.0), ("gbm", 3.2, 3.5), ("ppnmm", 3.1, 3.1)],
)
def test_table_one_of_the_ppnmm_paper(public_data, image, own_limit, ppnmm_limit):
    spectra = read_columns(public_data / "libraries/papers.csv")[[1, 3, 5]]
    cube, truth = simulate(spectra, model=image, size=(50, 50), noise_variance=2.8e-3)
    for model, limit in ((image, own_limit), ("ppnmm", ppnmm_limit), ("auto", own_limit)):
        scores = evaluate(unmix(cube, spectra, model=model), truth)
        assert 100 * scores["abundance_rmse_per_pixel"] <= limit
        assert 100 * scores["reconstruction_error"] == pytest.approx(5.285, abs=0.015)


def test_ppnmm_with_more_pairs_of_endmembers_than_bands():
    spectra = MATERIALS[:, ::12]
    pixels, _ = scene(spectra, "ppnmm", 15, snr=30)
    reference = fit_pixels("ppnmm", pixels, spectra, starts=2, tolerance=1e-14)[1]
    assert (costs(unmix(pixels, spectra)) <= reference * (1 + 1e-6)).all()
