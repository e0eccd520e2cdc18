"""MESMA, against a fit of every model in turn, and against the `mesma` package."""

import json
from itertools import combinations

import numpy as np
import pytest
import rasterio
from spectra import BUILTIN

from unmix_cli import unmix

ROWS = [k for k in range(24) if k % 6 < 3]
SPECTRA, NAMES = BUILTIN[ROWS, ::4], [f"class {k // 6}" for k in ROWS]
DEFAULTS = {
    "levels": (2, 3),
    "fraction_range": (-0.05, 1.05),
    "shade_range": (0, 0.8),
    "max_rmse": 0.025,
    "fusion_threshold": 0.007,
}


def shaded_mixtures(seed, count=60):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(len(SPECTRA), 0.1), count) * rng.uniform(0.1, 1.2, (count, 1))
    return weights @ SPECTRA + rng.normal(0, 0.002, (count, SPECTRA.shape[1]))


def one_by_one(pixel, levels, fraction_range, shade_range, max_rmse, fusion_threshold):
    """The RMSE, rows and fractions of the winning model; an infinite RMSE if there is none."""
    winner = before = (np.inf, (), ())
    for level in levels:
        best = (np.inf, (), ())
        for rows in combinations(range(len(SPECTRA)), level - 1):
            if len({NAMES[k] for k in rows}) < len(rows):
                continue
            fractions = np.linalg.lstsq(SPECTRA[list(rows)].T, pixel)[0]
            rmse = np.sqrt(np.mean((pixel - fractions @ SPECTRA[list(rows)]) ** 2))
            if (
                fraction_range[0] <= fractions.min() <= fractions.max() <= fraction_range[1]
                and shade_range[0] <= 1 - fractions.sum() <= shade_range[1]
                and rmse <= min(max_rmse, best[0])
            ):
                best = (rmse, rows, fractions)
        if best[0] < winner[0] and before[0] - best[0] >= fusion_threshold:
            winner = best
        before = best
    return winner


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"levels": (2, 3, 4), "fusion_threshold": 0.001},
        {"levels": (3,), "fraction_range": (0.1, 0.8)},
        {"shade_range": (-0.3, 0.5), "max_rmse": 0.01},
    ],
)
def test_every_map_is_that_of_the_best_valid_model(options):
    pixels = shaded_mixtures(len(options))
    maps = unmix(pixels, SPECTRA, names=NAMES, model="mesma", **options).maps
    modelled = 0
    for p, pixel in enumerate(pixels):
        rmse, rows, fractions = one_by_one(pixel, **DEFAULTS | options)
        if not rows:
            assert all(np.isnan(values[p]).all() for values in maps.values())
            continue
        modelled += 1
        classes = [k // 3 for k in rows]
        selection, abundance = np.zeros((2, 4))
        selection[classes], abundance[classes] = np.add(rows, 1), fractions / fractions.sum()
        np.testing.assert_array_equal(maps["selection"][p], selection)
        np.testing.assert_allclose(maps["abundance"][p], abundance, atol=1e-8)
        assert (maps["shade"][p], maps["residual"][p]) == pytest.approx((1 - sum(fractions), rmse))
    assert 20 < modelled < len(pixels)


def test_it_agrees_with_the_mesma_package(public_data):
    pytest.importorskip("mesma", reason="the mesma package is not installed")
    from benchmarks.datasets import Data
    from benchmarks.mesma_package import agreement, run_package

    case = Data(public_data).class_scene("berlin_pixels")
    pixels, library = case.pixels[::4], case.library
    ours = unmix(pixels, library.spectra, names=library.names, model="mesma").maps
    assert agreement(ours, run_package(pixels, library.spectra, library.names)) >= 0.99


def test_too_many_models_are_refused_before_any_is_listed():
    spectra = np.random.default_rng(0).random((6000, 10))
    with pytest.raises(ValueError, match=r"12,006,000 MESMA models.*--model cover"):
        unmix(spectra[:2], spectra, names=list("abc") * 2000, model="mesma")


@pytest.mark.parametrize(
    "words",
    [
        "--levels 2,3,4 --fraction-range -0.1,1.1",
        "--fraction-range -0.1 1.1 --levels 2,3,4",
        "--config run.toml",
    ],
)
def test_lists_and_ranges_on_the_command_line(run, tmp_path, monkeypatch, words):
    """The library repeats a spectrum, which must not shift the numbers in `selection`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text("levels = [2, 3, 4]\nfraction-range = [-0.1, 1.1]")
    table = np.c_[np.arange(400, 850, 10), SPECTRA[[0, 0, 1, 4]].T]
    np.savetxt("classes.csv", table, delimiter=",", header="wavelength,a,a,a,b", comments="")
    np.savetxt("pure.csv", table[:, [0, 4]], delimiter=",", header="wavelength,b", comments="")
    run("simulate", "-e", "pure.csv", "--model", "scaled", "--brightness-max", 0.9, "-o", "s")
    run("unmix", "s/cube.tif", "-e", "classes.csv", "--model", "mesma", "-o", "out", *words.split())
    options = json.loads((tmp_path / "out/run.json").read_text())["options"]
    assert (options["levels"], options["fraction_range"]) == ([2, 3, 4], [-0.1, 1.1])
    with rasterio.open("out/selection.tif") as selection, rasterio.open("out/shade.tif") as shade:
        assert selection.descriptions == ("a", "b")
        assert (selection.read().reshape(2, -1).T == [0, 4]).all()
        with rasterio.open("s/truth/brightness.tif") as brightness:
            np.testing.assert_allclose(shade.read(), 1 - brightness.read(), atol=0.02)


@pytest.mark.parametrize(
    "bad", [{"levels": "1,2"}, {"levels": "two"}, {"shade_range": (1, 0)}, {"shade_range": 0.5}]
)
def test_a_bad_list_or_range_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad)).replace("_", "-")):
        unmix(SPECTRA, SPECTRA, names=NAMES, model="mesma", **bad)
