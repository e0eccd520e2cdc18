"""The fixed-inertia solvers against the paper's own matrices (Deville et al., section 3)."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest

import unmix_cli
from unmix_cli.models.mixing import mix_varying
from unmix_cli.solvers.lqip.equation import Unknowns
from unmix_cli.solvers.lqip.inertia import coefficient_gradient, spectra_gradient

P, M, L = 7, 3, 16
PAIRS = list(combinations_with_replacement(range(M), 2))
K = len(PAIRS)
EPSILON = 1e-12


def problem(seed):
    rng = np.random.default_rng(seed)
    start = rng.uniform(0.05, 0.9, (M, L))
    spectra = start * rng.uniform(0.8, 1.2, (P, M, L))
    truth = Unknowns(rng.dirichlet(np.ones(M), P), rng.uniform(0, 0.3, (P, K)), spectra)
    return mix_varying(truth.abundances, spectra, truth.quadratic), start, truth


def simplex_least_squares(rows, pixel):
    """FCLS by trying every support."""
    best, lowest = None, np.inf
    for size in range(1, len(rows) + 1):
        for support in map(list, combinations(range(len(rows)), size)):
            own = rows[support]
            rest = np.linalg.lstsq((own[1:] - own[0]).T, pixel - own[0])[0]
            x = np.zeros(len(rows))
            x[support] = 1 - rest.sum(), *rest
            if x.min() >= 0 and (cost := np.sum((x @ rows - pixel) ** 2)) < lowest:
                best, lowest = x, cost
    return best


def block_diagonal(rows):
    return np.vstack([np.kron(np.eye(P)[p], row) for p, row in enumerate(rows)])


def paper(X, start, *, quadratic, w, gain_r, gain_c, iterations):
    """The pseudo-code of section 3.6, or with no `gain_c` the FCLSU variant of section 4.2."""
    eye, kron, ones = np.eye, np.kron, np.ones
    G1, G2 = (eye(M)[list(side)] for side in zip(*PAIRS, strict=True))
    F = np.zeros((M * K, M * M))
    for mu in range(M):
        for nu in range(M):
            F[mu * K + PAIRS.index((min(mu, nu), max(mu, nu))), mu * M + nu] = 1 + (mu == nu)
    U = kron(ones((P, P)), eye(M))

    def products(R):
        return (kron(eye(P), G1) @ R) * (kron(eye(P), G2) @ R)

    R = np.tile(start, (P, 1))
    c, gamma = np.array([simplex_least_squares(start, x) for x in X]), np.zeros((P, K))
    for _ in range(iterations):
        C, Gamma = block_diagonal(c), block_diagonal(gamma)
        E = X - C @ R - Gamma @ products(R)
        left = kron(eye(P), F) @ kron(eye(P), kron(ones((M, 1)), eye(M))) @ R
        right = kron(eye(P), kron(ones((M, 1)), eye(K))) @ Gamma.T @ E
        inertia = 2 * w / P * (eye(P * M) - U / P) @ R
        R = R + gain_r * (C.T @ E - inertia + kron(eye(P * M), ones((1, K))) @ (left * right))
        R = np.maximum(R, EPSILON)
        T = products(R)
        extended = np.hstack([R.reshape(P, M, L), T.reshape(P, K, L)])[:, : M + K * quadratic]
        if gain_c is None:
            both = np.array([simplex_least_squares(*own) for own in zip(extended, X, strict=True)])
        else:
            dotted = block_diagonal(np.hstack([c, gamma])[:, : M + K * quadratic])
            stacked = extended.reshape(-1, L)
            dotted += gain_c * (X - dotted @ stacked) @ stacked.T
            both = dotted.reshape(P, P, -1)[range(P), range(P)]
        c = np.maximum(both[:, :M], EPSILON)
        c /= c.sum(axis=1, keepdims=True)
        if quadratic:
            gamma = np.clip(both[:, M:], EPSILON, 0.5)
    return c, gamma, R.reshape(P, M, L)


@pytest.mark.parametrize("model", ["ip", "lqip"])
@pytest.mark.parametrize("solver", ["fcls", "gradient"])
def test_iterates_match_the_kronecker_form(model, solver):
    pixels, start, _ = problem(0)
    quadratic, w, gain_r, gain_c, options = model == "lqip", 1.4, 0.6, None, {}
    if solver == "gradient":
        rows = np.vstack([start, *(start[i] * start[j] for i, j in PAIRS if quadratic)])
        gain_c, options = 0.03, {"coefficient_step": 0.03 * np.linalg.norm(rows, 2) ** 2}
    c, gamma, spectra = paper(
        pixels, start, quadratic=quadratic, w=w, gain_r=gain_r, gain_c=gain_c, iterations=5
    )
    result = unmix_cli.unmix(
        pixels, start, model=model, solver=solver, inertia_weight=2 * w / P, spectra_step=gain_r,
        max_iterations=5, save_spectra=True, **options,
    )  # fmt: skip
    close = {"rtol": 0, "atol": 1e-8}
    assert np.abs(spectra - start).max() > 0.01
    np.testing.assert_allclose(result.abundances, c, **close)
    np.testing.assert_allclose(result.endmembers, spectra.mean(axis=0), **close)
    for m in range(M):
        np.testing.assert_allclose(result.maps[f"spectra_{m + 1}"], spectra[:, m], **close)
    if quadratic:
        assert gamma.max() > 0.01
        np.testing.assert_allclose(result.maps["quadratic"], gamma, **close)


@pytest.mark.parametrize("seed", range(3))
def test_gradients_match_finite_differences_of_the_cost(seed):
    pixels, at, w = problem(seed)[0], problem(seed + 10)[2], 2.5

    def cost(coefficients, spectra):
        """Eqs. 9 to 11."""
        fitted = mix_varying(coefficients[:, :M], spectra, coefficients[:, M:])
        inertia = sum(np.trace(np.cov(spectra[:, m].T, bias=True)) for m in range(M))
        return 0.5 * np.sum((pixels - fitted) ** 2) + w * inertia

    def differences(function, point, step=1e-6):
        nudges = step * np.eye(point.size).reshape(-1, *point.shape)
        slopes = [(function(point + d) - function(point - d)) / (2 * step) for d in nudges]
        return np.reshape(slopes, point.shape)

    coefficients = np.hstack([at.abundances, at.quadratic])
    np.testing.assert_allclose(
        spectra_gradient(pixels, at, at.spectra.mean(axis=0), 2 * w / P),
        differences(lambda spectra: cost(coefficients, spectra), at.spectra),
        atol=1e-7,
    )
    np.testing.assert_allclose(
        coefficient_gradient(pixels, at),
        differences(lambda values: cost(values, at.spectra), coefficients),
        atol=1e-7,
    )


def test_the_inertia_weight_means_the_same_at_any_scene_size():
    pixels, start, _ = problem(1)
    options = {"model": "lqip", "inertia_weight": 0.5, "max_iterations": 10}
    once = unmix_cli.unmix(pixels, start, **options)
    tiled = unmix_cli.unmix(np.tile(pixels, (20, 1)), start, **options)
    np.testing.assert_allclose(tiled.abundances[:P], once.abundances, atol=1e-8)
