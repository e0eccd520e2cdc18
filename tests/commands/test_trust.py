"""The product notices when its answer cannot be trusted, and says nothing when it can."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from cube_files import gdal_open, write_envi
from spectra import BUILTIN

import unmix_cli
from unmix_cli.io.libraries.library import builtin_library
from unmix_cli.numerics.artefacts import suspect_bands

NM = np.arange(400.0, 2501, 10)
EVERY = np.array([np.interp(NM, builtin_library().wavelengths, own) for own in BUILTIN[::6]])
SPECTRA, RNG = EVERY[[0, 1, 4]], np.random.default_rng(0)
TRUTH = RNG.dirichlet(np.full(3, 0.4), 400)
CLEAN = TRUTH @ SPECTRA + RNG.normal(0, 0.002, (400, len(NM)))
WET = ((NM > 1350) & (NM < 1430)) | ((NM > 1810) & (NM < 1950))
STRENGTH, NOISE = RNG.uniform(0.6, 1, (400, 1)), RNG.normal(0, 1, CLEAN.shape)


def dip(centre, width):
    return 0.5 ** ((2 * (NM - centre) / width) ** 2)


ARTEFACTS = {
    "noise": (CLEAN + 0.3 * NOISE * WET, WET),
    "dark": (np.where(WET, 0.003 * NOISE, CLEAN), WET),
    "bright": (np.where(WET, 1 + STRENGTH, CLEAN), WET),
    "absorbed": (CLEAN * (1 - STRENGTH**0.3 * (dip(1390, 60) + dip(1870, 80))), WET),
    "edge": (CLEAN + 0.3 * NOISE * (NM > 2450), NM > 2450),
    "junction": (CLEAN + 0.4 * NOISE * (abs(NM - 990) < 20), abs(NM - 990) < 20),
}


@pytest.mark.parametrize("spectra", [SPECTRA, None], ids=["library", "blind"])
@pytest.mark.parametrize("kind", ARTEFACTS)
def test_artefacts_are_found_and_little_else(kind, spectra):
    pixels, bad = ARTEFACTS[kind]
    found = suspect_bands(pixels, spectra, NM, np.arange(len(NM)))
    assert found[bad].all()
    assert not found[np.abs(NM[:, None] - NM[bad]).min(axis=1) > 50].any()


@pytest.mark.parametrize("spectra", [SPECTRA, None], ids=["library", "blind"])
@pytest.mark.parametrize(
    "pixels",
    [
        CLEAN,
        CLEAN + 0.05 * NOISE,
        CLEAN + 2 * CLEAN**2,
        0.4 * CLEAN + 0.6 * EVERY[6],
        *(
            CLEAN * (1 - depth * STRENGTH * dip(centre, width))
            for centre, width, depth in [(2200, 30, 0.8), (1000, 200, 0.6), (1930, 90, 0.5)]
        ),
    ],
)
def test_noise_nonlinearity_and_a_missing_materials_features_stay(pixels, spectra):
    for wavelengths in (NM, None):
        assert not suspect_bands(pixels, spectra, wavelengths, np.arange(len(NM))).any()


@pytest.fixture
def unmixed(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heading = "wavelength,grass,soil,tile"
    np.savetxt("library.csv", np.c_[NM, SPECTRA.T], delimiter=",", header=heading, comments="")

    def call(pixels, options="-e library.csv"):
        header = f"reflectance scale factor = 1\nwavelength = {{{', '.join(map(str, NM))}}}"
        write_envi(tmp_path, pixels.reshape(20, 20, -1).astype("f4"), header)
        run("unmix", "scene.img", "-o", "out", *options.split())
        with gdal_open("out/abundance.tif") as maps:
            error = np.abs(maps.read().reshape(3, -1).T - TRUTH).mean()
        return json.loads(Path("out/run.json").read_text()), error

    return call


@pytest.mark.parametrize("model", ["lmm", "ppnmm", "rnmf", "mesma"])
def test_the_bands_are_left_out_and_named(unmixed, model):
    options = f"-e library.csv --model {model}" + " --levels 4 --shade-range -1,1" * (
        model == "mesma"
    )
    record, error = unmixed(ARTEFACTS["noise"][0], options)
    assert error < 0.01 and "1360-1420, 1820-1940 nm" in record["warnings"][0]
    assert record["checks"]["suspect_bands"] == (np.flatnonzero(WET) + 1).tolist()


def test_they_can_be_kept_and_the_fit_is_then_called_poor(unmixed):
    record, _ = unmixed(ARTEFACTS["bright"][0], "-e library.csv --keep-suspect-bands")
    assert len(record["bands_used"]) == len(NM) and "the fit is poor" in record["warnings"][0]
    assert record["checks"]["poorly_fitted_share"] > 0.9


def test_blind_extraction_spends_nothing_on_them(unmixed, run):
    unmixed(ARTEFACTS["noise"][0])
    found = json.loads(run("extract", "scene.img", "-o", "found.csv", "--json").stdout)
    assert len(found["endmembers"]) == 3
    assert "--keep-suspect-bands" not in run("evaluate", "found.csv", "--truth", "out").stderr
    run("evaluate", "found.csv", "--truth", "out", "--fail-above", "spectral_angle_deg=1.5")


@pytest.mark.parametrize(
    ("pixels", "model", "finding"),
    [
        (CLEAN, "ppnmm", None),
        (CLEAN * np.where(STRENGTH > 0.7, 1, 0.01), "scaled", None),
        (0.3 * CLEAN + 0.7 * EVERY[5][::-1], "lmm", "the fit is poor"),
        (CLEAN + 7 * CLEAN**2, "ppnmm", "b is outside"),
        (4.5 * CLEAN, "scaled", "brightness is outside"),
    ],
)
def test_a_warning_only_where_the_answer_is_doubtful(unmixed, pixels, model, finding):
    warnings = unmixed(pixels, f"-e library.csv --model {model}")[0]["warnings"]
    assert (
        any(finding in own and "Likely causes" in own for own in warnings)
        if finding
        else not warnings
    )


@pytest.mark.parametrize(
    ("cube", "library"),
    [
        ("moffett/cube.hdr", "moffett/endmembers.csv"),
        ("hysu/Full.tif", "hysu/image_spectra.csv"),
        ("emit/emit20250324t221005_jpl_unmix_ex", "emit/basic_endmember_library.csv"),
        ("potsdam/cube.tif", "potsdam/library.csv"),
    ],
)
def test_good_fits_of_real_scenes_lose_no_band_and_raise_no_doubt(
    run, public_data, tmp_path, cube, library
):
    said = run("unmix", public_data / cube, "-e", public_data / library, "-o", tmp_path).stderr
    assert "keep-suspect" not in said and "Do not trust" not in said and "--offset" not in said


def test_python_honours_dimensions_and_wavelengths():
    cube = ARTEFACTS["absorbed"][0].reshape(16, 25, -1).transpose(2, 0, 1)
    array = xarray.DataArray(cube, {"wavelength": ("band", NM)}, ("band", "y", "x"))
    result = unmix_cli.unmix(array, SPECTRA, save_nonlinear_part=True)
    np.testing.assert_allclose(result.abundances, TRUTH.reshape(16, 25, 3), atol=0.05)
    np.testing.assert_array_equal(result.endmembers, SPECTRA)
    assert np.isnan(result.maps["nonlinear_part"][..., WET]).all()


def test_python_warns_of_scaled_values(caplog):
    unmix_cli.unmix(1e4 * CLEAN, SPECTRA)
    assert "reflectance times 10000" in caplog.text


@pytest.mark.parametrize("model", ["ppnmm", "rnmf", "auto"])
def test_python_takes_a_chunk_that_is_all_nodata(model):
    result = unmix_cli.unmix(np.full((4, 5, len(NM)), np.nan), SPECTRA, model=model)
    assert result.abundances.shape == (4, 5, 3) and np.isnan(result.abundances).all()


@pytest.mark.parametrize("fill", [np.nan * CLEAN, CLEAN + NOISE], ids=["nan", "noise"])
def test_python_extracts_and_unmixes_around_useless_bands(fill):
    pixels = np.where(WET, fill, CLEAN)
    found = unmix_cli.extract(pixels, 3)
    assert found.shape == SPECTRA.shape and np.isnan(found).any() == np.isnan(fill).any()
    result = unmix_cli.unmix(pixels, found)
    assert unmix_cli.evaluate(result, unmix_cli.unmix(CLEAN, SPECTRA))["abundance_mae"] < 0.02
