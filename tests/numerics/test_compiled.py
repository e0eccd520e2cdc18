"""The compiled kernels, against NumPy on every method, and when they are used."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from spectra import BUILTIN, MATERIALS

import unmix_cli
from unmix_cli.catalog import MODELS
from unmix_cli.numerics import compiled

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
    from unmix_cli.jobs import pipeline

    monkeypatch.setattr(pipeline, "_LONG_SECONDS", 0)
    monkeypatch.setitem(sys.modules, "numba", None)
    with caplog.at_level("INFO"):
        unmix_cli.unmix(MATERIALS[:3], MATERIALS[:3])
    assert "`fast` extra" in caplog.text


def test_the_cache_with_nowhere_to_write_and_two_first_runs_at_once(tmp_path):
    """A file in the place of `__pycache__` makes a folder read-only even for root."""
    shutil.copy(Path(compiled.__file__).with_name("jit.py"), tmp_path)
    (tmp_path / "__pycache__").touch()
    (tmp_path / "kernel.py").write_text(
        "from jit import entry\n\n@entry('f8(f8)')\ndef twice(x):\n    return 2 * x\n\n"
        "print([twice(2.0), sum(twice.stats.cache_hits.values())])"
    )
    environment = {"HOME": os.devnull, "TMPDIR": str(tmp_path)}

    def start():
        command = [sys.executable, tmp_path / "kernel.py"]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)

    assert [json.loads(run.communicate()[0])[0] for run in (start(), start())] == [4, 4]
    assert json.loads(start().communicate()[0]) == [4, 1]
