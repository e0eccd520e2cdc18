"""`--model auto`."""

import numpy as np
import pytest
from spectra import MATERIALS, scene

from unmix_cli import unmix
from unmix_cli.models.mixing import MIXING_MODELS


@pytest.mark.parametrize("model", MIXING_MODELS)
def test_it_recognises_each_model(model):
    spectra = MATERIALS[[0, 1, 4]] * 1.5
    pixels, _ = scene(spectra, model, 400, snr=50)
    result = unmix(pixels, spectra, model="auto")
    assert result.details["fit"]["model"] == model
    assert set(result.details["fit"]["comparison"]) == set(MIXING_MODELS)
    np.testing.assert_array_equal(result.abundances, unmix(pixels, spectra, model=model).abundances)


@pytest.mark.parametrize("noise", [{"noise_variance": 0}, {"snr": 15}, {"snr": 60}])
def test_extra_parameters_do_not_win_on_a_linear_scene(noise):
    pixels, _ = scene(MATERIALS[:4], "lmm", 600, **noise)
    assert unmix(pixels, MATERIALS[:4], model="auto").details["fit"]["model"] == "lmm"


def test_a_model_that_cannot_take_the_endmembers_is_passed_over():
    spectra = MATERIALS[:3] * 4
    fit = unmix(scene(spectra, "lmm")[0], spectra, model="auto").details["fit"]
    assert "above 1" in fit["skipped"]["hapke"]
    assert "hapke" not in fit["comparison"]


def test_a_slightly_wrong_library_is_seldom_a_reason_for_a_flexible_model():
    """Some errors of a library look like nonlinear mixing, so no rule is right for all of them.

    Over 40 seeds, `lmm` is chosen for 32 of the linear scenes and for 4 of the shaded ones. The
    bounds are what those rates allow in 8 seeds. A choice by fit alone would never be `lmm`.
    """
    true, chosen = MATERIALS[:4], {"lmm": [], "scaled": []}
    waves = np.cos(np.arange(4)[:, None] * np.linspace(0, np.pi, true.shape[1]))
    for seed in range(8):
        wrong = true * (1 + 0.03 * np.random.default_rng(seed).standard_normal((4, 4)) @ waves)
        for model, names in chosen.items():
            pixels, _ = scene(true, model, snr=40, seed=seed)
            fit = unmix(pixels, wrong, model="auto").details["fit"]
            errors = {name: own["reconstruction_error"] for name, own in fit["comparison"].items()}
            assert min(errors, key=errors.get) != "lmm"
            names.append(fit["model"])
    assert chosen["lmm"].count("lmm") >= 6
    assert chosen["scaled"].count("lmm") <= 2
