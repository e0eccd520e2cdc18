"""The array API."""

import numpy as np
import pytest
from spectra import BUILTIN, MATERIALS

import unmix_cli
from unmix_cli import evaluate, extract, simulate, unmix


def test_the_public_surface():
    assert unmix_cli.__all__ == ["evaluate", "extract", "simulate", "unmix"]


def test_maps_take_the_shape_of_the_pixels_and_threads_change_nothing():
    cube, truth = simulate(size=(150, 130))
    image = unmix(cube, truth.endmembers, jobs=2)
    assert (image.abundances.shape, image.maps["b"].shape) == ((150, 130, 3), (150, 130))
    np.testing.assert_array_equal(
        unmix(cube, truth.endmembers, jobs=1).abundances, image.abundances
    )
    flat = unmix(cube.reshape(-1, 180), truth.endmembers)
    np.testing.assert_allclose(flat.abundances, image.abundances.reshape(-1, 3), atol=1e-9)


def test_spectra_that_share_a_name_are_summed():
    cube, _ = simulate(size=(5, 5))
    spectra = BUILTIN[[0, 6, 1, 12]]
    apart = unmix(cube, spectra, model="lmm").abundances
    together = unmix(cube, spectra, names=["leaf", "soil", "leaf", "road"], model="lmm").abundances
    np.testing.assert_allclose(together, apart @ np.eye(3)[[0, 1, 0, 2]])


def test_masked_arrays_are_honoured():
    cube, truth = simulate(size=(2, 2))
    masked = np.ma.array(cube)
    masked[0, 1, 7] = np.ma.masked
    assert np.isnan(unmix(masked, truth.endmembers).maps["b"]).tolist() == [[0, 1], [0, 0]]


def test_extract_finds_pure_pixels():
    cube, truth = simulate(model="lmm", pure_pixels=1, noise_variance=0, size=(20, 20))
    found = extract(cube, 3, method="vca")
    assert np.abs(found[:, None] - truth.endmembers).max(axis=2).min(axis=0).max() < 1e-6


def test_metrics_follow_their_definitions_after_pairing():
    cube, truth = simulate(size=(8, 9))
    spectra = MATERIALS[[2, 0, 1]] + 0.01
    result = unmix(cube, spectra, model="ppnmm")
    error = (result.abundances[..., [1, 2, 0]] - truth.abundances).reshape(72, 3)
    paired, true = spectra[[1, 2, 0]], truth.endmembers
    cosines = (paired * true).sum(1) / np.linalg.norm(paired, axis=1) / np.linalg.norm(true, axis=1)
    linear = result.abundances @ spectra
    energies = result.maps["nonlinearity_energy"] - truth.maps["nonlinearity_energy"]
    whole = {key: value for key, value in evaluate(result, truth).items() if "[" not in key}
    assert whole == pytest.approx(
        {
            "abundance_mae": np.abs(error).sum() / 216,
            "abundance_rmse": np.sqrt((error**2).sum() / 216),
            "abundance_rmse_per_pixel": np.sqrt((error**2).sum() / 72),
            "abundance_gmse2": (error**2).sum() / 216,
            "coefficient_error": np.linalg.norm(error, axis=1).mean(),
            "endmember_gmse2": 1e-4,
            "spectral_angle_deg": np.degrees(np.arccos(cosines)).mean(),
            "nonlinearity_energy_rmse": np.sqrt(np.mean(energies**2)),
            "reconstruction_error": np.sqrt(
                np.mean((linear + result.maps["b"][..., None] * linear**2 - cube) ** 2)
            ),
        }
    )


def test_agreeing_names_pair_even_where_the_maps_disagree():
    cube, truth = simulate(model="lmm", noise_variance=0, size=(8, 9))
    swapped = unmix(cube, truth.endmembers, names=["soil", "vegetation", "road"], model="lmm")
    assert evaluate(swapped, truth)["abundance_rmse"] > 0.2
    assert evaluate(swapped.abundances[..., ::-1], truth.abundances)["abundance_rmse"] < 1e-9


def test_a_missing_material_is_scored_against_zero(caplog):
    scores = evaluate([[0.5, 0.5]], [[0.5, 0.3, 0.2]])
    assert scores["abundance_rmse_per_pixel"] == pytest.approx(0.08**0.5)
    assert "2 materials and the truth 3" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.ones(5), MATERIALS), {}, "pixels must be"),
        ((MATERIALS, MATERIALS.T), {}, r"\(n_endmembers, 180\)"),
        ((MATERIALS, MATERIALS * np.nan), {}, "finite"),
        ((MATERIALS * 0,), {}, "no valid pixel"),
        ((MATERIALS[:, :4], MATERIALS[:, :4]), {}, "more than the 4 bands"),
        ((MATERIALS, BUILTIN), {"model": "gbm"}, "at most 16"),
        ((MATERIALS, MATERIALS), {"names": ["one"]}, "1 names"),
        ((MATERIALS, MATERIALS), {"max_iteration": 3}, "Did you mean 'max_iterations'"),
        ((MATERIALS, MATERIALS), {"max_iterations": 2.5}, "type int"),
        ((MATERIALS, MATERIALS), {"model": "linear"}, "is one of lmm"),
        ((MATERIALS, MATERIALS), {"count": 3}, "counts the given materials too"),
        ((MATERIALS, MATERIALS), {"extractor": "vca"}, "a library was given"),
    ],
)
def test_bad_input_is_a_value_error(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        unmix(*arguments, **options)


def test_each_materials_error_and_its_partner():
    truth = np.array([[0.9, 0.1], [0.2, 0.8]])
    scores = unmix_cli.evaluate([[0.2, 0.6, 0.2], [0.7, 0.3, 0.0]], truth)
    assert {key: value for key, value in scores.items() if "mae" in key or "bias" in key} == (
        pytest.approx(
            {
                "abundance_mae": 0.8 / 6,
                "abundance_mae[endmember_2 -> endmember_1]": 0.2,
                "abundance_bias[endmember_2 -> endmember_1]": -0.1,
                "abundance_mae[endmember_1 -> endmember_2]": 0.1,
                "abundance_bias[endmember_1 -> endmember_2]": 0.0,
                "abundance_mae[endmember_3 -> none]": 0.1,
                "abundance_bias[endmember_3 -> none]": 0.1,
            }
        )
    )
