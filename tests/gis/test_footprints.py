"""Vectors of any size, place and form: `--area` and `--at` find the right pixels."""

import json
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine
from rasterio.crs import CRS
from rasterio.warp import transform
from spectra import read_columns

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.areas import chosen_part
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.grid import Grid
from unmix_cli.io.vectors import read_features
from unmix_cli.io.vectors.pixels import pixels_by_block
from unmix_cli.scene import Tiling, Window

PURE = [(3.5, 2.5), (9.5, 11.5), (16.5, 20.5)]
GRIDS = {
    "utm": ("EPSG:32633", (3000, 0, 360000, 0, -3000, 5800000)),
    "utm across 180": ("EPSG:32760", (3000, 0, 770000, 0, -3000, 8230000)),
    "degrees past 180": ("EPSG:4326", (0.03, 0, 179.53, 0, -0.03, -16.01)),
    "other datum past -180": ("EPSG:4269", (0.03, 0, -180.52, 0, -0.03, 52.01)),
    "globe from 0": ("EPSG:4326", (12, 0, 0, 0, -4.5, 90)),
    "web map": ("EPSG:3857", (1335833.8, 0, -20037508, 0, -1001875.4, 20037508)),
    "pole": ("EPSG:3413", (9000, 0, -130000, 0, -9000, 170000)),
    "edge of sinusoidal": ("ESRI:54008", (9000, 0, 18.9e6, 0, -9000, -1.6e6)),
}
AREAS = {
    "world": shapely.box(-180, -90, 180, 90),
    "eurasia": shapely.box(-25, 5, 179.75, 89.4),
    "americas": shapely.box(-170, -60, -30, 80),
    "far side": shapely.box(-175, -30, -150, 30),
    "cut at 180": shapely.MultiPolygon(
        [shapely.box(179.8, -16.6, 180, 51.7), shapely.box(-180, -16.6, -179.9, 51.7)]
    ),
    "past 180": shapely.box(179.8, -16.6, 180.1, 51.7),
    "with a hole": shapely.box(-180, -90, 180, 90) - shapely.box(13.2, 51.6, 13.9, 52.1),
}


def save(name, shapes, crs="EPSG:4326", encoding=None, /, **columns):
    values = [np.array(cells, object) for cells in columns.values()]
    kind = shapes[0].geom_type if str(name).endswith(".shp") else "Unknown"
    wkb = shapely.to_wkb(shapes)
    pyogrio.raw.write(name, wkb, values, [*columns], geometry_type=kind, crs=crs, encoding=encoding)


def selected(grid, path):
    inside = np.zeros(grid.shape, bool)
    try:
        part = chosen_part(grid, CubeOptions(area=path), Path("cube"))
    except InputError as error:
        assert "no pixel has its centre" in str(error)
    else:
        inside[part.window.slices] = part.inside(Window(0, 0, *part.window[2:]))
    return inside


def centres_in(crs, grid):
    centres = grid.to_map(
        np.moveaxis(np.mgrid[: grid.shape[0], : grid.shape[1]][::-1], 0, -1) + 0.5
    )
    return np.reshape(transform(grid.crs, crs, *centres.reshape(-1, 2).T), (2, *grid.shape))


@pytest.mark.parametrize("place", GRIDS)
def test_an_area_selects_the_pixels_whose_longitude_and_latitude_it_holds(place, tmp_path):
    grid = Grid((40, 30), *GRIDS[place])
    lon, lat = centres_in("EPSG:4326", grid)
    back = transform("EPSG:4326", grid.crs, lon.ravel(), lat.ravel())[0]
    on_earth = (
        np.reshape(back, grid.shape) > 0 if "sinusoidal" in place else np.ones_like(lon, bool)
    )
    for name, area in AREAS.items():
        (tmp_path / "area.geojson").write_text(shapely.to_geojson(area))
        expected = np.any([shapely.contains_xy(area, lon + k, lat) for k in (-360, 0, 360)], axis=0)
        found = selected(grid, tmp_path / "area.geojson")
        assert_array_equal(found[on_earth], expected[on_earth], name)


@pytest.mark.parametrize("place", ["utm across 180", "degrees past 180", "utm"])
@pytest.mark.parametrize(
    ("crs", "bounds"),
    [
        ("EPSG:32760", (790000, 8150000, 840000, 8200000)),
        ("EPSG:3857", (-20037508, -1850000, -17e6, 2e6)),
    ],
)
def test_a_projected_area_near_the_antimeridian(place, crs, bounds, tmp_path):
    grid, area = Grid((40, 30), *GRIDS[place]), shapely.box(*bounds)
    save(tmp_path / "area.gpkg", [area], crs)
    expected = shapely.contains_xy(area, *centres_in(crs, grid))
    assert expected.any() == (place != "utm")
    assert_array_equal(selected(grid, tmp_path / "area.gpkg"), expected)


def test_a_view_of_the_whole_disc(tmp_path):
    grid = Grid((40, 40), "+proj=geos +h=35785831 +datum=WGS84", (28e4, 0, -56e5, 0, -28e4, 56e5))
    save(tmp_path / "seen.gpkg", [shapely.box(0, 0, 9, 9), shapely.box(170, 0, 175, 9)])
    assert selected(grid, tmp_path / "seen.gpkg")[17:20, 20:23].all()
    save(tmp_path / "world.gpkg", [AREAS["world"]])
    with pytest.raises(InputError, match="beyond the part of the Earth"):
        chosen_part(grid, CubeOptions(area=tmp_path / "world.gpkg"), Path("cube"))


def test_how_much_of_an_area_lies_beyond_the_scene(site):
    site.geojson("within.geojson", [[(2, 2), (9, 2), (9, 9), (2, 9)]])
    assert "Warning" not in site.unmix("scene.tif --area within.geojson")
    corner = [(10, 12), (30, 12), (30, 36), (10, 36)]
    site.geojson("corner.geojson", [corner])
    assert "scene.tif covers 25% of this area" in site.unmix("scene.tif --area corner.geojson")
    assert_allclose(site.read(), site.truth[12:, 10:], atol=1e-5)
    site.geojson("three.geojson", [corner, np.add(corner, 500), np.add(corner, 900)])
    message = "2 of its 3 features lie beyond scene.tif, which covers 25% of the others"
    assert message in site.unmix("scene.tif --area three.geojson")


def test_outlines_that_cross_themselves_or_the_antimeridian(site):
    site.geojson("bow.geojson", [[(-10, 0.3), (30, 24.3), (30, 0.3), (-10, 24.3)]])
    site.unmix("scene.tif --area bow.geojson")
    rows, cols = np.mgrid[:24, :20] + 0.5
    inside = np.abs(rows - 12.3) < 0.6 * np.abs(cols - 10)
    assert_allclose(site.read()[np.isfinite(site.read()[..., 0])], site.truth[inside], atol=1e-5)
    site.tiff("fiji", crs="EPSG:4326", transform=Affine(0.1, 0, 179, 0, -0.1, -16))
    save("torn.gpkg", [shapely.box(179.5, -17, -179.5, -16.5)])
    assert "cross the antimeridian" in site.unmix("fiji.tif --area torn.gpkg")


def test_each_part_of_a_feature_gives_a_spectrum(site):
    points = shapely.points([site.grid["transform"] * place for place in PURE])
    squares = shapely.MultiPolygon(list(shapely.buffer(points[1:], 10, cap_style="square")))
    shapes = [shapely.MultiPoint(points[:2]), None, squares]
    save("at.gpkg", shapes, "EPSG:32633", name=["a", "lost", "b"])
    done = site.call("extract scene.tif --at at.gpkg -o at.csv --json")
    found = [(entry["name"], entry["feature"]) for entry in json.loads(done.stdout)["endmembers"]]
    assert found == [("a", 1), ("a", 1), ("b", 3), ("b", 3)]
    assert "1 without coordinates" in done.stderr
    assert_allclose(read_columns("at.csv"), site.spectra[[0, 1, 1, 2]], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "encoding", "declared"),
    [
        ("at.geojson", "cp1252", None),
        ("at.geojson", "utf-16", None),
        ("at.shp", "cp1252", None),
        ("at.shp", "utf-8", None),
        ("at.shp", "cp1252", "UTF-8"),
    ],
)
def test_names_in_legacy_encodings_and_with_control_characters(site, name, encoding, declared):
    names = ["Grünland", "bœuf\a", "tin\nroof"]
    site.geojson("at.geojson", PURE, name=names)
    text = json.dumps(json.loads(Path("at.geojson").read_text()), ensure_ascii=False)
    Path("at.geojson").write_text(text, encoding=encoding)
    points = shapely.points([site.grid["transform"] * place for place in PURE])
    save("at.shp", points, "EPSG:32633", encoding, name=names)
    Path("at.cpg").write_text(declared) if declared else Path("at.cpg").unlink()
    site.call(f"unmix scene.tif --at {name} --model lmm -o out")
    materials = json.loads(Path("out/run.json").read_text())["materials"]
    assert materials == ["Grünland", "bœuf", "tin roof"]
    assert_allclose(site.read(), site.truth, atol=1e-5)


def test_a_feature_that_gdal_passes_over_is_reported(site):
    site.geojson("at.geojson", PURE)
    Path("at.geojson").write_text(Path("at.geojson").read_text().replace('"Feature"', '"x"', 1))
    done = site.call("extract scene.tif --at at.geojson -o at.csv")
    assert "1 of its features are left out" in done.stderr


@pytest.mark.parametrize(
    ("top", "row", "crs"),
    [
        ("class,Latitude,Longitude", "{name},{y},{x}", "EPSG:4326"),
        ("Survey 2024;;;\n\nLON (°E);lat_dd;year;Name", "{x};{y};2024;{name}", "EPSG:4326"),
        ("X,Y,name", "{x},{y},{name}", "EPSG:4326"),
        ("Northing\tEasting\tclass", "{y}\t{x}\t{name}", "EPSG:32633"),
        ("name,x,y", "{name},{x},{y}", "EPSG:3035"),
        ("name,x,y", "{name},{x},{y}", None),
    ],
)
def test_points_from_a_table(site, top, row, crs):
    points = np.transpose(PURE)
    if crs:
        points = transform("EPSG:32633", crs, *(site.grid["transform"] * tuple(points)))
    else:
        site.tiff("scene", crs=None, transform=None)
    if crs == "EPSG:3035":
        Path("at.prj").write_text(CRS.from_string(crs).to_wkt())
    rows = "\n".join(
        row.format(name=name, x=x, y=y) for name, x, y in zip(site.names, *points, strict=True)
    )
    Path("at.csv").write_text(f"{top}\n{rows.replace('.', ',') if ';' in row else rows}\n")
    site.call("unmix scene.tif --at at.csv --model lmm -o out")
    assert json.loads(Path("out/run.json").read_text())["materials"] == site.names
    assert_allclose(site.read(), site.truth, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,depth\na,3\n", "Head them latitude and longitude"),
        ("name,lat,lon\na,5799925,360105\n", "line 2: its latitude and longitude are not in"),
        ("name,lat,lon\na,52.33,12.95\nb,52°20'N,12.95\n", "line 3"),
        ("name,lat,lon\na,12.95,52.33\n", "the order of its coordinates"),
    ],
)
def test_tables_that_give_no_points(site, text, message):
    Path("at.csv").write_text(text, encoding="utf-8")
    assert message in site.call("extract scene.tif --at at.csv -o x.csv", 1).stderr


def test_each_storage_block_is_read_once_for_all_features(tmp_path):
    grid = Grid((300, 400), "EPSG:32633", (1, 0, 0, 0, 1, 0))
    points = np.random.default_rng(0).uniform(0, (400, 300), (2000, 2))
    disc, line = shapely.Point(200.3, 130.2).buffer(90), shapely.LineString([(3.5, 9), (3.5, 99.5)])
    save(tmp_path / "at.gpkg", [*shapely.points(points), disc, line], grid.crs)
    features, tiling = read_features(tmp_path / "at.gpkg"), Tiling(grid.shape, 1, (64, 64), (5, 70))
    blocks, pixels = [], [set() for _ in features.geometries]
    for window, owners, places in pixels_by_block(features, grid, tiling, "cube"):
        rows, cols = np.add(np.divmod(places, window.width), np.reshape(window[:2], (2, 1)))
        (block,) = set(zip((rows + 5) // 64, (cols + 70) // 64, strict=True))
        blocks.append(block)
        for owner, row, col in zip(owners, rows, cols, strict=True):
            pixels[owner].add((row, col))
    assert len(blocks) == len(set(blocks)) == 35
    assert pixels[:2000] == [{(int(y), int(x))} for x, y in points]
    inside = shapely.contains_xy(disc, *(np.mgrid[:300, :400][::-1] + 0.5))
    assert pixels[2000] == set(map(tuple, np.argwhere(inside)))
    assert pixels[2001] == {(row, 3) for row in range(9, 100)}


def test_too_many_features(site):
    feature = '{"type":"Feature","properties":{},"geometry":{"type":"Point","coordinates":[13,52]}}'
    features = ",".join([feature] * 100_001)
    Path("at.geojson").write_text(f'{{"type":"FeatureCollection","features":[{features}]}}')
    assert "limit of 100,000" in site.call("extract scene.tif --at at.geojson -o x.csv", 1).stderr
