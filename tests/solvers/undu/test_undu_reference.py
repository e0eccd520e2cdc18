"""The published UNDU against a literal transcription, with its dense LN × LN system."""

import numpy as np
import pytest
from cube_files import array_cube, read_block

import unmix_cli
from unmix_cli.extractors.undu.lasso import group_lasso
from unmix_cli.numerics.kernels import BandRidge, Gaussian
from unmix_cli.scene import FOUR_NEIGHBOURS, Window


def small_scene(seed):
    spectra = np.random.default_rng(seed).uniform(0.1, 0.9, (3, 7))
    cube, _ = unmix_cli.simulate(
        spectra, model="undu", size=(4, 4), pure_pixels=1, snr=40, seed=seed
    )
    return spectra, cube, read_block(array_cube(cube), Window(0, 0, 4, 4), FOUR_NEIGHBOURS)


def gaussian(points, bandwidth):
    return np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / (2 * bandwidth**2))


def literal_admm(block, spectra, lam, mu, bandwidth, *, group, rho=0.1, iterations=4000):
    """Eq. 10 to 16, in the paper's layout: S is L × N, R is L × M, X and Z are M × N."""
    s, r = block.pixels.T, spectra.T
    (n_bands, n), m = s.shape, r.shape[1]
    k = np.zeros((n_bands * n, n_bands * n))
    for band in range(n_bands):
        v = block.neighbours[:, :, band]
        k[band::n_bands, band::n_bands] = gaussian(v, bandwidth * np.linalg.norm(np.ptp(v, axis=0)))
    a = np.vstack([np.eye(m), np.ones(m)])
    b = np.vstack([-np.eye(m), np.zeros(m)])
    c = np.vstack([np.zeros((m, n)), np.ones(n)])
    ata = np.linalg.inv(a.T @ a)
    q_inverse = np.linalg.inv(np.eye(len(k)) + k / lam + np.kron(np.eye(n), r @ ata @ r.T) / rho)
    z, v = np.zeros((m, n)), np.zeros((m + 1, n))
    for _ in range(iterations):
        p = s + r @ ata @ a.T @ (v + rho * (b @ z - c)) / rho
        w = (q_inverse @ p.ravel("F")).reshape(s.shape, order="F")
        x = ata @ (r.T @ w / rho - a.T @ (v / rho + b @ z - c))
        z = np.maximum(x + v[:m] / rho, 0)
        if group:
            z *= np.maximum(1 - mu / rho / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-300), 0)
        else:
            z *= rho / (rho + 2 * mu)
        v += rho * (a @ x + b @ z - c)
    return z.T, (k @ w.ravel("F") / lam).reshape(n, n_bands)


@pytest.mark.parametrize(("seed", "lam", "bandwidth"), [(0, 0.01, 1.0), (1, 0.1, 0.3)])
def test_supervised_optimum_is_the_papers(seed, lam, bandwidth):
    spectra, cube, block = small_scene(seed)
    abundances, part = literal_admm(block, spectra, lam, 1e-3, bandwidth, group=False)
    result = unmix_cli.unmix(
        cube, spectra, model="undu", kernel="per-band", kernel_penalty=lam,
        kernel_bandwidth=bandwidth, save_nonlinear_part=True,
    )  # fmt: skip
    assert result.details["fit"]["exact_kernel"]
    np.testing.assert_allclose(result.abundances.reshape(16, 3), abundances, atol=1e-4)
    np.testing.assert_allclose(result.maps["nonlinear_part"].reshape(16, 7), part, atol=1e-4)


@pytest.mark.parametrize(("seed", "mu"), [(0, 0.02), (1, 0.05)])
def test_unsupervised_optimum_is_the_papers(seed, mu):
    _, cube, block = small_scene(seed)
    expected, _ = literal_admm(block, block.pixels, 0.1, mu, 1.0, group=True)
    ridge = BandRidge(block.neighbours, 0.1, 1.0)
    abundances, converged = group_lasso(block.pixels, block.pixels, ridge.fitted, mu, 20000, 1e-8)
    assert converged
    np.testing.assert_allclose(abundances, expected, atol=1e-4)

    found = unmix_cli.extract(
        cube, method="undu", kernel="per-band", kernel_penalty=0.1, group_penalty=mu
    )
    kept = block.pixels[expected.any(axis=0)]
    assert 1 < len(kept) < 8
    assert set(map(tuple, found)) == set(map(tuple, kept))


def test_few_features_reproduce_a_wide_kernel():
    points = np.random.default_rng(0).random((300, 4))
    features = Gaussian.fit(points, 2.0, 24).features(points)
    assert features.shape == (300, 24)
    np.testing.assert_allclose(features @ features.T, gaussian(points, 2.0), atol=2e-3)
