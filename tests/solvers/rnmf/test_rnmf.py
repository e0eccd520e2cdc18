"""Robust NMF, against the paper's equations, optimality conditions and its protocol."""

import numpy as np
import pytest
from scipy.stats import mannwhitneyu
from spectra import MATERIALS, costs, scene

from unmix_cli import evaluate, simulate, unmix
from unmix_cli.solvers.rnmf import multiplicative

SPECTRA = MATERIALS[[0, 1, 4], ::3]
SOLVERS = ["block", "multiplicative"]


def protocol(model, seed=0):
    """The paper's images, at a quarter of their size."""
    extra = {} if model == "lmm" else {"nonlinear_fraction": 0.25}
    extra |= {"b_min": 0.3, "b_max": 0.3} if model == "ppnmm" else {}
    return simulate(
        SPECTRA, model=model, size=(32, 32), max_abundance=0.8, snr=40, seed=seed, **extra
    )


def test_updates_are_the_papers_equations():
    rng, penalty = np.random.default_rng(0), 0.3
    y, m, r = rng.uniform(0.1, 1, (7, 9)), rng.uniform(0.1, 1, (7, 3)), rng.uniform(0, 0.1, (7, 9))
    a = rng.dirichlet(np.ones(3), 9).T
    fit = m @ a + r
    new_a = np.array(
        [
            [
                a[k, p]
                * np.sum((fit - r)[:, p] * fit[:, p] + m[:, k] * y[:, p])
                / np.sum((fit - r)[:, p] * y[:, p] + m[:, k] * fit[:, p])
                for p in range(9)
            ]
            for k in range(3)
        ]
    )
    new_r = r * y / (fit + penalty / 2 * r / np.linalg.norm(r, axis=0))
    new_m = m * (y @ a.T) / (fit @ a.T)
    np.testing.assert_allclose(multiplicative.update_abundances(y, m.T, a, r), new_a / new_a.sum(0))
    np.testing.assert_allclose(multiplicative.update_outliers(y, 0 * y, m @ a, r, penalty), new_r)
    np.testing.assert_allclose(multiplicative.update_endmembers(y, 0 * y, m.T, a, r), new_m.T)


def test_block_solution_meets_the_optimality_conditions():
    pixels, _ = scene(SPECTRA, "fm", snr=40, nonlinear_fraction=0.5)
    result = unmix(pixels, SPECTRA, model="rnmf", save_nonlinear_part=True)
    half = result.details["fit"]["outlier_penalty"] / 2
    a, r, energy = (
        result.abundances,
        result.maps["nonlinear_part"],
        result.maps["nonlinearity_energy"],
    )
    error, active = pixels - a @ SPECTRA - r, energy > 0
    assert 0.2 < active.mean() < 0.7
    assert r.min() >= 0
    gradient = -error @ SPECTRA.T
    assert ((gradient * a).sum(axis=1) - gradient.min(axis=1)).max() < 1e-5
    pull = np.maximum(error, 0)
    np.testing.assert_allclose(pull[active], half * r[active] / energy[active, None], atol=1e-10)
    assert np.linalg.norm(pull[~active], axis=1).max() <= half
    np.testing.assert_array_equal(result.endmembers, SPECTRA)


def test_both_solvers_approach_one_minimum_despite_negative_reflectance():
    pixels, _ = scene(SPECTRA, "fm", 60, snr=20, nonlinear_fraction=0.5)
    assert pixels.min() < 0
    results = [unmix(pixels, SPECTRA, model="rnmf", solver=s, outlier_penalty=0.2) for s in SOLVERS]
    block, paper = (costs(r) + 0.2 * r.maps["nonlinearity_energy"] for r in results)
    assert (block <= paper * (1 + 1e-8)).all()
    assert paper.sum() < 1.01 * block.sum()


def test_lambda_follows_the_noise():
    pixels, _ = scene(SPECTRA, "fm", 3000, noise_variance=1e-4)
    fit = unmix(pixels, SPECTRA, model="rnmf").details["fit"]
    assert fit["noise_level"] == pytest.approx(0.01, rel=0.1)
    assert fit["outlier_penalty"] == pytest.approx(2.6 * 0.01 * 30**0.5, rel=0.1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("model", ["lmm", "fm", "gbm", "ppnmm"])
def test_it_improves_on_vca_and_its_objective_never_rises(model, solver):
    errors = []
    for seed in range(2):
        cube, truth = protocol(model, seed)
        start = {"count": 3, "extractor": "vca", "seed": seed}
        refined = unmix(
            cube, model="rnmf", solver=solver, max_iterations=10, refine_iterations=30, **start
        )
        assert (np.diff(refined.details["fit"]["objective"]) <= 1e-10).all()
        results = refined, unmix(cube, model="lmm", **start)
        errors.append([evaluate(result, truth)["endmember_gmse2"] for result in results])
    ours, vca = np.mean(errors, axis=0)
    assert ours < vca


def test_energy_separates_the_nonlinear_pixels():
    cube, truth = protocol("fm")
    energy = unmix(cube, SPECTRA, model="rnmf").maps["nonlinearity_energy"]
    nonlinear = truth.maps["nonlinearity_energy"] > 0
    area = mannwhitneyu(energy[nonlinear], energy[~nonlinear]).statistic / 256 / 768
    assert area > 0.9
    assert np.mean(energy[~nonlinear] == 0) > 0.9


def test_given_endmembers_are_refined_only_on_request():
    cube, truth = protocol("fm")
    shrunk = 0.8 * SPECTRA + 0.2 * SPECTRA.mean(axis=0)
    fixed, refined = (unmix(cube, shrunk, model="rnmf", refine_endmembers=r) for r in (None, True))
    np.testing.assert_array_equal(fixed.endmembers, shrunk)
    assert evaluate(refined, truth)["endmember_gmse2"] < evaluate(fixed, truth)["endmember_gmse2"]
    with pytest.raises(ValueError, match="without --refine-endmembers"):
        unmix(cube, shrunk, model="rnmf", refine_iterations=5)
