"""The one sample: what it holds, and how much of a cube is read for it and for a whole run."""

import numpy as np
import pytest
from cube_files import array_cube, write_envi, write_tiff
from spectra import MATERIALS, WAVELENGTHS, write_columns

import unmix_cli
from unmix_cli import scene
from unmix_cli.io.cubes import sampling
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.cubes.stored import StoredRaster

TILES = {"tiled": True, "blockxsize": 64, "blockysize": 64, "compress": "deflate"}


@pytest.fixture
def no_scene_is_small(monkeypatch):
    """So that a cube of a few megabytes is treated as a large one."""
    for module in (scene, sampling):
        monkeypatch.setattr(module, "SMALL_SCENE_VALUES", 0)


@pytest.fixture
def reads(monkeypatch):
    """The windows that are read from here on, of any raster with many bands."""
    windows, read = [], StoredRaster.read

    def traced(raster, window, bands):
        if raster.band_count > 8:
            windows.append(window)
        return read(raster, window, bands)

    monkeypatch.setattr(StoredRaster, "read", traced)
    return windows


def holed(rows, cols, share=0.2, bands=3):
    rng = np.random.default_rng(0)
    values = rng.uniform(0.01, 1, (rows, cols, bands)).astype("f4")
    values[rng.random((rows, cols)) < share] = np.nan
    return values


def test_it_is_uniform_seeded_and_independent_of_the_windows(no_scene_is_small):
    values = holed(300, 400)
    block = array_cube(values, 3000, seed=1).sample.draw()
    assert len(np.unique(block.index)) == 3000
    np.testing.assert_array_equal(block.pixels, values.reshape(-1, 3)[block.index])
    assert np.isfinite(block.pixels).all()
    assert np.abs(np.bincount(block.index // 12000) - 300).max() < 60
    reshaped = array_cube(values.reshape(4, 30000, 3), 3000, seed=1)
    np.testing.assert_array_equal(reshaped.sample.draw().index, block.index)
    other_seed = array_cube(values, 3000, seed=2).sample.draw()
    assert len(np.intersect1d(other_seed.index, block.index)) < 200


def test_a_smaller_draw_is_a_smaller_sample():
    values = holed(200, 200)
    drawn, small = array_cube(values).sample.draw(500), array_cube(values, 500).sample.draw()
    np.testing.assert_array_equal(drawn.index, small.index)


@pytest.mark.parametrize("from_every_block", [False, True])
def test_neighbours_equal_a_plain_loop(no_scene_is_small, from_every_block):
    values = holed(300, 400)
    sample = array_cube(values, 400, from_every_block=from_every_block).sample
    block = sample.draw(with_neighbours=True)
    padded = np.pad(values, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    for k, (row, col) in enumerate(zip(*np.divmod(block.index, 400), strict=True)):
        near = padded[row + np.array([0, 1, 1, 2]), col + np.array([1, 0, 2, 1])]
        np.testing.assert_array_equal(block.has_neighbour[k], np.isfinite(near[:, 0]))
        np.testing.assert_array_equal(
            block.neighbours[k], np.where(np.isnan(near), values[row, col], near)
        )


@pytest.mark.parametrize("layout", [{}, TILES], ids=["lines", "tiles"])
def test_of_a_scene_that_is_mostly_nodata_it_is_all_the_rest(no_scene_is_small, tmp_path, layout):
    values = np.full((640, 640, 3), np.nan, "f4")
    values[600:630, 10:50] = holed(30, 40, share=0)
    with open_cube(write_tiff(tmp_path, values, **layout)) as cube:
        np.testing.assert_array_equal(
            cube.sample.draw().index, np.flatnonzero(np.isfinite(values[..., 0]))
        )
        assert cube.sample.is_whole


def test_an_undeclared_fill_does_not_crowd_out_the_data():
    values = np.full((300, 400, 3), -9999, "f4")
    values[:10] = holed(10, 400, share=0)
    assert len(array_cube(values).sample) == 4000


def test_it_takes_a_quarter_of_the_tiles_whole_and_from_all_over(
    no_scene_is_small, tmp_path, reads
):
    with open_cube(write_tiff(tmp_path, holed(640, 640, bands=9), **TILES)) as cube:
        assert cube.sample.valid_pixels == pytest.approx(0.8 * 640**2, rel=0.02)
    assert len(set(reads)) == len(reads) == 25
    assert all(own[2:] == (64, 64) and own.row % 64 == own.col % 64 == 0 for own in reads)
    assert len({(own.row // 320, own.col // 320) for own in reads}) == 4


def test_extraction_finds_a_material_in_one_corner_of_one_tile(no_scene_is_small, run, tmp_path):
    spectra = MATERIALS[[0, 1, 4, 5], ::12]
    values = unmix_cli.simulate(spectra[:3], model="lmm", size=(384, 384), snr=40)[0]
    values[-6:, :6] = spectra[3] + np.random.default_rng(0).normal(0, 0.002, (6, 6, 15))
    path = write_tiff(tmp_path, values.astype("f4"), **TILES)
    run("extract", path, "-k", 4, "-o", tmp_path / "found.csv")
    found = np.loadtxt(tmp_path / "found.csv", delimiter=",", skiprows=1)[:, 1:].T
    assert np.abs(found - spectra[3]).max(axis=1).min() < 0.01


@pytest.mark.parametrize(
    ("options", "passes"),
    [
        *((f"-e library.csv --model {m}", 1.25) for m in ("lmm", "ppnmm", "auto", "cover", "rnmf")),
        ("-e library.csv", 1.25),
        ("-k 3", 3),
    ],
)
def test_a_run_reads_one_sample_and_applies_once(
    no_scene_is_small, run, tmp_path, monkeypatch, reads, options, passes
):
    """With a library the sample is a quarter of the tiles; without, all, and one more pass."""
    monkeypatch.chdir(tmp_path)
    spectra = MATERIALS[[0, 1, 4], ::12]
    write_columns("library.csv", "abc", spectra, WAVELENGTHS[::12])
    values = unmix_cli.simulate(spectra, size=(256, 256), snr=40)[0].astype("f4")
    write_tiff(tmp_path, values, **TILES)
    run("unmix", "scene.tif", "-o", "out", "-j", 1, *options.split())
    assert sum(own.height * own.width for own in reads) == passes * 256**2


def test_points_beyond_a_crop_take_no_second_sample(run, tmp_path, monkeypatch, reads):
    monkeypatch.chdir(tmp_path)
    write_tiff(tmp_path, holed(128, 128, share=0, bands=9), **TILES)
    (tmp_path / "at.csv").write_text("x,y\n70.5,70.5\n71.5,70.5\n70.5,3.5\n")
    run("unmix", "scene.tif", "--at", "at.csv", "--bbox", 0, 0, 8, 8, "--model", "lmm", "-o", "out")
    assert [window for window in reads if window != (0, 0, 8, 8)] == [(3, 70, 1, 1), (70, 70, 1, 2)]


def test_the_command_and_python_give_the_same_maps_and_warnings(run, tmp_path, caplog):
    spectra = MATERIALS[[0, 1, 4]]
    values = unmix_cli.simulate(spectra, size=(20, 20), snr=40)[0].astype("f4") + 0.1
    values[..., 7] = 0
    write_columns(tmp_path / "library.csv", "abc", spectra)
    header = f"reflectance scale factor = 1\nwavelength = {{{', '.join(map(str, WAVELENGTHS))}}}"
    path = write_envi(tmp_path, values, header)
    said = run("unmix", path, "-e", tmp_path / "library.csv", "-o", tmp_path / "out").stderr
    caplog.clear()
    result = unmix_cli.unmix(values, spectra)
    for finding in ("bands without data left out: 8", "--offset -0.1"):
        assert finding in said and finding in caplog.text
    with open_cube(tmp_path / "out/abundance.tif") as maps:
        written = maps.read(scene.Window(0, 0, 20, 20))[0]
    np.testing.assert_allclose(written, result.abundances.reshape(-1, 3), atol=1e-6)
