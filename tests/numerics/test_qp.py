"""The batched QP, against optimality conditions and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import nnls
from spectra import BUILTIN, read_columns

from unmix_cli.numerics import compiled
from unmix_cli.numerics.qp import Constraints, fcls, solve_least_squares, solve_qp
from unmix_cli.numerics.span import Span


@pytest.fixture(autouse=True, params=["numpy", "numba"])
def engine(request):
    pytest.importorskip(request.param)
    with compiled.using(request.param == "numba"):
        yield


def duality_gap(pixels, spectra, abundances):
    """An upper bound on how far each pixel's cost is above its minimum on the simplex."""
    gradient = (abundances @ spectra - pixels) @ spectra.T
    return (gradient * abundances).sum(axis=1) - gradient.min(axis=1)


def check_fcls(spectra, seed):
    rng = np.random.default_rng(seed)
    pixels = rng.dirichlet(np.full(len(spectra), 0.4), 300) @ spectra
    pixels *= rng.uniform(0.7, 1.3, (300, 1))
    pixels += rng.normal(size=pixels.shape) * rng.choice([0, 1e-4, 0.03], (300, 1))
    pixels = np.vstack([pixels, spectra])
    abundances = fcls(pixels, spectra)
    assert abundances.min() >= 0
    np.testing.assert_allclose(abundances.sum(axis=1), 1, atol=1e-12)
    assert duality_gap(pixels, spectra, abundances).max() < 1e-9


@pytest.mark.parametrize("count", [1, 2, 3, 5, 9, 14, 30, 48])
def test_fcls_is_optimal(count):
    check_fcls(np.random.default_rng(count).permutation(BUILTIN)[:count], count)


@pytest.mark.parametrize("count", range(2, 15))
def test_fcls_is_optimal_for_minerals(public_data, count):
    check_fcls(read_columns(public_data / "libraries/usgs_minerals.csv")[:count], count)


@pytest.mark.parametrize(
    "extra", [0 * BUILTIN[0], BUILTIN[0], 2 * BUILTIN[0], (BUILTIN[0] + BUILTIN[6]) / 2]
)
def test_fcls_is_optimal_with_shade_or_dependent_spectra(extra):
    check_fcls(np.vstack([BUILTIN[:18:6], extra]), 0)


def test_nonnegative_least_squares_matches_scipy():
    rng = np.random.default_rng(1)
    design, observed = rng.normal(size=(20, 7)), rng.normal(size=(20, 60))
    ours = solve_least_squares(design, observed, Constraints.of(0, 7))
    np.testing.assert_allclose(ours.T, [nnls(design, y)[0] for y in observed.T], atol=1e-10)


def brute_force(gram, target, n_simplex, lower, upper):
    """The best feasible stationary point over every choice of active bounds."""
    n, best = len(target), (np.inf, None)
    summed = (np.arange(n) < n_simplex).astype(float)
    for held in product(*[(None, 0.0)] * n_simplex, *[(None, lower, upper)] * (n - n_simplex)):
        if None not in held[:n_simplex]:
            continue
        rows = [summed, *(np.eye(n)[k] for k in range(n) if held[k] is not None)]
        rows, values = np.array(rows), [1, *(value for value in held if value is not None)]
        system = np.block([[gram, rows.T], [rows, np.zeros((len(rows),) * 2)]])
        x = np.linalg.solve(system, np.r_[target, values])[:n]
        box = x[n_simplex:]
        if x[:n_simplex].min() > -1e-9 and lower - 1e-9 < box.min() and box.max() < upper + 1e-9:
            best = min(best, (x @ gram @ x / 2 - target @ x, x), key=lambda pair: pair[0])
    return best[1]


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_simplex_and_box_with_a_matrix_per_pixel(seed, warm):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(25, 5, 6)) * np.logspace(0, -2, 6)
    grams, targets = roots @ roots.transpose(0, 2, 1), rng.normal(size=(25, 5)) * 0.3
    constraints = Constraints.of(3, 2, -0.2, 0.5)
    start = (
        constraints.restore(rng.uniform(-1, 1, (5, 25)) + np.eye(5)[:, :1] * 2) if warm else None
    )
    ours = solve_qp(grams.transpose(1, 2, 0), targets.T, constraints, start)
    expected = [brute_force(g, t, 3, -0.2, 0.5) for g, t in zip(grams, targets, strict=True)]
    np.testing.assert_allclose(ours.T, expected, atol=1e-7)


def test_span_keeps_distances_even_for_float32_pixels_that_lie_in_it():
    spectra, rng = BUILTIN[::8], np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(6), 1500)
    pixels = (weights @ spectra + rng.normal(0, 1e-6, (1500, 180))).astype(np.float32)
    span = Span(spectra)
    inside, outside = span.project(pixels)
    reduced = ((inside - span.coordinates @ weights.T) ** 2).sum(axis=0) + outside
    np.testing.assert_allclose(reduced, ((pixels - weights @ spectra) ** 2).sum(axis=1), rtol=1e-3)


def library_of_rank(rng, count, n_bands, rank):
    """Real spectra on a few bands, mixed so that only `rank` of them are independent."""
    bands = np.sort(rng.choice(BUILTIN.shape[1], n_bands, replace=False))
    basis = rng.permutation(BUILTIN)[:rank, bands] * rng.uniform(0.5, 1.5, (rank, 1))
    spectra = np.vstack([basis, rng.dirichlet(np.full(rank, 0.2), count - rank) @ basis])
    spectra[rank:] *= rng.choice([0, 0.5, 1, 1, 1, 1, 1.3], (count - rank, 1))
    return rng.permutation(spectra)


@pytest.mark.parametrize("seed", range(60))
def test_any_shape_and_rank_reaches_the_cost_of_scipy(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([2, 4, 7, 9, 12, 13, 30, 75, 200]))
    n_bands = int(rng.choice([1, 2, 4, 6, 10, 36, 180]))
    spectra = library_of_rank(rng, count, n_bands, int(rng.integers(1, min(count, 48) + 1)))
    pixels = rng.dirichlet(np.full(count, rng.choice([0.05, 1])), 24) @ spectra
    pixels += rng.normal(size=pixels.shape) * rng.choice([0, 1e-4, 0.03], (24, 1))
    gram, target = spectra @ spectra.T, spectra @ pixels.T
    per_pixel = np.repeat(gram[..., None], 24, axis=2)

    def cost(x):
        return ((x.T @ spectra - pixels) ** 2).sum(axis=1)

    def on_simplex(y):
        """The point of a hull nearest to y, from one nonnegative fit (Wolfe 1976)."""
        design = np.vstack([(spectra - y).T, np.ones(count)])
        weights = nnls(design, np.r_[np.zeros(n_bands), 1], maxiter=10_000)[0]
        return weights / weights.sum()

    for constraints, reference in (
        (Constraints.of(count), on_simplex),
        (Constraints.of(0, count), lambda y: nnls(spectra.T, y, maxiter=10_000)[0]),
    ):
        least = cost(np.array([reference(y) for y in pixels]).T)
        anywhere = rng.dirichlet(np.ones(count), 24).T
        for matrix, start in ((gram, None), (per_pixel, anywhere))[: 1 + (count <= 75)]:
            x = solve_qp(matrix, target, constraints, start)
            assert x.min() >= 0
            assert not constraints.n_simplex or np.allclose(x.sum(axis=0), 1, atol=1e-12)
            assert (cost(x) <= least + 1e-10 * n_bands).all()
