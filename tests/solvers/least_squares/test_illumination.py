"""The PPNMM with free brightness, and when a call gets it."""

import json

import numpy as np
import pytest
from cube_files import gdal_open
from scipy.optimize import minimize
from spectra import BUILTIN, MATERIALS

from benchmarks.scattering_scenes import read_reflectance
from unmix_cli import extract, simulate, unmix
from unmix_cli.solvers.least_squares.objectives.ppnmm_free import FreeByMoments, FreeSparse, Priors

SPECTRA = MATERIALS[[0, 1, 4], ::3]
UNEVEN = {"brightness_min": 0.5, "brightness_max": 1.3}


def rough_pixels(spectra, count=60, seed=0):
    """Unevenly lit mixtures with scattering, whose materials vary smoothly."""
    rng = np.random.default_rng(seed)
    linear = rng.dirichlet(np.full(len(spectra), 1 / len(spectra)), count) @ spectra
    waves = np.cos(np.outer(np.arange(1, 5), np.linspace(0, np.pi, spectra.shape[1])))
    linear *= 1 + rng.normal(0, 0.02, (count, 4)) @ waves
    lit = rng.uniform(0.3, 1.3, (count, 1)) * (linear + rng.uniform(0, 0.5, (count, 1)) * linear**2)
    return lit + rng.normal(0, 0.001, lit.shape)


def plain_cost(amounts, b, pixel, spectra, priors):
    light = amounts.sum()
    linear = amounts @ spectra / light
    misfit = pixel - light * (linear + b * linear**2)
    return misfit @ misfit + priors.b_weight * b**2 + priors.light_weight * light**2


def test_a_noiseless_scene_gives_back_its_truth():
    cube, truth = simulate(
        SPECTRA, size=(10, 20), noise_variance=0, save_nonlinear_part=True, **UNEVEN
    )
    result = unmix(cube, SPECTRA, illumination="free", save_nonlinear_part=True)
    for name in ("abundance", "b", "brightness", "nonlinearity_energy", "nonlinear_part"):
        np.testing.assert_allclose(result.maps[name], truth.maps[name], atol=2e-3, err_msg=name)


@pytest.mark.parametrize("bounds", [{}, {"b_min": 0.0, "b_max": 0.1}], ids=["free", "bounded"])
@pytest.mark.parametrize("spectra", [SPECTRA, BUILTIN[::2, ::3]], ids=["few", "many"])
def test_no_start_of_a_general_minimiser_ends_lower(spectra, bounds):
    pixels, rng = rough_pixels(spectra), np.random.default_rng(1)
    result = unmix(pixels, spectra, illumination="free", **bounds)
    priors = Priors(*result.details["fit"]["prior_weights"].values())
    maps = result.maps
    limits = [(1e-12, None)] * len(spectra) + [(bounds.get("b_min"), bounds.get("b_max"))]
    for k in range(6):
        found = maps["abundance"][k] * maps["brightness"][k]
        ours = plain_cost(found, maps["b"][k], pixels[k], spectra, priors)
        for start in (np.r_[found, maps["b"][k]], np.r_[rng.dirichlet(np.ones(len(found))), 0]):
            theirs = minimize(
                lambda x, k=k, ours=ours: (
                    plain_cost(x[:-1], x[-1], pixels[k], spectra, priors) / ours
                ),
                start,
                bounds=limits,
            )
            assert theirs.fun > 1 - 1e-6


@pytest.mark.parametrize("bounds", [{}, {"b_max": 0.05}], ids=["free", "bounded"])
@pytest.mark.parametrize("form", [FreeByMoments, FreeSparse])
def test_the_normal_equations_equal_finite_differences(form, bounds):
    priors, pixel, amounts = (
        Priors(1e-3, 2e-3),
        rough_pixels(SPECTRA)[:1],
        np.array([0.2, 0.1, 0.3]),
    )
    objective = form(SPECTRA, priors, **bounds)
    data = objective.reduce(pixel)
    cost, descent, gram = objective.linearise(amounts[:, None], data)
    b = objective.describe(amounts[:, None], data)[2].item()

    def residuals(x):
        light, linear = x[:3].sum(), x[:3] @ SPECTRA / x[:3].sum()
        penalties = np.sqrt(priors) * [x[3], light]
        return np.r_[light * (linear + x[3] * linear**2) - pixel[0], penalties]

    at = np.r_[amounts, b]
    jacobian = np.array([(residuals(at + h) - residuals(at - h)) / 2e-6 for h in 1e-6 * np.eye(4)])
    full = jacobian @ jacobian.T
    is_held = b == bounds.get("b_max")
    assert is_held == bool(bounds)
    expected = full[:3, :3] - (0 if is_held else np.outer(full[:3, 3], full[:3, 3]) / full[3, 3])
    assert cost.item() == pytest.approx(residuals(at) @ residuals(at))
    np.testing.assert_allclose(descent[:, 0], -jacobian[:3] @ residuals(at), rtol=1e-6)
    np.testing.assert_allclose(gram[..., 0], expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_dimming_goes_to_the_brightness_alone(seed):
    pixels = rough_pixels(SPECTRA, 300, seed)
    lit, dim = (unmix(light * pixels, SPECTRA).maps for light in (1, 0.8))
    for name in ("abundance", "b"):
        np.testing.assert_allclose(dim[name], lit[name], atol=1e-4)
    np.testing.assert_allclose(dim["brightness"], 0.8 * lit["brightness"], rtol=1e-4)


def test_water_and_deep_shade_get_sane_values_and_shade_is_not_called_water():
    rng = np.random.default_rng(0)
    water = 0.01 * np.exp(-np.arange(60) / 10)
    spectra, land = np.vstack([SPECTRA, water]), rough_pixels(SPECTRA, 300)
    lake = water + rng.normal(0, 0.001, (50, 60))
    below_zero = rng.normal(-0.003, 0.001, (10, 60))
    maps = unmix(np.vstack([land, 0.1 * land[:50], lake, below_zero]), spectra).maps
    assert all(np.isfinite(values).all() for values in maps.values())
    assert np.abs(maps["b"]).max() < 1.5 and np.abs(maps["b"][350:]).max() < 0.1
    assert maps["brightness"].min() >= 0 and maps["brightness"].max() < 2
    np.testing.assert_allclose(maps["abundance"].sum(axis=1), 1)
    assert maps["abundance"][:350, 3].mean() < 0.05
    assert maps["abundance"][350:, 3].mean() > 0.9


@pytest.mark.parametrize("step", [1, 9, 30], ids=["180 bands", "20 bands", "6 bands"])
@pytest.mark.parametrize("scene", [{"model": "lmm"}, {"snr": 20}, {"noise_variance": 0}], ids=str)
def test_where_the_papers_model_leaves_only_noise_the_default_is_that_model(scene, step):
    spectra = MATERIALS[[0, 1, 4], ::step]
    cube = simulate(spectra, size=(20, 30), **scene)[0]
    default, paper = unmix(cube, spectra), unmix(cube, spectra, model="ppnmm")
    assert default.maps.keys() == paper.maps.keys()
    for name, values in paper.maps.items():
        np.testing.assert_array_equal(default.maps[name], values)


@pytest.mark.parametrize("step", [1, 9, 30], ids=["180 bands", "20 bands", "6 bands"])
def test_uneven_light_is_noticed(step):
    spectra = MATERIALS[[0, 1, 4], ::step]
    cube, truth = simulate(spectra, size=(20, 30), snr=40, **UNEVEN)
    default, paper = unmix(cube, spectra), unmix(cube, spectra, model="ppnmm")
    assert default.details["fit"]["illumination"] == "free"
    errors = [np.abs(result.abundances - truth.abundances).mean() for result in (default, paper)]
    assert errors[0] < errors[1] / 2


def test_a_shade_endmember_keeps_its_fractions():
    spectra = np.vstack([SPECTRA, np.zeros(60)])
    result = unmix(rough_pixels(SPECTRA, 200), spectra)
    assert result.details["fit"]["illumination"] == "fixed"
    assert result.details["fit"]["linearity_test"] == "scene"
    assert result.abundances[:, 3].mean() > 0.1


@pytest.mark.parametrize(
    ("options", "asked", "ran"),
    [
        ("-e {library}", "auto", "free"),
        ("-k 3", "auto", "free"),
        ("-e {library} --model ppnmm", "fixed", "fixed"),
        ("-e {library} --solver taylor", "fixed", "fixed"),
        ("-k 3 --b-max 1", "fixed", "fixed"),
        ("-e {library} --illumination fixed", "fixed", "fixed"),
        ("-e {library} --model ppnmm --illumination auto --b-min 0", "auto", "free"),
    ],
)
def test_which_illumination_a_call_gets(run, tmp_path, monkeypatch, options, asked, ran):
    monkeypatch.chdir(tmp_path)
    run("simulate", "-o", ".", "--size", "15x15", "--snr", 40, "--brightness-min", 0.5)
    run("unmix", "cube.tif", "-o", "out", *options.format(library="truth/endmembers.csv").split())
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert (record["options"]["illumination"], record["fit"]["illumination"]) == (asked, ran)
    assert ("brightness.tif" in record["files"]) == (ran == "free")
    assert {"b.tif", "nonlinearity_energy.tif", "nonlinearity_pvalue.tif"} <= set(record["files"])
    from_map, mixed_afresh = (
        json.loads(run("evaluate", "out", "--json", *cube).stdout)["reconstruction_error"]
        for cube in ([], ["--cube", "cube.tif"])
    )
    assert mixed_afresh == pytest.approx(from_map, rel=1e-4)


def test_the_report_sets_brightness_apart_and_the_flagged_share_beside_chance(run, tmp_path):
    run("simulate", "-o", tmp_path, "--size", "20x20", "--model", "lmm", "--brightness-min", 0.5)
    library = tmp_path / "truth/endmembers.csv"
    run("unmix", tmp_path / "cube.tif", "-e", library, "-o", tmp_path / "out", "--report")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert (
        page.index(">Illumination</h2>") < page.index("map of brightness") < page.index(">Nonlin")
    )
    with gdal_open(tmp_path / "out/nonlinearity_pvalue.tif") as p_values:
        flagged = np.mean(p_values.read() < 0.05)
    assert f"in {100 * flagged:.2g}% of the pixels; 5% are expected by chance" in page


def test_the_orchards_scattering_is_modelled(run, public_data, tmp_path):
    orchard = public_data / "orchard"
    run("unmix", orchard / "cube.hdr", "-e", orchard / "truth/endmembers.csv", "-o", tmp_path)
    run("evaluate", tmp_path, "--truth", orchard / "truth", "--fail-above", "abundance_rmse=0.11")


def test_flat_targets_do_not_pay_for_b(public_data):
    cube = read_reflectance(public_data / "hysu/Large.tif")
    areas = unmix(cube, public_data / "hysu/image_spectra.csv").abundances.sum(axis=(0, 1))
    assert np.abs(areas[:5] / 18.4 - 1).mean() < 0.065


def test_b_tells_trees_from_grass_and_does_not_follow_brightness(public_data):
    cube = read_reflectance(public_data / "muufl/cube.tif")
    b = unmix(cube, extract(cube)).maps["b"]
    with gdal_open(public_data / "scenes/muufl_labels/labels.tif") as dataset:
        labels = dataset.read(1)
    assert np.median(b[labels == 1]) > np.quantile(b[labels == 2], 0.75)
    assert np.corrcoef(b.ravel(), cube.mean(axis=2).ravel())[0, 1] < 0.3
