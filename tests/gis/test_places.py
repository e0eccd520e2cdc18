"""`--bbox`, `--area`, `--at`, `--name-with`, and endmembers from several cubes."""

import json
import os
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from cube_files import gdal_open
from numpy.testing import assert_allclose
from rasterio import Affine
from rasterio.control import GroundControlPoint
from spectra import BUILTIN, MATERIALS, read_columns, write_columns

from unmix_cli.scene import Tiling, plan_windows

TRIANGLE = [(3.2, 2.1), (17.7, 6.3), (6.4, 21.8)]
PURE = [(3.5, 2.5), (9.1, 11.9), (16.5, 20.5)]
CENTRES = np.mgrid[:24, :20][::-1] + 0.5


def save_as(name, shapes, crs, **columns):
    kind, values = shapes[0].geom_type, [np.array(own, object) for own in columns.values()]
    with pytest.warns(UserWarning) if crs is None else np.errstate():
        pyogrio.raw.write(
            name, shapely.to_wkb(shapes), values, list(columns), geometry_type=kind, crs=crs
        )


@pytest.mark.parametrize(
    "profile", [{}, {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw"}]
)
def test_a_box_crops_the_maps_and_the_mask(site, profile):
    site.tiff("scene", **profile)
    with gdal_open("mask.tif", "w", "GTiff", 20, 24, 1, dtype="uint8", **site.grid) as mask:
        mask.write(np.uint8(site.truth[..., 0] < 0.7), 1)
    site.unmix("scene.tif --bbox 360085 5799400 361000 5799850 --mask mask.tif")
    expected = np.where(site.truth[..., :1] < 0.7, site.truth, np.nan)[5:20, 3:]
    assert_allclose(site.read(), expected, atol=1e-5)
    with gdal_open("out/abundance.tif") as dataset:
        assert dataset.bounds == (360090, 5799400, 360600, 5799850)


@pytest.mark.parametrize("seed", range(20))
def test_a_crops_windows_cover_it_and_split_no_stored_tile(seed):
    shape, tile, corner = (
        tuple(own) for own in np.random.default_rng(seed).integers(1, 60, (3, 2)).tolist()
    )
    owner = np.full(shape, -1)
    for k, window in enumerate(plan_windows(Tiling(shape, 1, tile, corner), 200)):
        assert (owner[window.slices] == -1).all() and owner[window.slices].size
        owner[window.slices] = k
    rows, cols = (
        (np.arange(n) + at) // step for n, at, step in zip(shape, corner, tile, strict=True)
    )
    assert owner.min() == 0
    assert all(
        np.ptp(owner[np.ix_(rows == i, cols == j)]) == 0 for i in set(rows) for j in set(cols)
    )


def test_a_box_on_a_rotated_grid_and_on_control_points(site):
    turned = Affine.rotation(30) * Affine.scale(30, -30)
    site.tiff("turned", transform=turned)
    site.unmix("turned.tif --bbox 200 -400 500 -100")
    x, y = turned * tuple(CENTRES)
    inside = (x > 200) & (x < 500) & (y > -400) & (y < -100)
    assert_allclose(site.read()[np.isfinite(site.read()[..., 0])], site.truth[inside], atol=1e-5)
    points = [GroundControlPoint(row, col, col, -row) for row, col in ((0, 0), (24, 0), (0, 20))]
    site.tiff("raw", transform=None, gcps=points)
    site.unmix("raw.tif --bbox 2 5 10 9")
    with gdal_open("out/abundance.tif") as dataset:
        assert [(own.row, own.col) for own in dataset.gcps[0]] == [(-5, -2), (19, -2), (-5, 18)]


@pytest.mark.parametrize("name", ["area.geojson", "area.gpkg", "area.shp"])
def test_an_area_in_any_crs(site, name):
    site.geojson("area.geojson", [TRIANGLE])
    if name != "area.geojson":
        save_as(
            name,
            [shapely.Polygon([site.grid["transform"] * own for own in TRIANGLE])],
            "EPSG:32633",
        )
    site.unmix(f"scene.tif --area {name}")
    inside = shapely.contains_xy(shapely.Polygon(TRIANGLE), *CENTRES)
    expected = np.where(inside[..., None], site.truth, np.nan)[inside.any(axis=1)][
        :, inside.any(axis=0)
    ]
    assert_allclose(site.read(), expected, atol=1e-5)
    assert "up to date" in site.unmix(f"scene.tif --area {name} --skip-existing")
    os.utime(name.replace(".shp", ".prj"), (1, 1))
    assert "wrote" in site.unmix(f"scene.tif --area {name} --skip-existing")


def test_areas_that_cannot_be_used(site):
    assert "spans 360000 5799280 360600 5800000" in site.refusal(
        "scene.tif --bbox -13 52 13.1 52.5"
    )
    assert "each minimum below" in site.refusal("scene.tif --bbox 3 2 1 4", status=2)
    site.geojson("far.geojson", [np.add(TRIANGLE, 99)])
    assert "no pixel has its centre" in site.refusal("scene.tif --area far.geojson")
    site.geojson("points.geojson", PURE)
    assert "holds no polygon" in site.refusal("scene.tif --area points.geojson")
    for name in ("bare.shp", "bare.gpkg"):
        save_as(name, [shapely.box(360000, 5799000, 361000, 5800000)], None)
        assert "has no CRS" in site.refusal(f"scene.tif --area {name}")
    Path("metres.geojson").write_text(
        shapely.to_geojson(shapely.box(360000, 5799000, 361000, 5800000))
    )
    assert "has no CRS" in site.refusal("scene.tif --area metres.geojson")
    Path("short.geojson").write_text(Path("far.geojson").read_text()[:150])
    assert "cannot be read" in site.refusal("scene.tif --area short.geojson")
    site.tiff("nowhere", crs=None)
    assert "no map coordinates" in site.refusal("nowhere.tif --area far.geojson")


def test_spectra_at_points_and_in_polygons(site):
    site.values[7, 7] = np.nan
    site.tiff("scene")
    sliver = [(1.1, 1.1), (1.3, 1.1), (1.1, 1.3)]
    shapes = [*PURE, TRIANGLE, sliver, (7.5, 7.5), (-0.5, 3), (3, 99)]
    site.geojson("at.geojson", shapes, kind=list("abcddeaa"))
    done = site.call("extract scene.tif --at at.geojson --class-column kind -o at.csv")
    assert (
        "2 outside the cube and 1 on nodata are left out. That leaves nothing of e" in done.stderr
    )
    inside = shapely.contains_xy(shapely.Polygon(TRIANGLE), *CENTRES)
    expected = [*site.spectra, np.nanmean(site.values[inside], axis=0), site.values[1, 1]]
    assert_allclose(read_columns("at.csv"), expected, atol=1e-6)
    assert Path("at.csv").read_text().startswith("wavelength_nm,a,b,c,d,d\n")
    assert (
        "Did you mean 'kind'"
        in site.call("extract scene.tif --at at.geojson --class-column kin -o x.csv", 1).stderr
    )
    site.call("extract scene.tif --at at.geojson -k 3 -o x.csv", status=2)


def test_unmixing_a_part_with_points_from_the_whole(site):
    site.geojson("at.geojson", PURE, name=site.names)
    site.call(
        "unmix scene.tif --at at.geojson --bbox 360000 5799700 360150 5800000 --model lmm -o out"
    )
    assert_allclose(site.read(), site.truth[:10, :5], atol=1e-5)
    assert json.loads(Path("out/run.json").read_text())["materials"] == site.names


def test_one_library_for_cubes_that_each_lack_a_material(site):
    rng = np.random.default_rng(0)
    for name, shape, own, scale in (("a", (9, 7), [0, 1], 1), ("b", (5, 12), [1, 2], 10000)):
        truth = rng.dirichlet([1, 1], shape)
        truth[1, 1:3] = np.eye(2)
        site.tiff(name, np.float32(scale * truth @ site.spectra[own]))
    line = "extract a.tif b.tif -k 3 --method nfindr --name-with library.csv -o e.csv --json"
    found = {own["name"]: own for own in json.loads(site.call(line).stdout)["endmembers"]}
    assert [
        (Path(found[n]["cube"]).name, found[n]["row"], found[n]["column"])
        for n in ("grass", "roof")
    ] == [("a.tif", 1, 1), ("b.tif", 1, 2)]
    assert_allclose(
        np.sort(read_columns("e.csv"), axis=0), np.sort(site.spectra, axis=0), atol=1e-5
    )
    with gdal_open("few.tif", "w", "GTiff", 20, 24, 9, dtype="float32") as dataset:
        dataset.write(site.values[..., :9].transpose(2, 0, 1))
    assert "cubes of one sensor" in site.call("extract a.tif few.tif -o e.csv", 1).stderr


def test_names_go_to_good_matches_only_and_stay_distinct(site):
    write_columns("known.csv", ["tree", "tree", "tree"], 50 * BUILTIN[:3])
    site.tiff("scene", np.float32(site.truth @ np.stack([BUILTIN[0], BUILTIN[1], MATERIALS[2]])))
    done = site.call("unmix scene.tif -k 3 --extractor nfindr --name-with known.csv -o out")
    record = json.loads(Path("out/run.json").read_text())
    assert sorted(name[:9] for name in record["materials"]) == ["endmember", "tree", "tree_2"]
    assert "keeps its number" in done.stderr
    for own, spectrum in zip(
        record["extraction"]["endmembers"], read_columns("out/endmembers.csv"), strict=True
    ):
        cosines = (
            BUILTIN[:3] @ spectrum / np.linalg.norm(BUILTIN[:3], axis=1) / np.linalg.norm(spectrum)
        )
        angles = np.sort(np.degrees(np.arccos(cosines.clip(max=1))))
        assert_allclose([near["angle_deg"] for near in own["nearest"]], angles, atol=0.02)
