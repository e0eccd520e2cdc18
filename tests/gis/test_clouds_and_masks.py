"""`--mask` with quality layers and plain masks, and the layers of hyperspectral products."""

import json
import shutil
from pathlib import Path
from xml.etree.ElementTree import parse

import h5py
import numpy as np
import pytest
from cube_files import write_tiff
from gis.test_products import LOOKUP, on_map, write_enmap
from numpy.testing import assert_allclose
from spectra import WAVELENGTHS

from benchmarks.products import write_emit


@pytest.fixture
def cloudy(site):
    """The site with white cloud over its first four rows."""
    site.values[:4], site.truth[:4] = 0.7 + 0.1 * site.values[:4], np.nan
    site.tiff("scene")

    def layer(name, clear, cloud, dtype="u2", folder=Path(), **profile):
        plane = np.full((24, 20, np.size(cloud)), clear, dtype)
        plane[:4] = cloud
        return write_tiff(folder, plane, name=name, **site.grid | profile)

    def check(arguments, clouds=80, truth=site.truth):
        assert "Warning" not in site.unmix(arguments)
        assert_allclose(site.read(), truth, atol=2e-3)
        assert json.loads(Path("out/run.json").read_text())["pixels"].get("cloud") == clouds

    site.layer, site.check = layer, check
    return site


@pytest.mark.parametrize(
    ("name", "clear", "cloud", "dtype"),
    [
        ("LC08_QA_PIXEL", 21824, 22280, "u2"),
        ("qa_pixel", 21952, 23888, "f4"),
        ("T33UUU_SCL_20m", 6, 3, "u1"),
        ("HLS.Fmask", 0, 130, "u1"),
        ("ENMAP-QL_QUALITY_CIRRUS_COG", 0, 2, "u1"),
        ("DESIS-QL_QUALITY-2", [0, 1, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1, 0, 0], "u1"),
    ],
)
def test_a_quality_layer_is_decoded_by_its_name(cloudy, name, clear, cloud, dtype):
    mask = cloudy.layer(name, clear, cloud, dtype)
    cloudy.check(f"scene.tif --mask {mask}")
    assert "480 pixels" in cloudy.unmix(f"scene.tif --mask {mask} --keep-clouds")


def test_mask_values(cloudy):
    cloudy.check(f"scene.tif --mask {cloudy.layer('SCL', 9, 4)} --mask-values 0,7-9", None)
    cloudy.layer("flags", 0, 1, nodata=0)
    Path("run.toml").write_text("mask = 'flags.tif'\nmask-values = 0")
    cloudy.check("scene.tif --config run.toml", None)
    assert "Its values are 4, 9" in cloudy.refusal("scene.tif --mask SCL.tif --mask-values 5")
    assert "give --mask" in cloudy.refusal("scene.tif --mask-values 1", status=2)


@pytest.mark.parametrize(
    ("name", "clear", "cloud", "warning", "remedy"),
    [
        ("flags", 21824, 22280, "removes nothing. Its values are 21824, 22280", 21824),
        ("flags", 0, 1, "looks inverted", 0),
        ("CLOUD", 0, 255, "looks inverted", 0),
    ],
)
def test_a_mask_that_looks_wrong_gets_a_warning(cloudy, name, clear, cloud, warning, remedy):
    mask = cloudy.layer(name, clear, cloud)
    assert warning in cloudy.unmix(f"scene.tif --mask {mask}")
    cloudy.check(f"scene.tif --mask {mask} --mask-values {remedy}", None)


def test_a_mask_of_classes_gets_a_warning(cloudy):
    write_tiff(Path(), np.arange(480, dtype="u2").reshape(24, 20, 1) % 3, name="classes")
    assert "Its values are 0, 1, 2" in cloudy.unmix("scene.tif --mask classes.tif")


def test_a_users_mask_is_not_taken_for_the_layer_that_it_was_made_from(cloudy):
    for name in ("cloud_mask", "QA_PIXEL_clear", "SCL_mask"):
        cloudy.check(f"scene.tif --mask {cloudy.layer(name, 1, 0)}", None)
    mask = cloudy.layer("clear_QA_PIXEL", 1, 0)
    assert "holds only 0 and 1" in cloudy.refusal(f"scene.tif --mask {mask}")
    cloudy.check(f"scene.tif --mask {mask} --mask-values 1", None)


def test_enmaps_layers_and_a_mask_apply_together(cloudy):
    folder = write_enmap(cloudy)
    for row, name in enumerate(["CLOUD", "CLOUDSHADOW", "CIRRUS", "CLOUD", "SNOW"]):
        plane = np.zeros((24, 20, 1), "u1")
        plane[[0, row] if row == 3 else row] = 1
        write_tiff(folder, plane, name=f"X-QL_QUALITY_{name}", **cloudy.grid)
    cloudy.check(folder)
    write_tiff(Path(), np.uint8(np.arange(480) % 20 < 10).reshape(24, 20, 1), name="west")
    cloudy.truth[:, 10:] = np.nan
    cloudy.check(f"{folder} --mask west.tif")


def test_real_enmap_metadata_in_a_zip_whose_layers_are_empty(cloudy, public_data):
    shutil.unpack_archive(public_data / "formats/products/enmap_L2A_gtif_qualification.zip")
    (image,) = Path().glob("enmap*/*SPECTRAL_IMAGE.TIF")
    centres = [
        float(entry.text)
        for entry in parse(next(image.parent.glob("*.XML"))).iter("wavelengthCenterOfBand")
    ]
    spectra = np.array([np.interp(centres, WAVELENGTHS, spectrum) for spectrum in cloudy.spectra])
    write_tiff(Path(), np.int16(np.round(10000 * cloudy.truth[4:] @ spectra))).replace(image)
    log = cloudy.unmix(Path(shutil.make_archive("product", "zip", image.parent)).name)
    assert log.count("The clouds that it flags are unmixed") == 3
    assert_allclose(cloudy.read(), cloudy.truth[4:], atol=0.005)


def test_desis(cloudy):
    write_tiff(Path(), np.int16(np.round(cloudy.values * 5000)), name="DESIS-SPECTRAL_IMAGE")
    bands = "".join(
        f"<band><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><wavelengthWidthOfBand>3"
        "</wavelengthWidthOfBand><gainOfBand>0.0002</gainOfBand><offsetOfBand>0</offsetOfBand>"
        "</band>"
        for centre in WAVELENGTHS
    )
    Path("DESIS-METADATA.xml").write_text(
        "<hsi_doc><base><level>L2A</level></base><specific><bandCharacterisation>"
        f"{bands}</bandCharacterisation></specific></hsi_doc>"
    )
    cloudy.layer("DESIS-QL_QUALITY-2", [0, 1, *[0] * 6, 30, 60], [1, *[0] * 7, 30, 60], "u1")
    cloudy.check("DESIS-SPECTRAL_IMAGE.tif")


def test_emits_mask_file_beside_the_granule_or_as_mask(cloudy):
    flags = np.zeros((24, 20, 8), "f4")
    flags[0, :, 0] = flags[1, :, 1] = flags[2:4, :, 4] = flags[9, :, 2] = flags[..., 5:7] = 1
    flags[0, 0, 3] = flags[8, 8, 3] = 1  # the space station
    cloudy.truth[8, 8] = np.nan
    write_emit("EMIT_L2A_RFL_001.nc", cloudy.values, WAVELENGTHS, LOOKUP)
    assert "comes without EMIT_L2A_MASK_001.nc" in cloudy.unmix("EMIT_L2A_RFL_001.nc")
    write_emit("flags.nc", flags, WAVELENGTHS[:8], LOOKUP, variable="mask")
    cloudy.check("EMIT_L2A_RFL_001.nc --mask flags.nc --report", truth=on_map(cloudy.truth))
    Path("flags.nc").rename("EMIT_L2A_MASK_001.nc")
    cloudy.check("EMIT_L2A_RFL_001.nc", truth=on_map(cloudy.truth))
    assert "up to date" in cloudy.unmix("EMIT_L2A_RFL_001.nc --skip-existing")


def test_the_real_emit_mask(site, run, public_data):
    (mask,) = public_data.glob("formats/products/EMIT_L2A_MASK*")
    with h5py.File(mask) as real:
        lookup = real["location/glt_y"][()], real["location/glt_x"][()], real.attrs["geotransform"]
    write_emit("emit.nc", np.full((200, 200, 2), [0.1, 0.2]), [500, 800], lookup)
    assert json.loads(run("info", "emit.nc", "--mask", mask, "--json").stdout)["cloud_pixels"] == 0
