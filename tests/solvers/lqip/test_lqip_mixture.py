"""The law over cells that the default solver learns, against sampling and direct formulas."""

import numpy as np
import pytest
from scipy.stats import multivariate_t

from unmix_cli.endmembers import Endmembers
from unmix_cli.solvers.lqip.cells import Cells
from unmix_cli.solvers.lqip.learning import learn
from unmix_cli.solvers.lqip.mixture import DEGREES_OF_FREEDOM, Classes, Mixture, monomials
from unmix_cli.solvers.lqip.posterior import Posterior
from unmix_cli.solvers.lqip.prior import Prior

BANDS = 8
NOISE = 1e-5


def gaussian_classes(rng, n_pixels):
    """Three linear classes of rank 2, and pixels with one, two or three of them equally often."""
    means, factors = rng.uniform(0.2, 0.8, (3, BANDS)), rng.normal(0, 0.025, (3, 2, BANDS))
    present = rng.permuted(np.arange(3) <= rng.integers(3, size=(n_pixels, 1)), axis=1)
    abundances = rng.exponential(size=(n_pixels, 3)) * present
    abundances /= abundances.sum(axis=1, keepdims=True)
    spectra = means + np.einsum("pkr,krl->pkl", rng.standard_normal((n_pixels, 3, 2)), factors)
    pixels = np.einsum("pk,pkl->pl", abundances, spectra)
    pixels += rng.normal(0, NOISE**0.5, pixels.shape)
    covariances, weights = factors.transpose(0, 2, 1) @ factors, Cells.cover(3).even_weights()
    none = np.empty(0)
    return (
        Classes(np.eye(BANDS), means, covariances, NOISE, weights, none, none),
        pixels,
        abundances,
    )


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 12])
def test_cells_lie_on_their_faces_and_stay_few(count):
    cells = Cells.cover(count)
    assert len(cells.centres) < 500
    assert set(np.count_nonzero(cells.centres, axis=1)) >= {1, count}
    np.testing.assert_allclose(cells.centres.sum(axis=1), 1)
    np.testing.assert_allclose(cells.spreads.sum(axis=2), 0, atol=1e-15)
    assert not cells.spreads[cells.centres == 0].any()
    np.testing.assert_allclose(cells.even_weights() @ cells.centres, 1 / count)


def test_the_mixture_has_the_mean_and_covariance_of_sampled_pixels():
    classes, pixels, _ = gaussian_classes(np.random.default_rng(0), 100_000)
    mixture = Mixture(classes, Cells.cover(3))
    mean = classes.weights @ mixture.centres
    offsets = mixture.centres - mean
    within = np.tensordot(classes.weights, mixture.covariances, 1)
    covariance, sampled = within + (offsets.T * classes.weights) @ offsets, np.cov(pixels.T)
    np.testing.assert_allclose(mean, pixels.mean(axis=0), atol=2e-3)
    np.testing.assert_allclose(np.linalg.eigvalsh(covariance), np.linalg.eigvalsh(sampled), 0.05)


def test_memberships_follow_bayes_rule_with_student_laws():
    classes, pixels, _ = gaussian_classes(np.random.default_rng(1), 20)
    mixture = Mixture(classes, Cells.cover(3))
    laws = zip(classes.weights, mixture.centres, mixture.covariances, strict=True)
    odds = np.array([w * multivariate_t(m, c, DEGREES_OF_FREEDOM).pdf(pixels) for w, m, c in laws])
    shares, _ = mixture.memberships(monomials(pixels.T))
    np.testing.assert_allclose(shares, odds / odds.sum(axis=0), atol=1e-8)


def test_spectra_minimise_the_misfit_plus_the_covariance_weighted_inertia():
    classes, pixels, _ = gaussian_classes(np.random.default_rng(2), 50)
    found = Posterior(classes, Cells.cover(3)).solve(pixels)
    pull = (pixels - found.linear_part()) / NOISE
    stationary = np.einsum("pk,kij,pj->pki", found.abundances, classes.covariances, pull)
    np.testing.assert_allclose(found.spectra - classes.means, stationary, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_learning_recovers_gaussian_classes_from_a_displaced_start(seed):
    rng = np.random.default_rng(seed)
    true, pixels, abundances = gaussian_classes(rng, 1500)
    start, cells = (
        Endmembers.named(true.means * rng.uniform(0.85, 1.15, (3, BANDS))),
        Cells.cover(3),
    )
    learned = learn(pixels, Prior.of(pixels, start, blind=True), cells, False, 50)
    assert np.abs(learned.means - true.means).max() < 0.015
    np.testing.assert_allclose(learned.spreads(), true.spreads(), rtol=0.3)
    error, ideal = (
        np.abs(Posterior(classes, cells).solve(pixels).abundances - abundances).mean()
        for classes in (learned, true)
    )
    assert error < 2 * ideal
