"""`ip` and `lqip` as a user meets them."""

import json
import pickle

import numpy as np
import pytest
from cube_files import array_cube, read_block

import unmix_cli
from benchmarks.datasets import Data
from benchmarks.field_scenes import Case
from unmix_cli.catalog.plan import plan_unmix
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError, OptionError
from unmix_cli.io.libraries.library import builtin_library
from unmix_cli.jobs import fitting
from unmix_cli.models.mixing import mix_varying
from unmix_cli.scene import Window
from unmix_cli.solvers.lqip.prior import Prior

URBAN, NATURAL = ("roof_tile", "vegetation", "asphalt"), ("vegetation", "soil", "char")
SOLVERS = [
    {"max_iterations": 10},
    {"max_iterations": 3, "inertia_weight": 1.0},
    {"max_iterations": 3, "solver": "gradient"},
]


def library(classes=URBAN):
    builtin = builtin_library()
    rows = [k for name in classes for k, own in enumerate(builtin.names) if own == name]
    return builtin.spectra[rows, ::2], [builtin.names[k] for k in rows]


def scene(classes=URBAN, **changes):
    """The protocol of Deville et al., section 4.1."""
    spectra, names = library(classes)
    options = {"model": "lqip", "size": (27, 28), "variability": 0.8, "bilinear_only": True}
    options |= {"pure_pixels": 3, "sparsity": 0.2, "snr": 40}
    return unmix_cli.simulate(spectra, names=names, **options | changes)


def score(cube, truth, *endmembers, **options):
    return unmix_cli.evaluate(unmix_cli.unmix(cube, *endmembers, **options), truth)


@pytest.mark.parametrize("classes", [URBAN, NATURAL])
def test_lqip_gains_what_the_paper_claims_over_vca_with_fcls(classes):
    own, baseline = [], []
    for seed in range(3):
        cube, truth = scene(classes, seed=seed)
        own.append(score(cube, truth, count=3, model="lqip", save_spectra=True))
        baseline.append(score(cube, truth, count=3, model="lmm", extractor="vca"))
    for metric, gain in (("pixel_spectral_angle_deg", 2), ("coefficient_error", 1.5)):
        assert gain * sum(s[metric] for s in own) < sum(s[metric] for s in baseline)


def test_quadratic_terms_help_where_light_scatters():
    cube, truth = scene(quadratic_max=0.5)
    result = unmix_cli.unmix(cube, count=3, model="lqip")
    error = unmix_cli.evaluate(result, truth)["coefficient_error"]
    assert error < score(cube, truth, count=3, model="ip")["coefficient_error"]
    energies = (side.maps["nonlinearity_energy"].ravel() for side in (result, truth))
    assert np.corrcoef(*energies)[0, 1] > 0.7


def test_a_class_library_gives_its_means_and_its_variability():
    cube, truth = scene(size=(6, 6), variability=1.0)
    spectra, names = library()
    result = unmix_cli.unmix(cube, spectra, names=names, model="lqip")
    assert result.names == URBAN
    np.testing.assert_allclose(result.endmembers, truth.endmembers)
    means_only = score(cube, truth, truth.endmembers, model="lqip")["coefficient_error"]
    assert unmix_cli.evaluate(result, truth)["coefficient_error"] < 0.8 * means_only


def test_a_library_class_that_is_absent_stays_empty():
    spectra, names = library((*URBAN, "litter"))
    result = unmix_cli.unmix(scene()[0], spectra, names=names, model="lqip")
    assert result.abundances[..., 3].mean() < 0.01


@pytest.mark.parametrize("gain", [1.0, 0.6])
def test_a_library_that_does_not_match_the_scene_is_pointed_out(gain, caplog):
    spectra, names = library()
    unmix_cli.unmix(gain * scene(size=(12, 12))[0], spectra, names=names, model="ip")
    assert ("differ from the library's" in caplog.text) == (gain != 1)


def test_a_rare_class_does_not_take_over_part_of_a_common_one():
    common = scene(URBAN[1:], size=(40, 40))[0].reshape(1600, -1)
    result = unmix_cli.unmix(np.vstack([common, library()[0][:4]]), count=3, model="lqip")
    rare = result.abundances[:, result.abundances[-1].argmax()]
    assert rare[-4:].min() > 0.7
    assert rare[:-4].mean() < 0.01


@pytest.mark.parametrize("model", ["ip", "lqip"])
def test_without_variability_it_is_as_good_as_fcls(model):
    cube, truth = unmix_cli.simulate(model="lmm", size=(25, 25), snr=40, pure_pixels=3)
    result = unmix_cli.unmix(cube, count=3, model=model)
    linear = score(cube, truth, count=3, model="lmm", extractor="nfindr")["abundance_rmse"]
    assert unmix_cli.evaluate(result, truth)["abundance_rmse"] < 1.3 * linear
    assert max(result.details["fit"]["class_spread"]) < 1e-4


@pytest.mark.parametrize("options", SOLVERS)
def test_maps_obey_the_equation_even_for_broken_pixels(options):
    pixels = scene(size=(12, 12))[0].reshape(144, -1)
    broken = np.array([1e-9, 1.0, 6.5535, -0.2, -0.49, 9e5])[:, None] * np.linspace(
        0.99, 1, pixels.shape[1]
    )
    pixels = np.vstack([pixels, broken, -pixels[:1]])
    spectra, names = library()
    maps = unmix_cli.unmix(
        pixels, spectra, names=names, model="lqip", save_spectra=True, save_nonlinear_part=True,
        **options,
    ).maps  # fmt: skip
    assert all(np.isfinite(values.astype(np.float32)).all() for values in maps.values())
    own = np.stack([maps[f"spectra_{k}"] for k in (1, 2, 3)], axis=1)
    assert min(own.min(), maps["abundance"].min(), maps["quadratic"].min()) >= 0
    assert maps["quadratic"].max() <= 0.5
    fitted = mix_varying(maps["abundance"], own, maps["quadratic"])
    part = fitted - mix_varying(maps["abundance"], own)
    for found, expected in (
        (maps["abundance"].sum(axis=1), 1),
        (maps["nonlinear_part"], part),
        (maps["nonlinearity_energy"], np.linalg.norm(part, axis=1)),
        (maps["residual"], np.sqrt(np.mean((pixels - fitted) ** 2, axis=1))),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("options", SOLVERS)
def test_a_pixel_does_not_depend_on_its_block(options):
    source, options = array_cube(scene(size=(35, 30))[0]), dict(options)
    solver = options.pop("solver", None)
    plan = plan_unmix(options, has_library=False, model="lqip", solver=solver, count=3)
    start = fitting.extract_for(source, plan)
    unmixer = fitting.fit(source, Endmembers.named(start.spectra), plan, extraction=start)
    block, some = read_block(source, Window(0, 0, *source.shape)), slice(3, None, 50)
    whole, part = unmixer.apply(block), pickle.loads(pickle.dumps(unmixer)).apply(block.take(some))
    for name, values in part.maps.items():
        np.testing.assert_allclose(values, whole.maps[name][some], atol=1e-6)


@pytest.mark.parametrize(("n_pixels", "n_bands", "count"), [(1, 90, 3), (40, 3, 3), (40, 90, 1)])
def test_tiny_problems_are_fitted_closely(n_pixels, n_bands, count):
    cube, truth = scene(URBAN[:count], size=(8, 5))
    bands = slice(None, None, 90 // n_bands)
    pixels = cube.reshape(40, -1)[:n_pixels, bands]
    result = unmix_cli.unmix(pixels, truth.endmembers[:, bands], model="lqip")
    assert np.median(result.maps["residual"]) < 0.01


def test_a_shade_endmember_is_allowed():
    cube, truth = scene(size=(12, 12))
    with_shade = np.vstack([truth.endmembers, np.zeros(cube.shape[2])])
    result = unmix_cli.unmix(0.5 * cube, with_shade, model="lqip")
    assert result.abundances[..., 3].mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("count", "scale", "options", "error", "words"),
    [
        (3, 1, {"spectra_step": 0.1}, OptionError, "only with --inertia-weight"),
        (3, 1, {"spectra_step": 1.0, "solver": "gradient"}, OptionError, "would diverge"),
        (13, 1, {}, InputError, "13 classes"),
        (3, 10000, {}, InputError, "Check --scale"),
    ],
)
def test_unusable_requests_are_refused(count, scale, options, error, words):
    spectra = scale * library()[0]
    with pytest.raises(error, match=words):
        unmix_cli.unmix(spectra, spectra[:count], model="lqip", **options)


def test_the_command_writes_every_map(run, tmp_path):
    made, out = tmp_path / "made", tmp_path / "out"
    run("simulate", "-o", made, "--model", "lqip", "--size", "24x24", "--sparsity", 0.3)
    run("unmix", made / "cube.tif", "-o", out, "-k", 3, "--model", "lqip", "--save-spectra")
    maps = {"abundance", "quadratic", "residual", "nonlinearity_energy"}
    assert {path.stem for path in out.glob("*.tif")} == maps | {f"spectra_{k}" for k in (1, 2, 3)}
    scores = json.loads(run("evaluate", out, "--truth", made / "truth", "--json").stdout)
    assert scores["pixel_spectral_angle_deg"] < 5


def test_samson_is_nearer_its_reference_than_with_fcls(public_data):
    folder = public_data / "samson"
    pixels = np.fromfile(folder / "cube.img", "<f4").reshape(156, -1).T
    reference = np.loadtxt(folder / "truth" / "endmembers.csv", delimiter=",", skiprows=1)[:, 1:].T
    truth = unmix_cli.unmix(pixels, reference, model="scaled").abundances
    own, linear = (
        score(pixels, truth, count=3, model=model, extractor="nfindr")["abundance_rmse"]
        for model in ("lqip", "lmm")
    )
    assert own < 0.6 * linear


@pytest.mark.parametrize("model", ["ip", "lqip"])
def test_no_class_swallows_a_scene_from_another_sensor(model, run, public_data, tmp_path):
    folder = public_data / "emit"
    inputs = (
        folder / "emit20250324t221005_jpl_unmix_ex",
        "-e",
        folder / "basic_endmember_library.csv",
    )
    for name in (model, "scaled"):
        run("unmix", *inputs, "--model", name, "-o", tmp_path / name)
    scores = run("evaluate", tmp_path / model, "--truth", tmp_path / "scaled", "--json").stdout
    assert json.loads(scores)["abundance_rmse"] < 0.25


def test_look_alike_powders_are_not_said_to_be_explained(public_data, caplog):
    """Their differences span any smooth misfit, but only with coefficients far beyond fractions."""
    scene = Case("powders_camera").read(Data(public_data))
    with caplog.at_level("INFO", "unmix_cli"):
        prior = Prior.of(scene.pixels.astype(float), scene.library, blind=False)
    assert prior.varies and "down to its noise" not in caplog.text
