"""PPNMM on the spectra in use, and further starts only where they pay."""

import numpy as np
import pytest
from spectra import BUILTIN, MATERIALS

from unmix_cli import unmix
from unmix_cli.io.libraries.library import read_library
from unmix_cli.models.hapke import albedo_from_reflectance, reflectance_from_albedo
from unmix_cli.solvers.least_squares.objectives import ppnmm_sparse
from unmix_cli.solvers.least_squares.restarts import starts_that_pay


@pytest.mark.parametrize("bounds", [{}, {"b_min": -0.2, "b_max": 0.1}])
def test_it_reaches_the_cost_of_the_form_by_moments(monkeypatch, bounds):
    rng, spectra = np.random.default_rng(0), BUILTIN[::2, ::2]
    linear = (
        rng.dirichlet(np.full(48, 0.05), 100) @ BUILTIN[:, ::2] * rng.uniform(0.1, 1.3, (100, 1))
    )
    pixels = linear + 0.4 * linear**2 + rng.normal(0, 0.002, linear.shape)
    sparse = unmix(pixels, spectra, **bounds).maps
    monkeypatch.setattr(ppnmm_sparse, "MOST_BY_MOMENTS", 99)
    dense = unmix(pixels, spectra, **bounds).maps
    assert (sparse["residual"] <= dense["residual"] * (1 + 1e-6)).mean() >= 0.99
    assert np.median(np.abs(sparse["b"] - dense["b"])) < 1e-4


@pytest.mark.parametrize("model", ["lmm", "scaled", "hapke", "ppnmm"])
def test_a_library_of_498_spectra(public_data, caplog, model):
    spectra = read_library([public_data / "libraries/usgs_1995.csv"]).spectra
    first, second = spectra[[10, 200, 300]], spectra[[400, 20, 120]]
    pixels = (first + second) / 2
    if model == "hapke":  # it cannot fit a linear mixture exactly, so it gets one of its own kind
        albedos = albedo_from_reflectance(np.array([first, second]), incidence=30, emission=0)
        pixels = reflectance_from_albedo(albedos.mean(axis=0), incidence=30, emission=0)
    result = unmix(pixels, spectra, model=model)
    assert "498 endmembers are more than the 224 bands" in caplog.text
    assert result.maps["residual"].max() < 1e-5


def test_only_the_starts_that_add_something_are_kept():
    groups = np.array([np.arange(420) < 200, (np.arange(420) // 200) == 1, np.arange(420) >= 400])
    costs = np.ones((3, 420))
    costs[0, :2] = costs[2, :5] = 0.9  # the first start wins nothing that the last does not
    chosen = starts_that_pay(groups, np.ones(420), costs, np.ones(420))
    assert chosen.tolist() == [[False, False, True], [False] * 3, [True] * 3]


def test_no_start_pays_where_the_fit_is_exact_but_for_rounding():
    costs = np.random.default_rng(0).normal(0, 1e-16, (4, 200))
    assert not starts_that_pay(np.ones((1, 200), bool), costs[0], costs[1:], np.ones(200)).any()


def test_a_large_scene_keeps_its_lowest_minima():
    rng, spectra = np.random.default_rng(0), MATERIALS[:3, ::10]
    pixels = rng.dirichlet(np.ones(3), 3001) @ spectra * rng.uniform(0.02, 1, (3001, 1))
    pixels += rng.normal(0, 0.002, pixels.shape)
    small, large = (
        unmix(np.tile(pixels, (copies, 1)), spectra, model="ppnmm") for copies in (1, 23)
    )
    assert "further_starts" in large.details["fit"] and "further_starts" not in small.details["fit"]
    assert (large.maps["residual"][:3001] <= small.maps["residual"] * 1.0005).mean() >= 0.999
