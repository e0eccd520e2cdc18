"""`unmix`, end to end on files."""

import json

import numpy as np
import pytest
from cube_files import gdal_open, write_envi, write_tiff
from spectra import MATERIALS

import unmix_cli
from unmix_cli.catalog import MODELS

SPECTRA = MATERIALS[:3, ::5]
WAVELENGTHS = np.arange(36) * 50 + 400
HEADER = "wavelength = {" + ",".join(map(str, WAVELENGTHS)) + "}\n"
UTM = "map info = {UTM, 1, 1, 400000, 5800000, 30, 30, 33, North, WGS-84}\n"


def read(path):
    with gdal_open(path) as dataset:
        return dataset.read().transpose(1, 2, 0)


@pytest.fixture
def values():
    return unmix_cli.simulate(SPECTRA, size=(9, 11))[0].astype("f4")


@pytest.fixture
def files(tmp_path, values):
    """The arguments that unmix a small georeferenced cube into `out`."""
    library = tmp_path / "library.csv"
    heading = "wavelength_nm,grass,soil,road"
    np.savetxt(library, np.c_[WAVELENGTHS, SPECTRA.T], delimiter=",", header=heading, comments="")
    cube = write_envi(tmp_path, values, HEADER + UTM, "bil")
    return "unmix", cube, "-e", library, "-o", tmp_path / "out"


@pytest.mark.parametrize(("raster_format", "suffix"), [("gtiff", ".tif"), ("envi", ".img")])
def test_the_result_folder(run, files, values, raster_format, suffix):
    assert run(*files, "--format", raster_format, "-q").output == ""
    out, expected = files[-1], unmix_cli.unmix(values, SPECTRA).maps
    assert set(expected) == {
        "abundance",
        "b",
        "nonlinearity_energy",
        "nonlinearity_pvalue",
        "residual",
    }
    for name, own in expected.items():
        with gdal_open(out / f"{name}{suffix}") as dataset:
            assert dataset.crs.to_epsg() == 32633
            assert dataset.transform[:6] == (30, 0, 400000, 0, -30, 5800000)
            assert dataset.dtypes[0] == "float32"
            assert np.isnan(dataset.nodata)
            assert dataset.descriptions == (("grass", "soil", "road") if own.ndim == 3 else (name,))
        np.testing.assert_allclose(read(out / f"{name}{suffix}"), np.atleast_3d(own), atol=1e-5)
    record = json.loads((out / "run.json").read_text())
    assert (record["format_version"], record["model"], record["solver"]) == (1, "ppnmm", "taylor")
    assert record["pixels"] == {"valid": 99, "masked": 0, "not_converged": 0, "outside_domain": 0}
    assert record["bands_used"] == list(range(1, 37))
    assert record["warnings"] == []
    assert sorted(path.name for path in out.iterdir()) == sorted([*record["files"], "run.json"])
    assert (out / "endmembers.csv").read_text().startswith("wavelength_nm,grass,soil,road\n")


@pytest.mark.parametrize("row", MODELS, ids=lambda row: f"{row.name}-{row.solver}")
def test_every_method_runs_and_agrees_with_the_array_api(run, files, values, row):
    run(*files, "--model", row.name, "--solver", row.solver)
    expected = unmix_cli.unmix(values, SPECTRA, model=row.name, solver=row.solver)
    tolerance = 0.05 if row.solver == "bayes" else 1e-3
    np.testing.assert_allclose(
        read(files[-1] / "abundance.tif"), expected.abundances, atol=tolerance
    )
    assert {path.stem for path in files[-1].glob("*.tif")} == set(expected.maps)


def test_pair_maps_name_their_bands(run, files):
    run(*files, "--model", "gbm", "--select", "soil", "--select", "grass")
    with gdal_open(files[-1] / "gamma.tif") as dataset:
        assert dataset.descriptions == ("soil*grass",)


def test_masks_nodata_scale_and_excluded_bands(run, files, values, tmp_path):
    stored, mask = values * 500, np.ones((9, 11, 1), "u1")
    stored[2, 3, 20], stored[4, 4, 0], mask[0] = -7, -7, 0
    write_envi(tmp_path, stored, HEADER)
    leave_out = "--exclude-bands", "1-2,36", "--exclude-wavelengths", "1000-1100"
    run(
        *files,
        "--scale",
        500,
        "--nodata",
        -7,
        "--mask",
        write_tiff(tmp_path, mask, name="mask"),
        *leave_out,
    )
    used = np.delete(np.arange(36), [0, 1, 12, 13, 14, 35])
    expected = unmix_cli.unmix(values[..., used], SPECTRA[:, used]).abundances
    expected[0] = expected[2, 3] = np.nan
    np.testing.assert_allclose(read(files[-1] / "abundance.tif"), expected, atol=1e-4)
    record = json.loads((files[-1] / "run.json").read_text())
    assert (record["pixels"]["masked"], record["bands_used"]) == (12, (used + 1).tolist())
    assert record["scales"]["cube"] == {"value": 500, "source": "option"}


def test_a_result_library_serves_again_for_a_cube_without_wavelengths(run, values, tmp_path):
    cube = write_envi(tmp_path, values)
    run("unmix", cube, "-k", 3, "--exclude-bands", "3-5", "-o", tmp_path / "blind")
    run("unmix", cube, "-e", tmp_path / "blind/endmembers.csv", "-o", tmp_path / "again")
    np.testing.assert_allclose(
        *(read(tmp_path / f"{name}/abundance.tif") for name in ("blind", "again"))
    )


def test_many_unconverged_pixels_get_a_warning(run, files):
    assert "did not converge" in run(*files, "--max-iterations", 1).stderr
    assert "--max-iterations" in json.loads((files[-1] / "run.json").read_text())["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model lmm --b-max 1", "--b-max is not used by --model lmm"),
        ("--normalize-brightness", "not used by --model ppnmm"),
        ("--samples 100", "not used by --model ppnmm --solver taylor"),
        ("--model lq --solver bayes", "has no solver 'bayes'"),
        ("-k 2", "counts the given materials too"),
        ("--extractor vca", "a library was given"),
        ("--b-min 1 --b-max 0", "above the matching maximum"),
        ("--tolerance nan", "finite"),
        ("--output=", "the path is empty"),
        ("--seed -1", "at least 0"),
        ("--exclude-bands 5-2", "rising ranges"),
        ("--format envi --co COMPRESS=LZW", "not used by --format envi"),
    ],
)
def test_wrong_usage_exits_2(run, files, options, message):
    assert message in run(*files, *options.split(), status=2).stderr
    assert not files[-1].exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder, values: (folder / "scene.hdr").unlink(), "scene.hdr"),
        (lambda folder, values: (folder / "library.csv").unlink(), "library.csv"),
        (lambda folder, values: (folder / "scene.img").write_bytes(b"x" * 100), "100"),
        (lambda folder, values: write_envi(folder, values[..., :30]), "36 bands"),
        (lambda folder, values: write_envi(folder, values * np.nan), "scene"),
        (lambda folder, values: write_envi(folder, values[..., :2], HEADER[:21] + "}"), "2 bands"),
    ],
)
def test_bad_input_exits_1_with_a_short_message_and_no_result(
    run, files, values, tmp_path, damage, message
):
    damage(tmp_path, values)
    lines = run(*files, "-q", status=1).stderr.splitlines()
    assert message in lines[0]
    assert len(lines) <= 2
    assert not files[-1].exists()
    assert "Traceback" in run(*files, "-v", status=1).stderr


def test_a_fully_masked_scene_leaves_no_result(run, files, tmp_path):
    mask = write_tiff(tmp_path, np.zeros((9, 11, 1), "u1"), name="mask")
    assert "no valid pixel" in run(*files, "--mask", mask, status=1).stderr
    assert not files[-1].exists()


def test_only_normalised_brightness_takes_a_library_on_another_scale(run, files):
    darker = *files, "--model", "lmm", "--library-scale", 100
    assert "--library-scale" in run(*darker, status=1).stderr
    run(*darker, "--normalize-brightness")


@pytest.mark.parametrize("interleave", ["bil", "bip", "bsq"])
@pytest.mark.parametrize("stored", ["<f4", ">i2"])
@pytest.mark.parametrize("excluded", [[], ["--exclude-bands", "4-6,36"]])
def test_a_wide_cube_reduced_line_by_line_gives_the_same_maps(
    run, files, tmp_path, interleave, stored, excluded
):
    counts = np.round(unmix_cli.simulate(SPECTRA, size=(4, 1700))[0] * 10000)
    counts[1, 5:900], counts[2], counts[3, 7, 9] = 0, -9999, -9999
    declared = "reflectance scale factor = 10000\ndata ignore value = -9999\n"
    write_envi(tmp_path, counts.astype(stored), HEADER + declared, interleave, offset=13)
    run(*files, *excluded)
    used = np.delete(np.arange(36), [3, 4, 5, 35] if excluded else [])
    pixels = np.where(counts == -9999, np.nan, counts / 10000)[..., used]
    expected = unmix_cli.unmix(pixels, SPECTRA[:, used])
    np.testing.assert_allclose(read(files[-1] / "abundance.tif"), expected.abundances, atol=1e-4)
    assert json.loads((files[-1] / "run.json").read_text())["pixels"] == expected.details["pixels"]
