"""The compiled kernels, against NumPy on every method, and when they are used."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from spectra import BUILTIN, MATERIALS

import unmix_cli
from unmix_cli.catalog import MODELS
from unmix_cli.numerics import compiled
from unmix_cli.numerics.span import inner_products

pytest.importorskip("numba")

QUICK = {"samples": 40, "burn_in": 10, "draws": 3, "spectra_per_draw": 3}


def rough_scene(spectra, count=150):
    """Pixels like real ones: on the simplex's faces, some dark, and unlike any exact model."""
    rng = np.random.default_rng(len(spectra))
    linear = rng.dirichlet(np.full(len(spectra), 1 / len(spectra)), count) @ spectra
    linear *= rng.choice([0.1, 0.7, 1, 1.2], (count, 1))
    return linear + 0.3 * linear**2 + rng.normal(0, 0.004, linear.shape)


def both(monkeypatch, *arguments, **options):
    results = []
    for switch, engine in (("0", "numpy"), ("1", "numba")):
        monkeypatch.setenv(compiled.SWITCH, switch)
        results.append(unmix_cli.unmix(*arguments, **options))
        assert results[-1].details["fit"]["engine"] == engine
    return results


@pytest.mark.parametrize("row", MODELS, ids=lambda row: f"{row.name}-{row.solver}")
def test_every_method_gives_the_maps_of_numpy(monkeypatch, row):
    spectra = MATERIALS[:6, ::4]
    options = {own.name: QUICK[own.name] for own in row.options if own.name in QUICK}
    options |= {"spectra_per_draw": 6} if row.name == "ensemble" else {}
    pixels = rough_scene(spectra, 40)
    plain, fast = both(monkeypatch, pixels, spectra, model=row.name, solver=row.solver, **options)
    is_random = row.solver in ("bayes", "regression")  # rounding sends a chain or a training apart
    difference = np.abs(plain.abundances - fast.abundances)
    assert np.nanmean(difference) < (0.02 if is_random else 1e-5)
    np.testing.assert_array_equal(np.isnan(plain.abundances), np.isnan(fast.abundances))


@pytest.mark.parametrize(
    ("model", "count", "options"),
    [
        *(("ppnmm", count, {}) for count in (1, 2, 8, 20, 21, 48)),
        *(("ppnmm", count, {"b_min": -0.1, "b_max": 0.2}) for count in (5, 30)),
        *(("ppnmm", count, {"illumination": "free"}) for count in (1, 2, 8, 21)),
        *(("ppnmm", count, {"illumination": "free", "b_min": 0.0}) for count in (5, 30)),
        *(("gbm", count, {}) for count in (1, 2, 6)),
        *((model, 48, {}) for model in ("lmm", "scaled", "hapke")),
    ],
)
def test_the_same_cost_at_every_size(monkeypatch, model, count, options):
    spectra = np.random.default_rng(0).permutation(BUILTIN)[:count, ::2]
    plain, fast = both(monkeypatch, rough_scene(spectra), spectra, model=model, **options)
    assert np.isclose(fast.maps["residual"], plain.maps["residual"], rtol=1e-6).mean() >= 0.99
    assert fast.details["pixels"]["not_converged"] <= plain.details["pixels"]["not_converged"] + 2


def test_only_a_large_job_loads_them(monkeypatch):
    monkeypatch.delenv(compiled.SWITCH, raising=False)
    for count, engine in ((10, "numpy"), (3000, "numba")):
        result = unmix_cli.unmix(rough_scene(BUILTIN[:, ::3], count), BUILTIN[:, ::3])
        assert result.details["fit"]["engine"] == engine


def test_a_long_run_without_them_mentions_the_extra(monkeypatch, caplog):

    monkeypatch.setattr("unmix_cli.jobs.forecast._WORTH_AN_EXTRA_SECONDS", 0)
    monkeypatch.setitem(sys.modules, "numba", None)
    with caplog.at_level("INFO"):
        unmix_cli.unmix(rough_scene(BUILTIN[:, ::3], 500), BUILTIN[:, ::3])
    assert "`fast` extra" in caplog.text


@pytest.mark.parametrize("n_pixels", [1, 15, 16, 17, 100])
@pytest.mark.parametrize("count", [1, 4, 7])
def test_inner_products_of_pixels_stored_band_by_band(count, n_pixels):
    spectra = BUILTIN[:count]
    pixels = np.asfortranarray(rough_scene(spectra, n_pixels), np.float32)
    with compiled.using(True):
        found = inner_products(spectra, pixels)
    exact = pixels.astype(float)
    np.testing.assert_allclose(found, [*spectra @ exact.T, (exact**2).sum(axis=1)], rtol=1e-13)


@pytest.mark.parametrize("model", ["lmm", "ppnmm", "gbm"])
def test_a_pixel_does_not_depend_on_those_in_the_other_lanes(monkeypatch, model):
    monkeypatch.setenv(compiled.SWITCH, "1")
    pixels = rough_scene(MATERIALS[:4], 75)
    order = np.random.default_rng(0).permutation(len(pixels))
    plain, shuffled = (
        unmix_cli.unmix(own, MATERIALS[:4], model=model) for own in (pixels, pixels[order])
    )
    np.testing.assert_allclose(shuffled.abundances, plain.abundances[order], atol=1e-6)


def test_the_cache_survives_a_read_only_install_two_first_runs_and_damage(tmp_path):
    """A file in the place of `__pycache__` makes a folder read-only even for root."""
    copy = tmp_path / "unmix_cli"
    shutil.copytree(unmix_cli.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "numerics/compiled/__pycache__").touch()
    program = (
        "import sys, numpy as np; from unmix_cli.numerics.compiled.entries import inner_products;"
        "found = inner_products(np.ones((1, 2)), np.float32([[3], [4]]));"
        "print(*found.flat, 'numba' in sys.modules)"
    )

    def outputs(count):
        environment = {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
        options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "text": True}
        runs = [subprocess.Popen([sys.executable, "-c", program], **options) for _ in range(count)]
        return [run.communicate()[0].strip() for run in runs]

    compiling, loading = "7.0 25.0 True", "7.0 25.0 False"
    assert {compiling} <= set(outputs(2)) <= {compiling, loading}
    assert outputs(1) == [loading]
    (stored,) = tmp_path.glob("unmix-cli-kernels-*/*")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert outputs(1) == [compiling]


def test_kernels_that_do_not_load_leave_the_work_to_numpy(monkeypatch, caplog):
    monkeypatch.setenv(compiled.SWITCH, "1")
    monkeypatch.setattr(compiled, "_load", compiled._load.__wrapped__)
    monkeypatch.setitem(sys.modules, f"{compiled.__name__}.entries", None)
    result = unmix_cli.unmix(MATERIALS[:3], MATERIALS[:3])
    assert result.details["fit"]["engine"] == "numpy"
    assert "`fast` extra does not load" in caplog.text
