"""Supervised UNDU: accuracy, independence of the blocks, and awkward scenes."""

import pickle

import numpy as np
import pytest
from cube_files import array_cube

import unmix_cli
from unmix_cli.catalog.plan import plan_unmix
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import OptionError
from unmix_cli.jobs import fitting
from unmix_cli.jobs.review import SceneLevels
from unmix_cli.jobs.windows import WindowTask
from unmix_cli.numerics.pixel_terms import fitted_terms, normal_equations, whiten_terms
from unmix_cli.scene import Window
from unmix_cli.solvers.undu.evidence import maximise_evidence

KERNELS = ["coupled", "per-band"]


def smooth_spectra(seed, count=3, n_bands=60):
    waves = np.cos(np.pi * np.arange(8)[:, None] * np.linspace(0, 1, n_bands))
    return 0.9 / (1 + np.exp(-0.5 * np.random.default_rng(seed).normal(size=(count, 8)) @ waves))


def scene(seed, model="undu", size=(20, 20), **options):
    spectra = smooth_spectra(seed)
    return spectra, *unmix_cli.simulate(spectra, model=model, size=size, seed=seed, **options)


def error(cube, truth, model="undu", **options):
    result = unmix_cli.unmix(cube, truth.endmembers, model=model, **options)
    return np.sqrt(np.nanmean((result.abundances - truth.abundances) ** 2))


@pytest.mark.parametrize("seed", range(3))
def test_adjacency_is_found_and_removed(seed):
    spectra, cube, truth = scene(seed, snr=50, save_nonlinear_part=True)
    assert error(cube, truth) < min(error(cube, truth, "lmm") / 6, error(cube, truth, "ppnmm") / 2)
    result = unmix_cli.unmix(cube, spectra, model="undu", save_nonlinear_part=True)
    assert result.details["fit"]["adjacency"] == pytest.approx(0.2, abs=0.01)
    true_part = truth.maps["nonlinear_part"]
    miss = result.maps["nonlinear_part"] - true_part
    assert np.linalg.norm(miss) < 0.05 * np.linalg.norm(true_part)


def test_adjacency_may_fade_with_wavelength():
    _, cube, truth = scene(0, snr=50, save_nonlinear_part=True)
    cube += truth.maps["nonlinear_part"] * (1.5 * np.exp(-np.linspace(0, 2, 60)) - 1)
    assert error(cube, truth) < error(cube, truth, "lmm") / 6


def test_mean_gain_on_the_papers_protocol():
    errors = []
    for seed in range(10):
        _, cube, truth = scene(
            seed, "ppnmm", (100, 1), b_min=0.1, b_max=0.1, nonlinear_fraction=0.5, concentration=2,
            pure_pixels=1, snr=50,
        )  # fmt: skip
        errors.append([error(cube, truth, model) for model in ("undu", "lmm")])
    undu, fcls = np.mean(errors, axis=0)
    assert undu < fcls / 5.9


@pytest.mark.parametrize("options", [{"snr": 20}, {"snr": 40, "smoothness": 4}, {"snr": 300}])
def test_a_linear_scene_costs_nothing(options):
    _, cube, truth = scene(1, "lmm", **options)
    assert error(cube, truth) < 1.05 * error(cube, truth, "lmm") + 1e-7


def test_low_rank_per_band_kernel_removes_adjacency():
    spectra, cube, truth = scene(2, size=(24, 24), snr=50)
    result = unmix_cli.unmix(cube, spectra, model="undu", kernel="per-band")
    assert not result.details["fit"]["exact_kernel"]
    assert np.std(result.abundances - truth.abundances) < error(cube, truth, "lmm") / 4


def test_per_band_kernel_warns_when_it_absorbs_a_smooth_scene(caplog):
    spectra, cube, _ = scene(0, "lmm", (14, 14), snr=40, smoothness=4)
    unmix_cli.unmix(cube, spectra, model="undu", kernel="per-band")
    assert "too flat" in caplog.text


def test_a_real_scene_is_fitted_no_worse_than_by_fcls(public_data):
    import spectral

    cube = np.asarray(spectral.open_image(public_data / "samson" / "cube.hdr").load())[::2, ::2]
    blind = unmix_cli.unmix(cube, model="undu", count=3)
    linear = unmix_cli.unmix(cube, blind.endmembers, model="lmm")
    assert np.mean(blind.maps["residual"] ** 2) <= np.mean(linear.maps["residual"] ** 2) < 0.02**2
    assert np.abs(blind.abundances - linear.abundances).mean() < 0.1


def test_holes_and_bright_defects_spoil_little():
    _, cube, truth = scene(0, snr=50)
    clean = error(cube, truth)
    cube[5:9, 5:9] = np.nan
    cube[15, 15] = cube[2, 12] = 6.5
    found = unmix_cli.unmix(cube, truth.endmembers, model="undu").abundances
    assert np.array_equal(np.isnan(found[..., 0]), np.isnan(cube[..., 0]))
    assert np.nanmedian(np.abs(found - truth.abundances)) < 1.5 * clean


@pytest.mark.parametrize("kernel", KERNELS)
def test_windows_leave_no_seams(kernel):
    spectra, cube, _ = scene(3, size=(12, 15), snr=40)
    cube[np.random.default_rng(0).random((12, 15)) < 0.15] = np.nan
    plan = plan_unmix(
        {"kernel": kernel, "save_nonlinear_part": True}, has_library=True, model="undu"
    )
    unmixer = fitting.fit(array_cube(cube), Endmembers.named(spectra), plan)
    whole = WindowTask(array_cube(cube), unmixer, np.float64, SceneLevels(0, 0))(
        Window(0, 0, 12, 15)
    ).maps
    unmixer.block_pixels = 7
    task = pickle.loads(
        pickle.dumps(WindowTask(array_cube(cube), unmixer, np.float64, SceneLevels(0, 0)))
    )
    for window in (
        Window(0, 0, 5, 6),
        Window(5, 6, 7, 9),
        Window(3, 0, 1, 15),
        Window(0, 7, 12, 1),
    ):
        for name, values in task(window).maps.items():
            np.testing.assert_allclose(values, whole[name][:, *window.slices], atol=1e-7)


@pytest.mark.parametrize("kernel", KERNELS)
def test_maps_agree_with_each_other(kernel):
    spectra, cube, _ = scene(4, size=(8, 8), snr=30)
    maps = unmix_cli.unmix(
        cube, spectra, model="undu", kernel=kernel, save_nonlinear_part=True
    ).maps
    abundances, part = maps["abundance"], maps["nonlinear_part"]
    assert abundances.min() >= 0
    np.testing.assert_allclose(abundances.sum(axis=2), 1)
    np.testing.assert_allclose(maps["nonlinearity_energy"], np.linalg.norm(part, axis=2))
    misfit = cube - abundances @ spectra - part
    np.testing.assert_allclose(maps["residual"], np.sqrt(np.mean(misfit**2, axis=2)))


def test_units_do_not_matter():
    spectra, cube, _ = scene(5, size=(10, 10), snr=40)
    plain, scaled = (unmix_cli.unmix(s * cube, s * spectra, model="undu") for s in (1, 1e4))
    np.testing.assert_allclose(scaled.abundances, plain.abundances, atol=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("shape", "count", "n_bands"),
    [((1, 1), 3, 20), ((1, 5), 1, 20), ((4, 4), 3, 3), ((3, 3), 1, 1)],
)
def test_uniform_tiny_scenes_are_unmixed(kernel, shape, count, n_bands):
    spectra = smooth_spectra(6, count, n_bands)
    cube = np.tile(spectra.mean(axis=0), (*shape, 1))
    result = unmix_cli.unmix(cube, spectra, model="undu", kernel=kernel)
    np.testing.assert_allclose(result.abundances, 1 / count, atol=1e-4)


def test_shade_and_repeated_endmembers_are_harmless():
    spectra, cube, truth = scene(0, size=(10, 10), snr=50)
    library = np.vstack([spectra, spectra[0], np.zeros(60)])
    result = unmix_cli.unmix(cube, library, names=list("abcas"), model="undu")
    assert np.abs(result.abundances[..., :3] - truth.abundances).mean() < 0.02


@pytest.mark.parametrize("option", ["kernel_penalty", "kernel_bandwidth"])
def test_coupled_kernel_refuses_per_band_options(option):
    spectra, cube, _ = scene(0, size=(3, 3))
    with pytest.raises(OptionError, match="needs --kernel per-band"):
        unmix_cli.unmix(cube, spectra, model="undu", **{option: 0.5})


def test_pixel_terms_match_a_joint_ridge_regression():
    rng = np.random.default_rng(0)
    spectra, pixels, terms = rng.random((3, 9)), rng.random((5, 9)), rng.random((5, 2, 9))
    whitened = whiten_terms(terms, np.array([0.1, 2.0]))
    gram, target = normal_equations(spectra, pixels, whitened)
    found = np.linalg.solve(gram.T, target.T[..., None])[..., 0]
    parts = fitted_terms(whitened, pixels - found @ spectra)
    for pixel, own, abundances, part in zip(pixels, terms, found, parts, strict=True):
        design = np.vstack([spectra, own])
        x = np.linalg.solve(design @ design.T + np.diag([0, 0, 0, 0.1, 2.0]), design @ pixel)
        np.testing.assert_allclose(abundances, x[:3], atol=1e-9)
        np.testing.assert_allclose(part, x[3:] @ own, atol=1e-9)


def test_evidence_recovers_the_variances_it_was_drawn_with():
    rng = np.random.default_rng(0)
    features, terms = rng.normal(size=(1500, 20, 3)), rng.normal(size=(1500, 2, 20))
    weights, own = np.array([0.2, -0.1, 0.05]), rng.normal(size=(1500, 2)) * [0.1, 0]
    residuals = features @ weights + np.einsum("pt,ptl->pl", own, terms)
    evidence = maximise_evidence(residuals + rng.normal(0, 0.01, (1500, 20)), features, terms, 20)
    np.testing.assert_allclose(evidence.weights, weights, atol=1e-3)
    np.testing.assert_allclose(np.sqrt(evidence.term_variances), [0.1, 0], atol=5e-3)
    assert evidence.noise_variance == pytest.approx(1e-4, rel=0.05)
