"""EMIT, NEON and EnMAP, in generated files of their layouts."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from cube_files import gdal_open, write_envi, write_tiff
from numpy.testing import assert_allclose
from spectra import WAVELENGTHS

from benchmarks.products import turned_lookup, write_emit

LOOKUP = turned_lookup((24, 20))
GOOD = (WAVELENGTHS < 1300) | (WAVELENGTHS > 1500)


def on_map(swath):
    return np.where(LOOKUP[0][..., None] > 0, swath[LOOKUP[0] - 1, LOOKUP[1] - 1], np.nan)


@pytest.fixture
def emit(site):
    site.values[..., ~GOOD] = 3 * site.values[::-1, :, ~GOOD]
    site.values[5, 5], site.truth[5, 5] = -9999, np.nan
    write_emit("emit.nc", site.values, WAVELENGTHS, LOOKUP, GOOD)
    return site


@pytest.mark.parametrize("storage", [{}, {"chunks": (5, 7, 64), "compression": "gzip"}])
def test_a_swath_is_unmixed_once_and_mapped(emit, storage):
    write_emit("emit.nc", emit.values, WAVELENGTHS, LOOKUP, GOOD, **storage)
    assert "Warning" not in emit.unmix("emit.nc")
    assert_allclose(emit.read(), on_map(emit.truth), atol=1e-5)
    assert json.loads(Path("out/run.json").read_text())["pixels"]["valid"] == 24 * 20 - 1
    with gdal_open("out/abundance.tif") as dataset:
        assert (dataset.crs.to_epsg(), dataset.transform.to_gdal()) == (4326, LOOKUP[2])
    assert len(list(Path("out").iterdir())) == 4


def test_a_swaths_box_masks_report_and_scores_are_on_its_map(emit):
    keep = np.random.default_rng(0).random((*LOOKUP[0].shape, 1)) < 0.7
    write_tiff(Path(), keep.astype("u1"), name="mask")
    emit.unmix("emit.nc --bbox 61.503 36.49 61.51 36.496 --mask mask.tif --report --format envi")
    expected = np.where(keep, on_map(emit.truth), np.nan)[8:20, 6:20]
    assert_allclose(emit.read("abundance.img"), expected, atol=1e-5)
    assert (
        json.loads(emit.call("evaluate out --cube emit.nc --json").stdout)["reconstruction_error"]
        < 1e-6
    )
    write_tiff(Path(), np.uint8(emit.truth[..., :1] > 0.3), name="mask")  # on the swath
    emit.unmix("emit.nc --mask mask.tif --bbox 61.503 36.49 61.51 36.496")
    expected = on_map(np.where(emit.truth[..., :1] > 0.3, emit.truth, np.nan))[8:20, 6:20]
    assert_allclose(emit.read(), expected, atol=1e-5)
    assert "no pixel of the swath" in emit.refusal("emit.nc --bbox 61.5 36.499 61.501 36.5")


def test_a_swaths_endmembers_are_placed_on_its_map(emit):
    found = json.loads(emit.call("extract emit.nc -k 3 --method nfindr -o e.csv --json").stdout)
    for own in found["endmembers"]:
        assert on_map(emit.truth)[own["row"], own["column"]].max() == 1
        assert own["x"] == pytest.approx(61.5 + 0.0005 * (own["column"] + 0.5))


@pytest.mark.parametrize("variable", ["radiance", "mask", "reflectance_uncertainty"])
def test_other_emit_products_are_refused_by_name(site, variable):
    write_emit("emit.nc", site.values, WAVELENGTHS, LOOKUP, variable=variable)
    assert f"EMIT {variable.split('_')[-1]} product" in site.refusal("emit.nc")


def test_a_cut_granule_is_refused(emit):
    Path("short.nc").write_bytes(Path("emit.nc").read_bytes()[:200_000])
    assert "cut short" in emit.refusal("short.nc")
    write_emit("emit.nc", emit.values[:20], WAVELENGTHS, LOOKUP)
    assert "points beyond" in emit.refusal("emit.nc")


def write_neon(site, kind="Reflectance", rotation=0):
    stored = np.int16(np.round(site.values * 10000))
    stored[..., ~GOOD], stored[0, 0] = 15000 - stored[..., ~GOOD], -9999
    with h5py.File("neon.h5", "w") as file:
        group = file.create_group(f"SITE/{kind}")
        group.attrs["Band_Window_1_Nanometers"] = [1300, 1500]
        array = group.create_dataset(f"{kind}_Data", data=stored, compression="gzip")
        array.attrs.update(Scale_Factor=10000.0, Data_Ignore_Value=-9999.0)
        group["Metadata/Spectral_Data/Wavelength"] = WAVELENGTHS
        group["Metadata/Coordinate_System/EPSG Code"] = "32611"
        group["Metadata/Coordinate_System/Map_Info"] = (
            f"UTM, 1.0, 1.0, 257000.0, 4112000.0, 1, 1, 11, North, WGS-84, units=Meters, {rotation}"
        )


@pytest.mark.parametrize("rotation", [0, 30])
def test_neon(site, rotation):
    write_neon(site, rotation=rotation)
    assert "Warning" not in site.unmix("neon.h5")
    site.truth[0, 0] = np.nan
    assert_allclose(site.read(), site.truth, atol=1e-3)
    with gdal_open("out/abundance.tif") as dataset:
        assert (dataset.crs.to_epsg(), dataset.transform.c) == (32611, 257000)
        assert dataset.transform.b == pytest.approx(np.sin(np.radians(rotation)))
    write_neon(site, "Radiance")
    assert "NEON radiance product" in site.refusal("neon.h5")


def write_enmap(site, level="L2A", as_envi=False):
    folder, stored = Path("ENMAP01-L2A.v1"), np.int16(np.round(site.values * 5000))
    stored[0, 0] = -32768
    folder.mkdir(exist_ok=True)
    if as_envi:
        header = write_envi(folder, stored, name="X-SPECTRAL_IMAGE")
        header.with_suffix(".img").rename(header.with_suffix(".BSQ"))
        header.rename(header.with_suffix(".HDR"))
    else:
        write_tiff(folder, stored, **site.grid).rename(folder / "X-SPECTRAL_IMAGE.TIF")
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><FWHMOfBand>4"
        "</FWHMOfBand><GainOfBand>0.0002</GainOfBand><OffsetOfBand>0</OffsetOfBand></bandID>"
        for centre in WAVELENGTHS
    )
    (folder / "X-METADATA.XML").write_text(
        f"<level_X><base><level>{level}</level></base><specific><bandCharacterisation>{bands}"
        "</bandCharacterisation><backgroundValue>-32768</backgroundValue></specific></level_X>"
    )
    return folder


@pytest.mark.parametrize(
    "name", ["", "X-METADATA.XML", "X-SPECTRAL_IMAGE.TIF", "X-SPECTRAL_IMAGE.HDR"]
)
def test_enmap_by_any_of_its_names(site, name):
    path = write_enmap(site, as_envi=name.endswith("HDR")) / name
    assert "Warning" not in site.unmix(path)
    site.truth[0, 0] = np.nan
    assert_allclose(site.read(), site.truth, atol=2e-3)


def test_enmap_that_is_radiance_or_incomplete(site):
    folder = write_enmap(site, "L1C")
    assert "EnMAP L1C radiance" in site.refusal(folder)
    write_enmap(site)
    image = folder / "X-SPECTRAL_IMAGE.TIF"
    image.write_bytes(image.read_bytes()[:50_000])
    assert "cut short" in site.refusal(folder)
    image.unlink()
    assert "is not beside it" in site.refusal(folder)
    (folder / "X-METADATA.XML").write_text("<level_X><base>")
    assert "cut short" in site.refusal(folder)


def test_products_in_a_batch_from_a_config(emit):
    write_neon(emit)
    cubes = ["emit.nc", "neon.h5", str(write_enmap(emit))]
    Path("run.toml").write_text(f"cubes = {cubes}\nendmembers = 'library.csv'\nsave-areas = true")
    line = "unmix --config run.toml --model lmm -o maps/{name} --skip-existing --save-classes"
    assert "3 unmixed" in emit.call(line).stderr
    assert "3 up to date" in emit.call(line).stderr
    assert {own.name for own in Path("maps").iterdir()} == {"emit", "neon", "ENMAP01-L2A.v1"}
