"""The places where a GeoTIFF keeps its wavelengths, bad bands, scale and masks."""

import json

import numpy as np
import pytest
from cube_files import assert_reads_as, counts, reflectance, replace_in, write_envi, write_tiff
from rasterio.enums import ColorInterp

from unmix_cli.io.cubes.description import describe_cube

CENTRES = [418.24, 550.5, 660.25, 2200.75]
LISTED = ", ".join(map(str, CENTRES))


def band_tags(make, domain=None):
    def edit(dataset):
        for band, centre in enumerate(CENTRES, start=1):
            dataset.update_tags(band, ns=domain, **make(centre))

    return edit


def descriptions(pattern):
    def edit(dataset):
        dataset.descriptions = [pattern.format(k + 1, c, c / 1000) for k, c in enumerate(CENTRES)]

    return edit


imagery = band_tags(
    lambda c: {"CENTRAL_WAVELENGTH_UM": f"{c / 1e3:.3f}", "FWHM_UM": 0.01}, "IMAGERY"
)
CONVENTIONS = {
    "band tags": band_tags(lambda c: {"wavelength": c, "wavelength_units": "Nanometers"}),
    "upper case, no units": band_tags(lambda c: {"WAVELENGTH": c / 1000}),
    "unit in the value": band_tags(lambda c: {"wavelength": f"{c} nm"}),
    "band tags in a domain": band_tags(lambda c: {"wavelength": c}, "ENVI"),
    "dataset list": lambda d: d.update_tags(wavelength=f"{{{LISTED}}}"),
    "dataset list in a domain": lambda d: d.update_tags(ns="mine", wavelengths=f"[{LISTED}]"),
    "descriptions": descriptions("band {0} ({1} Nanometers)"),
    "short descriptions": descriptions("B{0}, {2:.5f}µm"),
}


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_wavelengths_are_found_and_beat_the_rounded_ones(tmp_path, convention):
    path = write_tiff(tmp_path, reflectance(), lambda d: (imagery(d), CONVENTIONS[convention](d)))
    described = describe_cube(path)
    assert described["wavelengths_nm"] == pytest.approx(CENTRES)
    assert described["fwhm_nm"] == pytest.approx([10] * 4)


def test_imagery_domain_is_the_last_choice(tmp_path):
    described = describe_cube(write_tiff(tmp_path, reflectance(), imagery))
    assert described["wavelengths_nm"] == pytest.approx(CENTRES, abs=0.51)


def test_stac_item_beside_the_file(tmp_path):
    bands = [{"center_wavelength": centre / 1000} for centre in CENTRES]
    (tmp_path / "scene.stac.json").write_text(json.dumps({"properties": {"eo:bands": bands}}))
    described = describe_cube(write_tiff(tmp_path, reflectance()))
    assert described["wavelengths_nm"] == pytest.approx(CENTRES)


@pytest.mark.parametrize(
    "edit", [lambda d: d.update_tags(2, bbl="0.0"), lambda d: d.update_tags(bbl="{1, 0, 1, 1}")]
)
def test_bad_band_tags(tmp_path, edit):
    assert_reads_as(write_tiff(tmp_path, reflectance(), edit), reflectance()[..., [0, 2, 3]])


def test_list_left_over_from_a_larger_cube_is_ignored(tmp_path, caplog):
    path = write_tiff(tmp_path, reflectance(bands=3), CONVENTIONS["dataset list"])
    assert describe_cube(path)["wavelengths_nm"] is None
    assert "does not fit 3 bands" in caplog.text


@pytest.mark.parametrize("native_scale", [1, 1 / 5000])
def test_header_beside_a_tiff_adds_its_metadata_once(tmp_path, native_scale):
    extra = (
        f"wavelength = {{{LISTED}}}\nreflectance scale factor = 5000\n"
        "map info = {UTM, 1, 1, 500, 900, 2, 2, 32, North, WGS-84}"
    )
    header = write_envi(tmp_path, counts(), extra)
    replace_in(header, "ENVI Standard", "TIFF")
    path = write_tiff(tmp_path, counts(), lambda d: setattr(d, "scales", [native_scale] * 4))
    for name in (path, header):
        assert_reads_as(name, 2 * reflectance())
        described = describe_cube(name)
        assert (described["wavelengths_nm"], described["crs"]) == (CENTRES, "EPSG:32632")
        assert described["files"] == [str(path), str(header)]


def test_header_of_a_raw_file_is_not_applied_to_a_tiff_of_the_same_name(tmp_path):
    write_envi(tmp_path, counts(), "reflectance scale factor = 10000")
    assert_reads_as(write_tiff(tmp_path, reflectance()), reflectance())


def test_mask_band_and_alpha_band_hide_pixels(tmp_path):
    shown = np.full((6, 5), 255, "u1")
    shown[2:4, 1] = 0
    expected = np.where(shown[..., None], reflectance(), np.nan)
    assert_reads_as(write_tiff(tmp_path, reflectance(), lambda d: d.write_mask(shown)), expected)

    def mark_alpha(dataset):
        dataset.colorinterp = [ColorInterp.gray, *[ColorInterp.undefined] * 3, ColorInterp.alpha]

    assert_reads_as(write_tiff(tmp_path, np.dstack([reflectance(), shown]), mark_alpha), expected)
