"""The sampler against the posterior itself, integrated on a grid over the raw bands."""

import numpy as np
import pytest
from scipy import optimize, stats

import unmix_cli
from unmix_cli.numerics.span import Span
from unmix_cli.solvers.bayes import truncated_normal
from unmix_cli.solvers.bayes.chain import Chain
from unmix_cli.solvers.bayes.posterior import LinearPosterior
from unmix_cli.solvers.bayes.summary import Moments, Quantiles

BANDS = 12
SPECTRA = np.random.default_rng(5).uniform(0.05, 0.9, (3, BANDS))
CHAINS = 200


def spectrum(model, a, parameter, spectra):
    linear = a @ spectra
    if model == "ppnmm":
        return linear + parameter * linear**2
    first, second = np.triu_indices(len(spectra), 1)
    gamma = {"lmm": 0, "fm": 1, "gbm": parameter}[model]
    return linear + (gamma * a[..., first] * a[..., second]) @ (spectra[first] * spectra[second])


def observed(model, truth, parameter, noise):
    clean = spectrum(model, np.array(truth), np.array(parameter), SPECTRA[: len(truth)])
    return clean + noise * np.random.default_rng(1).standard_normal(BANDS)


def midpoints(low, high, size):
    return low + (high - low) * (np.arange(size) + 0.5) / size


def integrate(model, pixel, count, size, parameters):
    """Grid points and their weights, with σ² and σ_b² integrated out of the paper's eq. 12."""
    shares = np.stack(np.meshgrid(*[midpoints(0, 1, size)] * (count - 1)), -1).reshape(
        -1, count - 1
    )
    if count == 2:
        a, area = np.hstack([shares, 1 - shares]), np.ones(len(shares))
    else:
        u, v = shares.T
        a, area = np.column_stack([u, (1 - u) * v, (1 - u) * (1 - v)]), 1 - u
    costs = [
        np.sum((pixel - spectrum(model, a, p, SPECTRA[:count])) ** 2, axis=1) for p in parameters
    ]
    weights = area * np.array(costs) ** (-BANDS / 2)
    if model == "ppnmm":
        weights *= (parameters**2 + 0.02) ** -1.5
    weights /= weights.sum()
    return a, weights.sum(axis=0), weights.sum(axis=1)


def mean_and_std(values, weights):
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def cube_grid(size):
    return np.stack(np.meshgrid(*[midpoints(0, 1, size)] * 3), -1).reshape(-1, 3)


CASES = {
    "lmm inside": ("lmm", [0.3, 0.3, 0.4], 0, 0.05, 150, np.zeros((1, 1)), {}),
    "lmm beyond a corner": ("lmm", [-0.1, -0.05, 1.15], 0, 0.05, 400, np.zeros((1, 1)), {}),
    "fm at an edge": ("fm", [0.02, 0.38, 0.6], 0, 0.05, 200, np.zeros((1, 1)), {}),
    "gbm precise": ("gbm", [0.1, 0.9], 0.7, 0.01, 1000, midpoints(0, 1, 100)[:, None], {}),
    "gbm three pairs": ("gbm", [0.2, 0.3, 0.5], [0.9, 0.1, 0.6], 0.03, 60, cube_grid(10), {}),
    "ppnmm": ("ppnmm", [0.05, 0.35, 0.6], 0.25, 0.05, 100, midpoints(-1, 1.5, 120)[:, None], {}),
    "ppnmm bounded": (
        *("ppnmm", [0.2, 0.2, 0.6], 0.25, 0.05, 100, midpoints(-0.1, 0.15, 60)[:, None]),
        {"b_min": -0.1, "b_max": 0.15},
    ),
    "ppnmm fixed": (
        *("ppnmm", [0.2, 0.2, 0.6], 0.25, 0.05, 150, np.full((1, 1), 0.2)),
        {"b_min": 0.2, "b_max": 0.2},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_maps_agree_with_numerical_integration(case):
    model, truth, parameter, noise, size, grid, options = CASES[case]
    pixel, count = observed(model, truth, parameter, noise), len(truth)
    a, a_weights, grid_weights = integrate(model, pixel, count, size, grid)
    result = unmix_cli.unmix(
        np.tile(pixel, (CHAINS, 1)), SPECTRA[:count], model=model, solver="bayes",
        samples=600, burn_in=60, **options,
    )  # fmt: skip
    maps = {name: values.mean(axis=0) for name, values in result.maps.items()}

    mean, std = mean_and_std(a, a_weights)
    assert np.abs((maps["abundance"] - mean) / std).max() < 0.02
    np.testing.assert_allclose(maps["abundance_std"], std, rtol=0.02)
    step = 1 / size
    for name, level in (("abundance_lower", 0.025), ("abundance_upper", 0.975)):
        exact = np.quantile(a, level, axis=0, weights=a_weights, method="inverted_cdf")
        assert np.all(np.abs(maps[name] - exact) < step / 2 + 0.06 * std)
    if name := {"gbm": "gamma", "ppnmm": "b"}.get(model):
        mean, std = mean_and_std(grid, grid_weights)
        assert np.all(np.abs(maps[name] - mean) < 0.03 * std + 1e-12)
        np.testing.assert_allclose(maps[f"{name}_std"], std, rtol=0.02, atol=1e-12)


def test_a_chain_started_far_away_reaches_a_steep_corner():
    spectra = np.tile(SPECTRA, 20)
    pixels = np.tile(np.array([-0.5, -0.3, 1.8]) @ spectra, (CHAINS, 1))
    posterior = LinearPosterior(Span(spectra), 3, pixels)
    chain = Chain(posterior, np.full((3, CHAINS), 1 / 3), posterior.b, np.random.default_rng(0))
    chain.burn_in(40)
    assert chain.x[2].min() > 0.9


@pytest.mark.parametrize("model", ["lmm", "fm", "gbm"])
def test_under_flat_priors_the_mode_is_least_squares(model):
    cube, _ = unmix_cli.simulate(SPECTRA, model=model, size=(5, 10), snr=30)
    mode = unmix_cli.unmix(cube, SPECTRA, model=model, solver="bayes", estimator="map", samples=40)
    least = unmix_cli.unmix(cube, SPECTRA, model=model)
    np.testing.assert_allclose(mode.maps["residual"], least.maps["residual"], rtol=1e-6)
    np.testing.assert_allclose(mode.abundances, least.abundances, atol=1e-3)


@pytest.mark.parametrize("b_max", [None, 0.1])
def test_the_ppnmm_mode_maximises_the_joint_density(b_max):
    pixel = observed("ppnmm", [0.2, 0.3, 0.5], 0.25, 0.04)

    def minus_log_density(point):
        a, b = np.append(point[:2], 1 - point[:2].sum()), point[2]
        cost = np.sum((pixel - spectrum("ppnmm", a, b, SPECTRA)) ** 2)
        noise = (BANDS / 2 + 1) * point[3] + cost / 2 * np.exp(-point[3])
        return noise + 2.5 * point[4] + (b * b + 0.02) / 2 * np.exp(-point[4])

    bounds = [(0, 1), (0, 1), (-1, b_max), (-12, 0), (-12, 3)]
    best = optimize.minimize(minus_log_density, [0.2, 0.3, 0.1, -6, -4], bounds=bounds, tol=1e-14).x
    mode = unmix_cli.unmix(
        pixel[None], SPECTRA, solver="bayes", estimator="map", samples=100, b_max=b_max
    )
    np.testing.assert_allclose([*mode.abundances[0, :2], *mode.maps["b"]], best[:3], atol=1e-4)


@pytest.mark.parametrize("bounds", [(-1, 2), (40, np.inf), (-np.inf, -40), (-61, -60), (3, 3.001)])
def test_truncated_normal_draws_and_masses_match_scipy(bounds):
    zeros, ones = np.zeros(4000), np.ones(4000)
    law = stats.truncnorm(*bounds)
    draws = truncated_normal.draw(zeros, ones, *bounds, np.random.default_rng(0))
    assert stats.kstest(draws, law.cdf).pvalue > 0.01
    log_mass = stats.norm.logpdf(draws[0]) - law.logpdf(draws[0])
    assert truncated_normal.log_mass(zeros, ones, *bounds)[0] == pytest.approx(log_mass)


def summarised(kind, samples):
    summary = kind(samples[0], len(samples))
    for number, values in enumerate(samples):
        summary.add(number, values)
    return summary


def test_running_summaries_match_those_of_all_the_samples():
    samples = 0.5 + 1e-9 * np.random.default_rng(0).standard_normal((403, 2, 5))
    moments = summarised(Moments, samples)
    np.testing.assert_allclose(moments.mean(), samples.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(moments.std(), samples.std(axis=0, ddof=1), rtol=1e-6)
    exact = np.quantile(samples, [0.025, 0.975], axis=0, method="weibull")
    np.testing.assert_allclose(summarised(Quantiles, samples).at(0.025, 0.975), exact, rtol=1e-13)


def test_a_long_chain_is_thinned_evenly():
    ramp = np.linspace(0, 1, 3500)[:, None, None]
    found = summarised(Quantiles, ramp).at(0.025, 0.975)
    np.testing.assert_allclose(found.ravel(), [0.025, 0.975], atol=2e-3)


def test_rhat_tells_a_mixing_chain_from_a_drifting_or_a_stuck_one():
    samples = np.random.default_rng(0).standard_normal((400, 2, 3))
    samples[:, 1, 1] += np.linspace(0, 3, 400)
    samples[:, 0, 2] = 0.3
    mixing, drifting, stuck = summarised(Moments, samples).rhat(must_move=True)
    assert mixing < 1.02
    assert drifting > 1.2
    assert stuck > 1.2
