"""Result rasters, checked by reopening them with GDAL and with spectral."""

import shutil

import numpy as np
import pytest
import rasterio
import spectral.io.envi
from cube_files import AXES, assert_reads_as, gdal_open, reflectance, write_envi, write_tiff
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC
from rasterio.warp import transform

from unmix_cli.errors import OptionError, UnmixError
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.grid import Grid
from unmix_cli.io.results.rasters import RasterWriter, check_creation_options, find_map, open_map
from unmix_cli.scene import Window

both_formats = pytest.mark.parametrize("raster_format", ["gtiff", "envi"])


def turned(degrees, x_size=30, y_size=30):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return Affine(cos * x_size, sin * y_size, 380000.123456, sin * x_size, -cos * y_size, 5800000.5)


TRANSFORMS = {
    "north-up": turned(0),
    "oblong": turned(0, 30, 60),
    "south-up": turned(0, 30, -60),
    "mirrored": turned(0, -30, 30),
    "rotated south-up": turned(20, 30, -30),
    **{f"rotated {degrees}": turned(degrees) for degrees in (30, -66, 90, 135, 180)},
}


@pytest.fixture(autouse=True)
def no_sidecars():
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        yield


def write(stem, values, raster_format, grid=None, names=None, step=(999, 999), **options):
    rows, cols, count = values.shape
    names = names or [f"m{k}" for k in range(count)]
    with RasterWriter(stem, grid or Grid((rows, cols)), names, raster_format, **options) as writer:
        for row in range(0, rows, step[0]):
            for col in range(0, cols, step[1]):
                part = values[row : row + step[0], col : col + step[1]]
                writer.write(Window(row, col, *part.shape[:2]), part.transpose(2, 0, 1))
    return writer.files[0]


def copy_grid(source, raster_format):
    with open_cube(source) as cube:
        return write(source.parent / "out", reflectance(), raster_format, cube.grid)


@both_formats
@pytest.mark.parametrize("step", [(1, 999), (13, 999), (64, 48), (200, 100), (256, 16), (999, 999)])
def test_windows_of_any_shape_make_the_same_raster(tmp_path, raster_format, step, capfd, recwarn):
    values = reflectance(300, 150, 3)
    values[5:9, 100:] = np.nan
    path = write(tmp_path / "a.b", values, raster_format, step=step)
    assert (capfd.readouterr().err, len(recwarn)) == ("", 0)
    assert path == find_map(tmp_path, "a.b") and find_map(tmp_path, "other") is None
    with gdal_open(path) as dataset, open_map(path) as opened:
        np.testing.assert_array_equal(dataset.read().transpose(1, 2, 0), values)
        np.testing.assert_array_equal(opened.read(Window(0, 0, 300, 150)), values.reshape(-1, 3))
        assert dataset.descriptions == opened.band_names == ("m0", "m1", "m2")
        assert np.isnan(dataset.nodata) and dataset.dtypes[0] == "float32"
        assert dataset.crs is None and opened.grid == Grid((300, 150))
        assert raster_format == "envi" or dataset.block_shapes[0] == (128, 128)
    assert all(str(tmp_path).encode() not in file.read_bytes() for file in tmp_path.iterdir())
    assert len(list(tmp_path.iterdir())) == (2 if raster_format == "envi" else 1)


@both_formats
@pytest.mark.parametrize("name", TRANSFORMS)
def test_transform_survives(tmp_path, raster_format, name, caplog):
    source = write_tiff(tmp_path, reflectance(), crs="EPSG:32633", transform=TRANSFORMS[name])
    path = copy_grid(source, raster_format)
    with rasterio.open(path) as dataset, open_map(path) as opened:
        assert dataset.transform.almost_equals(TRANSFORMS[name], 1e-8)
        assert opened.grid.transform == pytest.approx(TRANSFORMS[name][:6], abs=1e-8)
    assert not caplog.records


@both_formats
@pytest.mark.parametrize("code", [32733, 4326, 4269, 25832, 27700, 3035, 3413, 2263, 3857, 5070])
def test_crs_survives(tmp_path, raster_format, code):
    place = {"crs": f"EPSG:{code}", "transform": Affine(0.1, 0, 5, 0, -0.1, 50)}
    with rasterio.open(
        copy_grid(write_tiff(tmp_path, reflectance(), **place), raster_format)
    ) as out:
        assert out.crs.to_epsg() == code


@pytest.mark.parametrize("tie", ["1, 1", "1.5, 1.5", "3, 2"])
@pytest.mark.parametrize("rotation", [0, 30, -66, 180])
def test_map_info_means_what_it_means_to_gdal_however_spaced(tmp_path, tie, rotation):
    info = f"map info = {{UTM, {tie}, 736600, 4078126, 2, 3, 12, North, WGS-84, units=Meters, "
    write_envi(tmp_path, reflectance(), f"{info}rotation={rotation}}}", name="plain")
    spaced = write_envi(tmp_path, reflectance(), f"{info}\n Rotation = {rotation} }}")
    for raster_format in ("gtiff", "envi"):
        path = copy_grid(spaced, raster_format)
        with rasterio.open(tmp_path / "plain.img") as expected, rasterio.open(path) as found:
            assert found.transform.almost_equals(expected.transform, 1e-8)
            assert found.crs.to_epsg() == 32612


def test_sheared_grid_survives_geotiff_and_gets_a_warning_in_envi(tmp_path, caplog):
    sheared = Affine(30, 5, 380000, 0, -30, 5800000)
    source = write_tiff(tmp_path, reflectance(), crs="EPSG:32633", transform=sheared)
    with rasterio.open(copy_grid(source, "gtiff")) as dataset:
        assert dataset.transform == sheared and not caplog.records
    copy_grid(source, "envi")
    assert "sheared" in caplog.text and "--format gtiff" in caplog.text


@both_formats
def test_control_points_and_rpcs_survive(tmp_path, raster_format, caplog):
    points = [(0, 0, 5e5, 4e6), (0, 5, 500100.5, 4e6), (6, 0.5, 5e5, 3999000.25)]
    polynomials = [list(np.arange(20) / divisor) for divisor in (2, 4, 8, 16)]
    rpcs = RPC(1, 2, 3, 4, *polynomials[:2], 5, 6, 7, 8, *polynomials[2:], 9, 10)
    place = {"gcps": [GroundControlPoint(*p) for p in points], "crs": "EPSG:32633", "rpcs": rpcs}
    path = copy_grid(write_tiff(tmp_path, reflectance(), **place), raster_format)
    again = write(tmp_path / "again", reflectance(), "gtiff", open_map(path).grid)
    code = 4326 if raster_format == "envi" else 32633  # ENVI has latitude and longitude only
    rows, cols, *places = zip(*points, strict=True)
    expected = np.transpose([rows, cols, *transform("EPSG:32633", f"EPSG:{code}", *places)])
    assert ("converted to WGS 84" in caplog.text) == (code == 4326)
    for written in (path, again):
        with gdal_open(written) as dataset:
            found = [(p.row, p.col, p.x, p.y) for p in dataset.gcps[0]]
            np.testing.assert_allclose(found, expected, rtol=1e-12)
            assert dataset.rpcs.samp_num_coeff == rpcs.samp_num_coeff
            assert (dataset.rpcs.line_off, dataset.rpcs.height_scale) == (5, 2)
    with gdal_open(again) as dataset:
        assert dataset.gcps[1] == CRS.from_epsg(code)


def test_awkward_names_do_not_shift_later_ones(tmp_path):
    names = ["oak, dry", "a}b{", "; Käfer <&>", "grass*soil"]
    with gdal_open(write(tmp_path / "x", reflectance(), "gtiff", names=names)) as dataset:
        assert dataset.descriptions == tuple(names)
    with gdal_open(write(tmp_path / "x", reflectance(), "envi", names=names)) as dataset:
        assert dataset.descriptions == ("oak_ dry", "a)b(", "_ Käfer <&>", "grass*soil")


@pytest.mark.parametrize("form", ["gtiff", *AXES])
def test_cube_reads_back_with_wavelengths_and_scale(tmp_path, form):
    values, centres = reflectance(20, 7, 30), np.linspace(400, 2500, 30)
    options = {"wavelengths": centres} | ({"interleave": form} if form in AXES else {})
    path = write(tmp_path / "c", values, "envi" if form in AXES else form, step=(3, 9), **options)
    assert_reads_as(path, values)
    with open_cube(path) as cube:
        assert (cube.scale, cube.scale_source) == (1, "file")
        assert cube.wavelengths.tolist() == centres.tolist()
    if form in AXES:
        image = spectral.io.envi.open(tmp_path / "c.hdr")
        np.testing.assert_array_equal(np.asarray(image.load()), values)
        assert image.bands.centers == centres.tolist()


def test_wide_cube_of_many_bands_gets_low_tiles(tmp_path):
    values = reflectance(3, 700, 200)
    path = write(tmp_path / "c", values, "gtiff", step=(1, 999))
    assert_reads_as(path, values)
    with gdal_open(path) as dataset:
        assert dataset.block_shapes[0] == (16, 704)


def test_map_of_scaled_integers_reads_as_fractions(tmp_path):
    stored = np.array([[[25], [255]]], "u1")
    path = write_tiff(tmp_path, stored, lambda d: setattr(d, "scales", [0.01]), nodata=255)
    with open_map(path) as opened:
        np.testing.assert_array_equal(opened.read(Window(0, 0, 1, 2)), [[0.25], [np.nan]])
        assert opened.band_names == ("band_1",)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"compress": "deflate", "PREDICTOR": "3"}, {"compress": "deflate", "tiled": True}),
        ({"TILED": "NO", "INTERLEAVE": "PIXEL"}, {"tiled": False, "interleave": "pixel"}),
        ({"BLOCKXSIZE": "32", "BLOCKYSIZE": "256"}, {"blockxsize": 32, "blockysize": 256}),
        ({"COMPRESS": "LERC", "MAX_Z_ERROR": "0.001", "BIGTIFF": "YES"}, {"compress": "lerc"}),
    ],
)
def test_creation_options_are_used(tmp_path, options, expected):
    check_creation_options(options)
    values = reflectance(300, 150, 2)
    with gdal_open(
        write(tmp_path / "x", values, "gtiff", step=(7, 999), creation_options=options)
    ) as d:
        assert dict(d.profile).items() >= expected.items()
        np.testing.assert_allclose(d.read().transpose(1, 2, 0), values, atol=0.0011)


@pytest.mark.parametrize(
    "option",
    [
        "COMPRES=LZW",
        "COMPRESS=SQUEEZE",
        "COMPRESS=JPEG",
        "BLOCKXSIZE=100",
        "BLOCKXSIZE=wide",
        "PROFILE=BASELINE",
        "TFW=YES",
        "dtype=uint8",
    ],
)
def test_bad_creation_option_is_refused_in_silence(option, capfd):
    with pytest.raises(OptionError, match=f"--co {option}: "):
        check_creation_options(dict([option.split("=")]))
    assert capfd.readouterr().err == ""


def test_creation_options_do_not_apply_to_envi(tmp_path):
    with pytest.raises(OptionError, match="GeoTIFF only"):
        write(tmp_path / "x", reflectance(), "envi", creation_options={"COMPRESS": "LZW"})


@both_formats
def test_missing_windows_are_never_passed_over(tmp_path, raster_format):
    row = np.ones((1, 1, 2), "f4")
    for start, cause in ((0, "only 1 of 2 rows"), (1, "expected")):
        writer = RasterWriter(tmp_path / "x", Grid((2, 2)), ["a"], raster_format)
        with pytest.raises(ValueError, match=cause), writer:
            writer.write(Window(start, 0, 1, 2), row)


def test_data_lost_behind_gdal_are_noticed(tmp_path):
    writer = RasterWriter(tmp_path / "x", Grid((256, 256)), ["a"], "gtiff")
    writer.write(Window(0, 0, 256, 256), reflectance(256, 256, 1).transpose(2, 0, 1))
    with open(writer.files[0], "r+b") as file:
        file.seek(20000)
        file.write(bytes(4096))
    with pytest.raises(UnmixError, match="reads back with other values"), writer:
        pass


def test_tiles_of_nodata_are_written_for_readers_other_than_gdal(tmp_path):
    path = write(tmp_path / "x", np.full((256, 256, 1), np.nan, "f4"), "gtiff")
    assert path.stat().st_size > 4 * 256 * 256


def test_large_raster_is_bigtiff_and_is_not_filled_when_abandoned(tmp_path):
    if shutil.disk_usage(tmp_path).free < 5e9:
        pytest.skip("the writer refuses a raster that the disk could not hold")
    writer = RasterWriter(tmp_path / "x", Grid((33000, 33000)), ["a"], "gtiff")
    with pytest.raises(KeyboardInterrupt), writer:
        raise KeyboardInterrupt
    assert writer.files[0].stat().st_size < 1e7
    assert writer.files[0].read_bytes()[:4] == b"II+\0"
