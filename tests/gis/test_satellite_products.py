"""Landsat, Sentinel-2 and HLS as they are downloaded, and products in archives."""

import io
import json
import os
import pickle
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from cube_files import gdal_open
from gis.test_products import write_enmap
from numpy.testing import assert_allclose, assert_array_equal
from spectra import WAVELENGTHS, read_columns

from benchmarks import satellites
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.scene import Window

LANDSAT = "LC09_L2SP_193023_20240601_20240603_02_T1"
SAFE = "S2B_MSIL2A_20240601T101031_N0510_R022_T33UUU_20240601T140000.SAFE"
# For each kind of layer: its clear value, two surfaces (snow, water), its clouds, and its fill.
QA_PIXEL = 21824, [30048, 21952], [22280, 21762, 54596, 23888], 1
SCL = 4, [11, 6], [8, 9, 10, 3], 0
FMASK = 64, [80, 96], [66, 68, 72, 194], 255


@pytest.fixture
def sky(site):
    """The site with four clouds and one pixel of fill in its first row."""
    clear_truth = site.truth.copy()
    site.seen_through = satellites.mixtures(clear_truth, site.spectra, WAVELENGTHS)
    site.clear_truth, site.truth[0, 2:7] = clear_truth, np.nan

    def flags(kind):
        clear, surfaces, clouds, fill = kind
        plane = np.full((24, 20), clear)
        plane[0, :7] = [*surfaces, *clouds, fill]
        return plane

    def landsat(name=LANDSAT, metadata=None):
        return satellites.write_landsat(Path(name), site.seen_through, flags(QA_PIXEL), metadata)

    def sentinel(metadata=None):
        return satellites.write_sentinel2(Path(SAFE), site.seen_through, flags(SCL), metadata)

    def hls(kind="S30", day=150):
        granule = f"HLS.{kind}.T33UUU.2024{day}T101031.v2.0"
        return satellites.write_hls(Path("hls"), granule, site.seen_through, flags(FMASK))

    def check(arguments):
        log = site.unmix(arguments)
        assert "Warning" not in log and "4 pixels (1%) are left out as cloud" in log
        assert_allclose(site.read(), site.truth, atol=0.002)
        pixels = json.loads(Path("out/run.json").read_text())["pixels"]
        assert (pixels["valid"], pixels["masked"], pixels["cloud"]) == (475, 5, 4)

    site.landsat, site.sentinel, site.hls, site.check = landsat, sentinel, hls, check
    return site


def packed(folder, kind, name=None):
    """An archive of a folder. USGS's tar has its files at the top, and the others the folder."""
    inner = "." if kind == "tar" else folder.name
    root = folder if kind == "tar" else folder.parent
    return Path(shutil.make_archive(name or folder.name, kind, root, inner)).name


@pytest.mark.parametrize("prefix", ["LT04", "LT05", "LE07", "LC08", "LC09"])
def test_each_landsat_needs_no_option(sky, prefix):
    sky.check(sky.landsat(prefix + LANDSAT[4:]))


@pytest.mark.parametrize("kind", ["metadata", "parent", "tar", "gztar", "zip"])
@pytest.mark.parametrize("product", ["landsat", "sentinel"])
def test_a_product_by_any_of_its_names(sky, product, kind):
    folder = getattr(sky, product)()
    if kind == "metadata":
        sky.check(next(folder.glob("*MT[LD]*")))
    elif kind == "parent":
        sky.check(".")
    else:
        archive = packed(folder, kind)
        shutil.rmtree(folder)
        sky.check(archive)
        assert sorted(os.listdir()) == [archive, "library.csv", "out", "scene.tif"]


@pytest.mark.parametrize(("satellite", "offset"), [("sentinel-2a", 0), ("sentinel-2b", -1000)])
def test_both_sentinel_baselines(sky, satellite, offset):
    sky.check(sky.sentinel(satellites.sentinel2_metadata(satellite, offset)))
    facts = json.loads(sky.call(f"info {SAFE} --json").stdout)
    assert (facts["format"], facts["offset"], facts["cloud_pixels"]) == (satellite, offset / 1e4, 4)
    assert facts["wavelengths_nm"][-1] == {"sentinel-2a": 2202.4, "sentinel-2b": 2185.7}[satellite]


@pytest.mark.parametrize("pattern", ["LT05*", "LE07*", "LC09*", "S2A*", "S2B*"])
def test_products_around_real_metadata(sky, public_data, pattern):
    products = public_data / "formats/products"
    if pattern.startswith("S2"):
        (metadata,) = products.glob(f"{pattern}/MTD_MSIL2A.xml")
        sky.check(sky.sentinel(metadata.read_text(encoding="utf-8")))
    else:
        (metadata,) = products.glob(f"landsat_metadata/{pattern}")
        sky.check(sky.landsat(metadata.stem.removesuffix("_MTL"), metadata))


def test_the_real_landsat_product(site, run, public_data):
    (folder,) = public_data.glob("formats/products/LC08*")
    library = ["-e", public_data / "libraries/library_berlin.sli", "--class-column", "level_1"]
    run("unmix", folder, *library, "-o", "cover")
    cover = site.read(folder="cover")
    for k, cube in enumerate([folder, *folder.glob("*MTL.txt"), packed(folder, "tar")]):
        run("unmix", cube, "-e", "library.csv", "--model", "lmm", "-o", k)
        assert_array_equal(site.read(folder=str(k)), site.read(folder="0"))
    with gdal_open(next(folder.glob("*QA_PIXEL.TIF"))) as dataset:
        flags = dataset.read(1)
    is_clear, is_shadow_or_cirrus = flags & 64 > 0, flags & 20 > 0
    assert_array_equal(np.isfinite(cover[..., 0]), is_clear & ~is_shadow_or_cirrus)
    assert json.loads(Path("cover/run.json").read_text())["pixels"]["cloud"] == 159303
    assert np.nanmean(cover[..., 1]) > 0.95  # rain forest
    described = [run("info", mtl, "--json").stdout for mtl in folder.glob("*MTL.*")]
    assert [json.loads(text)["offset"] for text in described] == [-0.2] * 3


@pytest.mark.parametrize("kind", ["L30", "S30"])
def test_hls_by_its_folder_its_fmask_or_a_stack(sky, kind):
    files = sorted(map(str, sky.hls(kind).iterdir()))
    sky.check("hls")
    sky.check(f"{' '.join(files)} --stack")
    sky.check(f"{' '.join(files[1:])} --stack")
    assert "give --stack" in sky.refusal(" ".join(files), status=2)
    sky.hls(kind, day=151)
    assert "holds 2 products" in sky.refusal("hls")
    sky.check(next(name for name in files if "Fmask" in name))


def test_keep_clouds_and_a_missing_or_damaged_quality_layer(sky):
    folder = sky.landsat()
    sky.clear_truth[0, 6] = np.nan
    assert "cloud" not in sky.unmix(f"{folder} --keep-clouds")
    assert_allclose(sky.read(), sky.clear_truth, atol=0.002)
    scores = json.loads(sky.call(f"evaluate out --cube {folder} --json").stdout)
    assert scores["reconstruction_error"] < 1e-4
    layer = folder / f"{LANDSAT}_QA_PIXEL.TIF"
    satellites.write_band(layer, np.full((24, 20), 22280, "u2"))
    assert "give --keep-clouds" in sky.refusal(folder)
    assert json.loads(sky.call(f"info {folder} --json").stdout)["cloud_pixels"] == 480
    layer.write_bytes(b"")
    assert "give --keep-clouds" in sky.refusal(folder)
    assert "Warning" not in sky.unmix(f"{folder} --keep-clouds")
    layer.unlink()
    assert f"Warning: {folder}: comes without {layer.name}" in sky.unmix(folder)


def test_only_the_clouds_within_a_box_or_an_area_are_counted(sky):
    folder = sky.landsat()
    assert " 2 pixels " in sky.unmix(f"{folder} --bbox 360120 5799700 360600 5800000")
    assert_allclose(sky.read(), sky.truth[:10, 4:], atol=0.002)
    sky.geojson("area.geojson", [[(0, 0), (3.2, 0), (3.2, 2), (20, 2), (20, 9), (0, 9)]])
    assert " 1 pixels " in sky.unmix(f"{folder} --area area.geojson")


def test_level_1_is_refused_by_name(sky):
    assert "Landsat Level-1 product" in sky.refusal(sky.landsat(LANDSAT.replace("L2SP", "L1TP")))
    folder = sky.sentinel()
    (folder / "MTD_MSIL2A.xml").rename(folder / "MTD_MSIL1C.xml")
    assert "Sentinel-2 Level-1C product" in sky.refusal(packed(folder, "zip"))


@pytest.mark.parametrize("product", ["landsat", "sentinel", "hls"])
def test_a_missing_or_cut_band(sky, product):
    folder = getattr(sky, product)()
    (band,) = (
        path for path in folder.rglob("*B*4[._]*") if path.suffix.lower() in (".tif", ".jp2")
    )
    band.write_bytes(band.read_bytes()[:-500])
    assert band.name in sky.refusal(folder)
    band.unlink()
    for cube in (folder, packed(folder, "zip")):
        assert f"band B4, {band.name}, is missing" in sky.refusal(cube)


@pytest.mark.parametrize("product", ["landsat", "sentinel"])
def test_cut_metadata(sky, product):
    metadata = next(getattr(sky, product)().glob("*MT[LD]*"))
    metadata.write_bytes(metadata.read_bytes()[:1200])
    assert f"{metadata}: damaged or cut short" in sky.refusal(metadata.parent)


@pytest.mark.parametrize("kind", ["tar", "gztar", "zip"])
def test_a_cut_archive_is_refused(sky, kind):
    archive = Path(packed(sky.landsat(), kind))
    content = archive.read_bytes()
    sizes = [0, 100, len(content) // 2]
    if kind == "tar":  # between two files, where nothing but the lack of an end shows it
        with tarfile.open(archive) as opened:
            sizes.append(opened.getmembers()[-1].offset)
    for size in sizes:
        archive.write_bytes(content[:size])
        assert f"{archive}: damaged or cut short" in sky.refusal(archive)


def test_nothing_is_unpacked_to_a_path_that_an_archive_names(sky, tmp_path):
    folder = sky.landsat()
    with tarfile.open("product.tar", "w") as archive:
        for name in ("../escaped", str(tmp_path / "absolute")):
            archive.addfile(tarfile.TarInfo(name), io.BytesIO())
        archive.add(folder)
    sky.check("product.tar")
    assert not (tmp_path.parent / "escaped").exists() and not Path("absolute").exists()
    with zipfile.ZipFile("other.zip", "w") as archive:
        archive.write("scene.tif")
    assert "Unpack it" in sky.refusal("other.zip")
    (folder / f"{LANDSAT}_SR_B3.TIF.MSK").write_text("<VRTDataset/>")
    assert "has a mask or overviews in another file" in sky.refusal(packed(folder, "zip"))


@pytest.mark.parametrize("as_envi", [False, True])
def test_enmap_from_its_zip_and_from_the_tar_around_that(site, as_envi):
    Path("order").mkdir()
    inner = Path(packed(write_enmap(site, as_envi=as_envi), "zip")).rename("order/ENMAP.ZIP")
    site.truth[0, 0] = np.nan
    for archive in (inner, packed(Path("order"), "gztar")):
        assert "Warning" not in site.unmix(archive)
        assert_allclose(site.read(), site.truth, atol=2e-3)
    with open_cube(Path(archive)) as cube:
        copy, window = pickle.loads(pickle.dumps(cube.for_workers())), Window(3, 2, 9, 7)
        assert_array_equal(copy.read(window)[0], cube.read(window)[0])


@pytest.mark.parametrize("as_envi", [False, True])
def test_enmap_in_a_tar_of_its_own(site, as_envi):
    site.unmix(packed(write_enmap(site, as_envi=as_envi), "gztar"))
    assert_allclose(site.read()[1:], site.truth[1:], atol=2e-3)


@pytest.mark.parametrize("kind", ["tar", "gztar", "zip"])
def test_a_workers_copy_reads_the_same_pixels_and_clouds(sky, kind, monkeypatch):
    with open_cube(Path(packed(sky.sentinel(), kind))) as cube:
        sent, window = pickle.dumps(cube.for_workers()), Window(0, 1, 9, 7)
        expected = cube.read(window)
    monkeypatch.chdir(SAFE)
    with pickle.loads(sent) as copy:
        pixels, valid = copy.read(window)
    assert_array_equal(pixels, expected[0])
    assert np.flatnonzero(~valid).tolist() == [1, 2, 3, 4, 5]


def test_products_in_a_batch_from_a_config(sky):
    mtl = sky.landsat() / f"{LANDSAT}_MTL.txt"
    older = packed(sky.landsat("LT05" + LANDSAT[4:]), "gztar")
    (fmask,) = sky.hls().glob("*Fmask*")
    cubes = list(map(str, [mtl, older, sky.sentinel() / "MTD_MSIL2A.xml", fmask]))
    Path("run.toml").write_text(f"cubes = {cubes}\nendmembers = 'library.csv'\nkeep-clouds = false")
    line = "unmix --config run.toml --model lmm -o maps/{name} --skip-existing"
    assert "4 unmixed" in sky.call(line).stderr
    assert "4 up to date" in sky.call(line).stderr
    names = {LANDSAT, older[:-7], SAFE[:-5], fmask.name.removesuffix(".Fmask.tif")}
    assert set(os.listdir("maps")) == names
    for changed in (mtl, older, next(Path(SAFE).rglob("*SCL*"))):
        os.utime(changed, (1, 1))
    assert "3 unmixed, 1 up to date" in sky.call(line).stderr


def test_extracted_endmembers_come_from_clear_pixels_and_serve_as_a_library(sky):
    folder = sky.sentinel()
    assert "4 pixels" in sky.call(f"extract {folder} -k 3 --method nfindr -o found.csv").stderr
    sky.call(f"unmix {folder} -e found.csv --model lmm -o out")
    assert_array_equal(read_columns("out/endmembers.csv"), read_columns("found.csv"))
    assert_allclose(np.sort(sky.read()), np.sort(sky.truth), atol=0.002)
