"""One cube in every layout and type gives the same pixels; a damaged one gives an error."""

import errno
import gzip
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import spectral.io.envi
from cube_files import (
    AXES,
    TYPE_CODES,
    assert_reads_as,
    counts,
    read_cube,
    read_scene,
    reflectance,
    replace_in,
    write_envi,
    write_tiff,
)

from unmix_cli.errors import InputError
from unmix_cli.io.cubes import raw_reader
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.scene import Window

TILES = {"tiled": True, "blockxsize": 16, "blockysize": 32}
TIFF_FORMS = {
    f"{interleave} {name}": {"interleave": interleave} | profile
    for interleave in ("pixel", "band")
    for name, profile in {
        "strips": {"blockysize": 7},
        "one strip": {"blockysize": 45},
        "tiles": TILES,
        "big-endian bigtiff": TILES | {"endianness": "big", "bigtiff": "yes"},
        "compressed strips": {"compress": "lzw", "blockysize": 7},
        "compressed tiles": TILES | {"compress": "deflate", "predictor": 3},
    }.items()
}


def write_form(folder, values, form):
    if form in TIFF_FORMS:
        return write_tiff(folder, values, **TIFF_FORMS[form])
    header = write_envi(folder, values, interleave=form[:3], offset=13)
    if form.endswith("gzip"):
        (folder / "scene.img").write_bytes(gzip.compress((folder / "scene.img").read_bytes(), 1))
        replace_in(header, "ENVI\n", "ENVI\nfile compression = 1\n")
    return header


@pytest.mark.parametrize("interleave", AXES)
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", TYPE_CODES)
def test_every_interleave_order_and_type(tmp_path, interleave, order, kind):
    stored = np.round(reflectance() * 100).astype(order + kind)
    header = write_envi(tmp_path, stored, "reflectance scale factor = 100", interleave, offset=3)
    assert_reads_as(header, reflectance())
    if kind != "f8":
        assert_reads_as(header, np.asarray(spectral.io.envi.open(header).load()))


@pytest.mark.parametrize("form", [*AXES, "bil gzip", *TIFF_FORMS])
def test_any_window_and_bands_from_threads_and_a_pickled_copy(tmp_path, monkeypatch, form):
    monkeypatch.setattr(raw_reader, "_SCRATCH_BYTES", 9000)
    monkeypatch.setattr(raw_reader, "BLOCK_VALUES", 3000)
    values, rng = reflectance(45, 600, 6), np.random.default_rng(0)
    monkeypatch.chdir(tmp_path)
    with open_cube(write_form(tmp_path, values, form).name) as cube:
        np.testing.assert_array_equal(read_scene(cube), values)
        pickled = pickle.dumps(cube)
    monkeypatch.chdir("/")

    def random_request():
        row, col = int(rng.integers(45)), int(rng.integers(600))
        size = int(rng.integers(45 - row)) + 1, int(rng.integers(600 - col)) + 1
        return Window(row, col, *size), (rng.random(6) < 0.7) | (np.arange(6) == 2)

    requests = [random_request() for _ in range(12)]
    with pickle.loads(pickled) as cube, ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda r: cube.keep_bands(r[1]).read(r[0]), requests))
    for (window, keep), (pixels, valid) in zip(requests, results, strict=True):
        assert valid.all() and pixels.dtype == np.float32
        np.testing.assert_array_equal(
            pixels, values[window.slices][..., keep].reshape(pixels.shape)
        )


def test_systems_without_positional_reads(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "preadv", raising=False)
    assert_reads_as(write_tiff(tmp_path, reflectance()), reflectance())


@pytest.mark.parametrize("interleave", AXES)
def test_envi_cube_that_cannot_be_mapped_is_read_directly(tmp_path, monkeypatch, interleave):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOMEM, "as under ulimit -v")

    monkeypatch.setattr(np, "memmap", refuse)
    assert_reads_as(write_envi(tmp_path, reflectance(), interleave=interleave), reflectance())


def test_sparse_and_bit_packed_tiffs_are_decoded(tmp_path):
    stored = counts(40, 40, 3, dtype="u2")
    stored[:32, :16] = 0
    expected = np.where(stored > 0, stored / 10000, np.nan)
    assert_reads_as(write_tiff(tmp_path, stored, sparse_ok=True, **TILES), expected)
    assert_reads_as(write_tiff(tmp_path, stored, nbits=14), expected)


@pytest.mark.parametrize(
    ("data", "header"),
    [
        ("x.img", "x.hdr"),
        ("x.img", "x.img.hdr"),
        ("x", "x.hdr"),
        ("X.BIL", "X.HDR"),
        ("x.v2.dat", "x.v2.hdr"),
        ("x.v2", "x.v2.hdr"),
        ("x [é].raw", "x [é].hdr"),
        ("x.img.gz", "x.hdr"),
    ],
)
def test_either_file_names_the_cube(tmp_path, data, header):
    write_envi(tmp_path, reflectance()).rename(tmp_path / header)
    content = (tmp_path / "scene.img").read_bytes()
    (tmp_path / data).write_bytes(gzip.compress(content) if data.endswith("gz") else content)
    for name in (data, header):
        assert_reads_as(tmp_path / name, reflectance())
        with open_cube(tmp_path / name) as cube:
            assert cube.files == (tmp_path / data, tmp_path / header)


def test_header_with_two_data_files_is_ambiguous(tmp_path):
    header = write_envi(tmp_path, reflectance())
    (tmp_path / "scene.dat").write_bytes(bytes(480))
    with pytest.raises(InputError, match=r"scene.img or scene.dat"):
        open_cube(header)
    assert_reads_as(tmp_path / "scene.img", reflectance())


@pytest.mark.parametrize(
    ("size", "cause"),
    [
        (0, "holds 0 bytes, but scene.hdr describes 480"),
        (477, "holds 477 bytes, but scene.hdr describes 480.*cut short"),
        (960, r"data type = 5 \(float64\), or bands = 8"),
        (1440, "bands = 12"),
        (600, "bands = 5"),
    ],
)
def test_data_of_the_wrong_size_is_refused(tmp_path, size, cause):
    header = write_envi(tmp_path, reflectance())
    os.truncate(tmp_path / "scene.img", size)
    with pytest.raises(InputError, match=cause):
        open_cube(header)


def test_a_few_trailing_bytes_get_a_warning(tmp_path, caplog):
    header = write_envi(tmp_path, reflectance())
    os.truncate(tmp_path / "scene.img", 487)
    assert_reads_as(header, reflectance())
    assert "last 7 bytes" in caplog.text


@pytest.mark.parametrize("form", ["bsq gzip", "pixel strips", "band compressed tiles"])
def test_download_cut_short_is_refused(tmp_path, form):
    path = write_form(tmp_path, reflectance(45, 40, 3), form)
    data = path.with_suffix(".img") if path.suffix == ".hdr" else path
    os.truncate(data, data.stat().st_size // 2)
    with pytest.raises(InputError, match=r"cut short|damaged"):
        open_cube(path)


def test_file_that_shrinks_after_opening_is_not_zero_filled(tmp_path):
    with open_cube(write_envi(tmp_path, reflectance())) as cube:
        os.truncate(tmp_path / "scene.img", 400)
        with pytest.raises(InputError, match="ends before"):
            read_scene(cube)


@pytest.mark.parametrize("form", ["pixel tiles", "band compressed strips"])
def test_mangled_tiffs_end_in_pixels_or_our_own_error_in_silence(tmp_path, form, capfd):
    path = write_form(tmp_path, reflectance(20, 20, 2), form)
    content, rng, refused = np.fromfile(path, np.uint8), np.random.default_rng(0), 0
    for _ in range(60):
        mangled = content.copy()
        mangled[rng.integers(4, 300, 2)] = rng.integers(0, 20, 2)
        mangled.tofile(path)
        try:
            with open_cube(path) as cube:
                cube.read(Window(0, 0, 1, 1))
        except InputError:
            refused += 1
    assert 0 < refused < 60
    assert capfd.readouterr().err == ""


def test_stale_aux_xml_does_not_override_the_header(tmp_path):
    extra = "data ignore value = -1\nmap info = {Arbitrary, 1, 1, 10, 20, 2, 2}"
    header = write_envi(tmp_path, reflectance(), f"{extra}\nreflectance scale factor = 1")
    (tmp_path / "scene.img.aux.xml").write_text(
        "<PAMDataset><GeoTransform>0,1,0,0,0,-1</GeoTransform>"
        '<PAMRasterBand band="1"><Scale>7</Scale></PAMRasterBand></PAMDataset>'
    )
    assert_reads_as(header, reflectance())
    with open_cube(header) as cube:
        assert cube.grid.transform == (2, 0, 10, 0, -2, 20)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("spectra.csv", "not a spectral library"),
        ("photo.png", "no raster that GDAL reads"),
        ("fake.tif", "not a TIFF"),
        ("notes.hdr", "not an ENVI header"),
    ],
)
def test_file_that_is_no_cube_says_so(tmp_path, name, cause):
    with pytest.raises(InputError, match="no such file"):
        read_cube(tmp_path / name)
    (tmp_path / name).write_text("Not found\n")
    with pytest.raises(InputError, match=cause):
        read_cube(tmp_path / name)


def test_a_window_of_a_compressed_file_reads_alike_twice(tmp_path):
    values = reflectance(40, 35, 5)
    path = write_tiff(
        tmp_path, values, compress="deflate", tiled=True, blockxsize=16, blockysize=16
    )
    with open_cube(path, CubeOptions(scale=2, exclude_bands=((2, 2),))) as cube:
        for _ in range(2):  # scaling in place leaves what is kept untouched
            pixels = cube.read(Window(3, 14, 20, 9))[0]
            np.testing.assert_array_equal(
                2 * pixels, values[3:23, 14:23, [0, 2, 3, 4]].reshape(-1, 4)
            )
