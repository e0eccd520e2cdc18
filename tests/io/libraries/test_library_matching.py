"""A library against a cube: bands, duplicates, brightness and collinearity."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from unmix_cli.catalog.plan import plan_unmix
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.libraries.library import Library, LibraryOptions, builtin_library, read_library
from unmix_cli.io.libraries.matching import match_library
from unmix_cli.jobs.screening import screen

BUILTIN = builtin_library()
WAVELENGTHS = BUILTIN.wavelengths[:90]
SPECTRA = BUILTIN.spectra[[0, 6, 24], :90]
WATER = 0.002 + 0.02 * np.exp(-(((WAVELENGTHS - 500) / 120) ** 2))
NAMES = ("leaf", "soil", "tile")
LIBRARY = Library(NAMES, SPECTRA, WAVELENGTHS)


def screened(library, cube):
    return screen(cube, library, plan_unmix({}, has_library=True), keep_suspect=True)


def mixtures(spectra):
    return np.random.default_rng(0).dirichlet(np.ones(len(spectra)), (12, 10)) @ spectra


@pytest.fixture
def cube_of(tmp_path):
    def write_and_open(values=None, wavelengths=True, bad=(), **options):
        values = mixtures(SPECTRA) if values is None else values
        values.astype("<f4").tofile(tmp_path / "cube.img")
        header = "ENVI\nsamples = 10\nlines = 12\nbands = 90\ndata type = 4\ninterleave = bip\n"
        header += "byte order = 0\nreflectance scale factor = 1\n"
        header += f"bbl = {{{', '.join(str(int(k not in bad)) for k in range(90))}}}\n"
        if wavelengths:
            header += f"wavelength = {{{', '.join(map(str, WAVELENGTHS))}}}\n"
        (tmp_path / "cube.hdr").write_text(header)
        return cubes.enter_context(open_cube(tmp_path / "cube.img", CubeOptions(**options)))

    with ExitStack() as cubes:
        yield write_and_open


def test_the_cubes_own_grid_is_untouched_and_quiet(cube_of, caplog):
    cube, endmembers = match_library(LIBRARY, cube_of(bad=[3, 50]))
    assert endmembers.names == NAMES
    assert np.array_equal(endmembers.spectra, np.delete(SPECTRA, [3, 50], axis=1))
    assert (cube.n_bands, caplog.text) == (88, "")


def test_uncovered_and_zero_filled_bands_are_left_out_and_counted(cube_of, caplog):
    spectra = SPECTRA[:, 10:] * (np.arange(10, 90) != 40)
    cube, endmembers = match_library(Library(NAMES, spectra, WAVELENGTHS[10:]), cube_of())
    assert cube.bands.tolist() == [band for band in range(10, 90) if band != 40]
    assert np.array_equal(endmembers.spectra, SPECTRA[:, cube.bands])
    assert "does not cover 11 of the cube's 90 bands" in caplog.text


def test_a_library_of_another_range_is_refused(cube_of):
    with pytest.raises(InputError, match="4000-12900 nm, and the cube 400-1290 nm"):
        match_library(replace(LIBRARY, wavelengths=WAVELENGTHS * 10), cube_of())


@pytest.mark.parametrize("absent", [[], [3, 50], [3, 50, 70]])
@pytest.mark.parametrize("numbering", ["none", "from one", "the cube's"])
def test_without_wavelengths_bands_match_before_or_after_removal(cube_of, absent, numbering):
    held = np.delete(np.arange(90), absent)
    numbers = {"none": None, "from one": np.arange(len(held)) + 1, "the cube's": held + 1}
    library = Library(NAMES, SPECTRA[:, held], band_numbers=numbers[numbering])
    cube = cube_of(wavelengths=False, bad=[3, 50], exclude_bands=((71, 71),))
    cube, endmembers = match_library(library, cube)
    assert cube.n_bands == 87
    assert np.array_equal(endmembers.spectra, SPECTRA[:, cube.bands])


@pytest.mark.parametrize("numbers", [None, np.arange(1, 81)])
def test_another_band_count_is_refused(cube_of, numbers):
    with pytest.raises(InputError, match=r"has 80 bands, but .* has 90"):
        match_library(Library(NAMES, SPECTRA[:, :80], band_numbers=numbers), cube_of())


@pytest.mark.parametrize("name", ["soil", "dirt"])
def test_duplicates_are_merged_with_a_warning_if_their_names_differ(cube_of, caplog, name):
    library = Library((*NAMES, name), SPECTRA[[0, 1, 2, 1]], WAVELENGTHS)
    assert match_library(library, cube_of())[1].names == NAMES
    assert ("'dirt' into 'soil'" in caplog.text) == (name == "dirt")


@pytest.mark.parametrize("name", ["soil", "dirt"])
def test_collinear_spectra_are_named_unless_they_are_one_class(cube_of, caplog, name):
    library = Library((*NAMES, name), np.vstack([SPECTRA, 0.8 * SPECTRA[1] + 1e-3]), WAVELENGTHS)
    assert len(match_library(library, cube_of())[1]) == 4
    assert ("'dirt' and 'soil'" in caplog.text) == (name == "dirt")


def test_a_shade_endmember_is_kept(cube_of, caplog):
    library = Library((*NAMES, "shade"), np.vstack([SPECTRA, np.zeros(90)]), WAVELENGTHS)
    cube, endmembers = match_library(library, cube_of(mixtures(library.spectra)))
    assert (cube.n_bands, len(endmembers), caplog.text) == (90, 4, "")


@pytest.mark.parametrize("factor", [1e-4, 0.01, 0.1, 10, 100, 1e4])
@pytest.mark.parametrize("scaled", ["cube", "library"])
def test_an_order_of_magnitude_in_brightness_stops_the_run(cube_of, factor, scaled):
    spectra = np.vstack([SPECTRA, WATER])
    of_cube, of_library = (factor, 1) if scaled == "cube" else (1, factor)
    library = Library((*NAMES, "water"), spectra * of_library, WAVELENGTHS)
    with pytest.raises(InputError, match="--scale and --library-scale"):
        screened(library, cube_of(mixtures(spectra) * of_cube))


@pytest.mark.parametrize("scene", ["lake", "dim", "bright"])
def test_dark_and_bright_scenes_with_a_right_library_pass(cube_of, caplog, scene):
    library = Library((*NAMES, "water"), np.vstack([SPECTRA, WATER]), WAVELENGTHS)
    lake = WATER + np.random.default_rng(1).normal(0, 0.002, (12, 10, 90))
    values = {"lake": lake, "dim": 0.2 * mixtures(SPECTRA), "bright": 2 * mixtures(SPECTRA)}
    assert len(screened(library, cube_of(values[scene])).endmembers) == 4
    assert "--library-scale" not in caplog.text


def test_a_scene_three_times_as_bright_is_doubted_under_every_model(cube_of, caplog):
    screened(LIBRARY, cube_of(3 * mixtures(SPECTRA)))
    assert "3 times as bright" in caplog.text


def test_giving_both_scales_confirms_a_dark_scene(cube_of, caplog):
    cube = cube_of(0.05 * mixtures(SPECTRA), scale=1)
    screened(replace(LIBRARY, scale_source="option"), cube)
    assert "times darker" in caplog.text


@pytest.mark.parametrize(
    ("cube_path", "library_path", "n_spectra", "n_materials"),
    [
        ("emit/emit20250324t221005_jpl_unmix_ex", "emit/basic_endmember_library.csv", 5, 3),
        ("hysu/Full.tif", "hysu/DLR_HySU_HS_library_ASCII.txt", 6, 6),
        ("hysu/Full.tif", "hysu/DLR_HySU_SVC_ASCII.txt", 6, 6),
        ("samson/cube.img", "samson/truth/endmembers.csv", 3, 3),
        ("moffett/cube.img", "moffett/endmembers.csv", 3, 3),
        ("formats/enmapbox/envi", "libraries/usgs_minerals.csv", 14, 14),
    ],
)
def test_public_pairs(public_data, caplog, cube_path, library_path, n_spectra, n_materials):
    with open_cube(public_data / cube_path) as cube:
        cube, endmembers = match_library(read_library([public_data / library_path]), cube)
    assert (len(endmembers), len(endmembers.materials)) == (n_spectra, n_materials)
    assert endmembers.spectra.shape[1] == cube.n_bands > 100
    assert 0.3 < endmembers.spectra.max() <= 1
    assert "collinear" not in caplog.text


def test_public_libraries(public_data):
    ecostress = read_library(sorted((public_data / "formats/ecostress").iterdir()))
    assert ecostress.names[::2] == ("Grass", "Galvanized Steel Metal")
    assert ecostress.wavelengths[[0, -1]].tolist() == [400, 12500]
    leaves = read_library([public_data / "formats/enmapbox/excel_csv_example.csv"])
    assert (leaves.names[0], leaves.spectra.shape, leaves.scale) == ("BAPI_1_Old", (6, 2151), 1)
    options = LibraryOptions(class_column="level_3", select=("water", "roof"))
    berlin = read_library([public_data / "libraries/library_berlin.sli"], options)
    assert berlin.names == ("water",) * 2 + ("roof",) * 23
