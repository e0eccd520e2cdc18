"""Scale, nodata, bad bands and masks."""

import json

import numpy as np
import pytest
from cube_files import assert_reads_as, counts, read_cube, reflectance, write_envi, write_tiff
from rasterio import Affine

from unmix_cli.errors import InputError, OptionError
from unmix_cli.io.cubes.description import describe_cube
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.cubes.options import CubeOptions

FACTOR = "reflectance scale factor = 10000\n"
GAINS = "data gain values = {1e-4, 1e-4, 1e-4, 1e-4}\n"


def without(values, *pixels):
    expected = values.astype(float)
    for pixel in pixels:
        expected[pixel] = np.nan
    return expected


@pytest.mark.parametrize(
    "extra",
    [
        FACTOR,
        GAINS,
        FACTOR + GAINS,
        FACTOR + "data gain values = {1, 1, 1, 1}\ndata offset values = {0, 0, 0, 0}",
        "data reflectance gain values = {1e-4, 1e-4, 1e-4, 1e-4}\ndata gain values = {3, 4, 5, 6}",
        FACTOR + "data reflectance gain values = {1e-4, 1e-4, 1e-4, 1e-4}",
        "reflectance scale factor = 10\ndata gain values = {0.001}",
    ],
)
def test_declared_scale_is_applied_once(tmp_path, extra, caplog):
    header = write_envi(tmp_path, counts(), extra)
    assert_reads_as(header, reflectance())
    assert_reads_as(header, reflectance() / 2, scale=20000)
    with open_cube(header) as cube:
        assert (cube.scale, cube.scale_source) == (10000, "file")
    assert not caplog.records


@pytest.mark.parametrize("gains", [(1e-4, 2e-4, 5e-5, 1e-4), (2.75e-5,) * 4])
def test_gains_and_offsets_in_either_format(tmp_path, gains):
    stored, offsets = counts(), (0.1, -0.02, 0.0, 0.05)
    stored[0, 0] = 0
    expected = without(stored * np.array(gains) + offsets, (0, 0))

    def declare(dataset):
        dataset.scales, dataset.offsets = gains, offsets

    extra = (
        f"data gain values = {{{str(gains)[1:-1]}}}\ndata offset values = {{0.1, -0.02, 0, 0.05}}"
    )
    assert_reads_as(write_envi(tmp_path, stored, extra), expected)
    assert_reads_as(write_tiff(tmp_path, stored, declare), expected)


@pytest.mark.parametrize("scale", [1, 100, 10000])
def test_inferred_scale_warns_unless_it_is_one(tmp_path, scale, caplog):
    header = write_envi(tmp_path, reflectance() * scale)
    assert_reads_as(header, reflectance())
    assert describe_cube(header)["scale_source"] == "inferred"
    assert ("--scale" in caplog.text) == (scale != 1)


def test_declared_scale_that_does_not_fit_the_values_gets_a_warning(tmp_path, caplog):
    read_cube(write_envi(tmp_path, reflectance(), FACTOR))
    assert "unlike reflectance" in caplog.text


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf])
def test_scale_option_must_be_positive(scale):
    with pytest.raises(OptionError, match="--scale"):
        CubeOptions(scale=scale)


@pytest.mark.parametrize(
    ("dtype", "declared", "stored"),
    [
        ("i2", "-9999", -9999),
        ("i2", "-9.99900000e+003", -9999),
        ("i2", "15000", 15000),
        ("i2", "0", 0),
        ("i2", "-3.40282e+38", -32768),
        ("u2", "-9999", 55537),
        ("i4", "2.14748e+09", 2**31 - 1),
        ("f4", "-3.40282e+38", np.finfo("f4").min),
        ("f4", "-1.7976931348623157e+308", np.finfo("f4").min),
        ("f4", "-999.9", -999.9),
        ("f8", "-999.9", np.float32(-999.9)),
        ("f4", "NaN", np.nan),
    ],
)
def test_ignore_value_in_one_band_masks_the_pixel(tmp_path, dtype, declared, stored):
    values = counts(dtype=dtype)
    values[1, 2, 3] = stored
    header = write_envi(tmp_path, values, f"{FACTOR}data ignore value = {declared}")
    assert_reads_as(header, without(reflectance(), (1, 2)))


def test_ignore_value_that_bytes_cannot_hold_masks_nothing(tmp_path):
    values = np.arange(256, dtype="u1").reshape(8, 8, 4)
    assert_reads_as(
        write_envi(tmp_path, values, "data ignore value = -9999"), values / 255, scale=255
    )


def test_nodata_option_replaces_the_declared_value(tmp_path):
    values = counts()
    values[0, 0, 0], values[1, 1, 1] = 0, 7
    path = write_tiff(tmp_path, values, nodata=0)
    assert_reads_as(path, without(values / 10000, (1, 1)), nodata=7)


def test_which_pixels_are_invalid_without_any_declaration(tmp_path):
    values = reflectance()
    values[0, 0, 1], values[0, 1, 2], values[0, 2, :2] = np.nan, np.inf, (np.inf, -np.inf)
    values[1, 0], values[1, 1], values[1, 2, 0], values[1, 3] = 0, -9999, -1.23e34, 3.4e38
    values[2, 0], values[2, 1] = (-0.02, 0.01, -0.01, -0.03), (0.25, -0.25, 0, 0)
    expected = without(values, (0, slice(3)), (1, slice(4)))
    assert_reads_as(write_envi(tmp_path, values), expected)


def test_undeclared_bright_fill_gets_a_warning(tmp_path, caplog):
    values = counts(dtype="u2")
    values[0] = 65535
    read_cube(write_envi(tmp_path, values, FACTOR))
    assert "If 65535 is a fill, give --nodata" in caplog.text


@pytest.mark.parametrize("fill", [-9999, np.nan, -0.01, 0, 1])
@pytest.mark.parametrize("border", [-9999, 0])
def test_band_of_fill_is_left_out_and_masks_nothing(tmp_path, fill, border, caplog):
    values = reflectance(300, 100, 5)
    values[..., 1] = fill
    values[:, :10] = border
    header = write_envi(tmp_path, values, "data ignore value = -9999")
    assert_reads_as(header, without(values[..., [0, 2, 3, 4]], np.s_[:, :10]))
    assert "bands without data left out: 2 (" in caplog.text


def test_bands_that_are_constant_by_right_are_kept(tmp_path):
    values = reflectance()
    values[..., 0] = 0.02
    assert_reads_as(write_envi(tmp_path, values), values)
    uniform = np.tile(np.float32([0, 0.5, 0.2]), (4, 4, 1))
    assert_reads_as(write_envi(tmp_path, uniform), uniform)


@pytest.mark.parametrize("row", [0, 377, 999])
def test_one_valid_corner_decides_scale_and_bands(tmp_path, row):
    values = np.full((1000, 300, 4), -9999, "i2")
    values[row, :30] = counts(1, 30)
    values[..., 2] = -9999
    with open_cube(write_envi(tmp_path, values, "data ignore value = -9999", "bil")) as cube:
        assert (cube.scale, cube.bands.tolist()) == (10000, [0, 1, 3])


@pytest.mark.parametrize("row", [0, 377, 999])
def test_band_with_data_in_one_row_of_a_thousand_is_not_called_empty(tmp_path, row, caplog):
    values = reflectance(1000, 300, 4)
    values[..., 1], values[..., 2] = np.nan, -0.01
    values[row, :, 1:3] = reflectance(1, 300, 2)
    with open_cube(write_envi(tmp_path, values)) as cube:
        assert cube.n_bands == 4
    assert "nodata in band 2. To keep them, give --exclude-bands" in caplog.text


def test_cube_without_data_opens_and_has_no_valid_pixel(tmp_path):
    assert np.isnan(read_cube(write_envi(tmp_path, np.zeros((3, 3, 3), "f4")))).all()


def test_excluded_bands_neither_appear_nor_mask(tmp_path):
    values = reflectance(bands=6)
    values[0, 0, [0, 3]] = np.nan
    extra = "wavelength = {400, 500, 600, 700, 800, 900}\nbbl = {1, 1, 1, 1, 1, 0}"
    header = write_envi(tmp_path, values, extra)
    options = {"exclude_bands": ((1, 1),), "exclude_wavelengths": ((600, 750),)}
    assert_reads_as(header, values[..., [1, 4]], **options)
    described = json.loads(json.dumps(describe_cube(header, CubeOptions(**options))))
    assert described["bad_bands"] == {
        "--exclude-bands": [1],
        "--exclude-wavelengths": [3, 4],
        "bad band list": [6],
    }
    with open_cube(header, CubeOptions(**options)) as cube:
        kept = cube.keep_bands(np.array([False, True]))
        assert (kept.bands.tolist(), kept.wavelengths.tolist(), kept.band_count) == ([4], [800], 6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exclude_bands": ((3, 9),)}, "band 9, of bands 1-4"),
        ({"exclude_bands": ((1, 4),)}, "every band is left out"),
        ({"exclude_wavelengths": ((400, 500),)}, "has no wavelengths"),
    ],
)
def test_exclusions_that_cannot_be_met(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read_cube(write_envi(tmp_path, reflectance()), **options)


@pytest.fixture
def placed_cube(tmp_path):
    place = "map info = {UTM, 1, 1, 380000.001, 5800000, 30, 30, 33, North, WGS-84}"
    return write_envi(tmp_path, reflectance(), place)


PLACE = {"crs": "EPSG:32633", "transform": Affine(30, 0, 380000, 0, -30, 5800000)}


@pytest.mark.parametrize("place", [PLACE, {}])
def test_mask_leaves_out_zero_and_nodata(tmp_path, placed_cube, place):
    marks = np.full((6, 5, 1), -2, "f4")
    marks[0, :3, 0] = 0, 255, np.nan
    mask = write_tiff(tmp_path, marks, name="mask", nodata=255, **place)
    assert_reads_as(placed_cube, without(reflectance(), np.s_[0, :3]), mask=mask)
    with open_cube(placed_cube, CubeOptions(mask=mask)) as cube:
        assert mask in cube.files


@pytest.mark.parametrize(
    ("shape", "change", "cause"),
    [
        ((5, 6, 1), {}, "5 x 6 pixels against 6 x 5"),
        ((6, 5, 2), {}, "one band, not 2"),
        ((6, 5, 1), {"crs": "EPSG:32632"}, "another coordinate system"),
        ((6, 5, 1), {"transform": Affine(30, 0, 380015, 0, -30, 5800000)}, "0.5 pixels away"),
    ],
)
def test_mask_on_another_grid_is_refused(tmp_path, placed_cube, shape, change, cause):
    mask = write_tiff(tmp_path, np.ones(shape, "u1"), name="mask", **PLACE | change)
    with pytest.raises(InputError, match=f"mask.tif.*{cause}"):
        read_cube(placed_cube, mask=mask)


def test_header_without_data_is_described_but_not_opened(tmp_path):
    header = write_envi(tmp_path, counts(), FACTOR + "data ignore value = nan")
    (tmp_path / "scene.img").unlink()
    described = json.loads(json.dumps(describe_cube(header), allow_nan=False))
    expected = {"kind": "header", "rows": 6, "cols": 5, "data_type": "int16", "scale": 10000}
    assert described.items() >= expected.items()
    with pytest.raises(InputError, match="no data file"):
        open_cube(header)
