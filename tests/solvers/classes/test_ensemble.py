"""The ensemble, against SciPy on the same draws."""

from collections import Counter

import numpy as np
from scipy.optimize import nnls
from spectra import BUILTIN

from unmix_cli import unmix

SPECTRA, NAMES = BUILTIN[:19, ::4], [k // 6 for k in range(19)]  # the last class has one spectrum
PIXELS = np.random.default_rng(0).dirichlet(np.full(24, 0.3), 20) @ BUILTIN[:24, ::4]


def ensemble(**options):
    return unmix(PIXELS, SPECTRA, names=list(map(str, NAMES)), model="ensemble", **options)


def test_maps_are_the_mean_and_spread_of_normalised_fits():
    result, fractions = ensemble(draws=6, spectra_per_draw=10), []
    for numbers in result.details["fit"]["draws"]:
        rows = np.array(numbers) - 1
        assert Counter(np.take(NAMES, rows).tolist()) == {0: 3, 1: 3, 2: 3, 3: 1}
        shapes = SPECTRA[rows] / np.linalg.norm(SPECTRA[rows], axis=1, keepdims=True)
        amounts = np.array([nnls(shapes.T, y / np.linalg.norm(y))[0] for y in PIXELS])
        fractions.append(amounts @ np.eye(4)[np.take(NAMES, rows)] / amounts.sum(1, keepdims=True))
    np.testing.assert_allclose(result.abundances, np.mean(fractions, axis=0), atol=1e-6)
    np.testing.assert_allclose(result.maps["abundance_std"], np.std(fractions, axis=0), atol=1e-6)
    assert result.maps["abundance_std"].mean() > 0.02


def test_the_seed_decides_the_draws():
    draws = [ensemble(spectra_per_draw=8, seed=seed).details["fit"]["draws"] for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]


def test_a_library_no_larger_than_a_draw_gets_a_warning(caplog):
    assert ensemble().maps["abundance_std"].max() < 1e-6
    assert "abundance_std is 0" in caplog.text
