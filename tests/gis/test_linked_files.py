"""Files that name other files: nothing is fetched, and nesting has a limit."""

import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio.shutil
from cube_files import write_envi, write_tiff
from numpy.testing import assert_allclose

TRIANGLE = [(3.2, 2.1), (17.7, 6.3), (6.4, 21.8)]
IS_MASK = '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'


@pytest.fixture
def server(monkeypatch):
    """Our own, on loopback. It notes each request, and no proxy stands in the way."""
    monkeypatch.setenv("no_proxy", "*")
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def handle(self):
            requests.append(self.rfile.readline())
            self.wfile.write(b"HTTP/1.0 404 Not Found\r\n\r\n")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.requests = f"http://127.0.0.1:{server.server_port}/a", requests
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def write_vrt(name, bands, top="", kind="Float32"):
    """Each band draws on the first band of each of its files."""
    text = top
    for number, files in enumerate(bands, start=1):
        sources = "".join(
            f'<SimpleSource><SourceFilename relativeToVRT="0">{file}</SourceFilename>'
            "<SourceBand>1</SourceBand></SimpleSource>"
            for file in files
        )
        text += f'<VRTRasterBand dataType="{kind}" band="{number}">{sources}</VRTRasterBand>'
    Path(name).write_text(f'<VRTDataset rasterXSize="20" rasterYSize="24">{text}</VRTDataset>')


def test_no_vector_causes_a_request(site, server):
    site.geojson("plain.geojson", [TRIANGLE])
    link = {"crs": {"type": "link", "properties": {"href": server.url, "type": "proj4"}}}
    linked = json.dumps(link | json.loads(Path("plain.geojson").read_text()))
    Path("linked.geojson").write_text(linked)
    with zipfile.ZipFile("linked.zip", "w") as archive:
        archive.write("linked.geojson")
    for name, source in (("http.vrt", server.url), ("curl.vrt", f"/vsicurl/{server.url}.gpkg")):
        Path(name).write_text(
            f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{source}</SrcDataSource>'
            "</OGRVRTLayer></OGRVRTDataSource>"
        )
    Path("wfs.xml").write_text(f"<OGRWFSDataSource><URL>{server.url}</URL></OGRWFSDataSource>")
    for name in ("linked.geojson", "linked.zip", "http.vrt", "curl.vrt", "wfs.xml"):
        assert "nothing is fetched" in site.refusal(f"scene.tif --area {name}")
        assert (
            "nothing is fetched" in site.call(f"extract scene.tif --at {name} -o x.csv", 1).stderr
        )
    with zipfile.ZipFile("curl.zip", "w") as archive:
        archive.write("curl.vrt")
    site.refusal("scene.tif --area curl.zip")
    assert server.requests == []
    pyogrio.read_info("linked.geojson")  # the caller's own use of pyogrio is left as it was
    assert server.requests


def test_an_ogr_vrt_of_a_local_file_reads_as_that_file(site):
    site.geojson("plain.geojson", [TRIANGLE])
    Path("local.vrt").write_text(
        '<OGRVRTDataSource><OGRVRTLayer name="plain">'
        '<SrcDataSource relativeToVRT="1">plain.geojson</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    site.call("extract scene.tif --at plain.geojson -o direct.csv")
    site.call("extract scene.tif --at local.vrt -o linked.csv")
    assert (
        Path("linked.csv").read_text().split("\n")[1:]
        == Path("direct.csv").read_text().split("\n")[1:]
    )


@pytest.mark.parametrize("sidecar", [".msk", ".MSK", ".Msk", ".ovr", ".aux.xml"])
def test_no_sidecar_causes_a_request(site, server, sidecar):
    remote = f'NETCDF:"{server.url}":x'
    write_tiff(Path(), np.ones((24, 20, 1), "u1"), name="mask")
    write_envi(Path(), site.values, name="raw")
    Path("raw.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt())
    rasterio.shutil.copy("mask.tif", "mask.png", driver="PNG")
    write_vrt("outer.vrt", [["raw.img"], ["raw.img"]])
    site.tiff("clean")
    for name in ("scene.tif", "mask.tif", "mask.png", "raw.img"):
        write_vrt(name + sidecar, [[remote]], IS_MASK, "Byte")
        if sidecar == ".aux.xml":
            Path(name + sidecar).write_text(
                f'<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{remote}</MDI>'
                "</Metadata></PAMDataset>"
            )
    masked = ("clean.tif --mask mask.tif", "clean.tif --mask mask.png")
    for arguments in ("scene.tif", "raw.img", "outer.vrt", *masked):
        assert "Nothing is fetched" in site.refusal(arguments)
    assert server.requests == []
    Path("scene.tif" + sidecar).unlink()
    site.unmix("scene.tif")


def test_no_cache_causes_a_request(site, server):
    Path("cache.mrf").write_text(
        f'<MRF_META><CachedSource><Source>NETCDF:"{server.url}":x</Source></CachedSource><Raster>'
        '<Size x="20" y="24" c="3"/><Compression>NONE</Compression></Raster></MRF_META>'
    )
    write_vrt("scene.tif.msk", [["cache.mrf"]], IS_MASK, "Byte")
    for cube in ("cache.mrf", "scene.tif"):
        assert "Nothing is fetched" in site.refusal(cube)
    assert server.requests == []


def test_no_label_or_warp_causes_a_request(site, server):
    remote = f'NETCDF:"{server.url}":x'
    write_vrt("pixels.vrt", [[remote]])
    Path("label.ers").write_text(
        'DatasetHeader Begin\nDataFile = "pixels.vrt"\nDataSetType = Translated\nRasterInfo Begin\n'
        "NrOfLines = 24\nNrOfCellsPerLine = 20\nNrOfBands = 1\nRasterInfo End\nDatasetHeader End\n"
    )
    Path("warped.vrt").write_text(
        '<VRTDataset rasterXSize="20" rasterYSize="24" subClass="VRTWarpedDataset">'
        "<GDALWarpOptions><SourceDataset>scene.tif</SourceDataset><Transformer><GeoLocTransformer>"
        f'<Metadata><MDI key="X_DATASET">{remote}</MDI></Metadata>'
        "</GeoLocTransformer></Transformer></GDALWarpOptions></VRTDataset>"
    )
    for cube in ("label.ers", "warped.vrt"):
        assert "Nothing is fetched" in site.refusal(cube)
    assert server.requests == []


def test_a_local_mask_sidecar_still_applies(site):
    write_tiff(Path(), np.uint8(site.truth[..., :1] < 0.7), name="clear")
    write_vrt("scene.tif.msk", [["clear.tif"]], IS_MASK, "Byte")
    Path("scene.tif.ovr").touch()
    site.unmix("scene.tif")
    assert_allclose(site.read(), np.where(site.truth[..., :1] < 0.7, site.truth, np.nan), atol=1e-5)
    write_vrt("scene.tif.msk", [["scene.tif"]], IS_MASK, "Byte")
    assert "leads back" in site.refusal("scene.tif")


@pytest.mark.parametrize(
    ("levels", "shares", "message"),
    [(12, 1, None), (13, 1, "12 levels"), (400, 1, "12 levels"), (24, 2, "12"), (6, 9, "100,000")],
)
def test_the_limits_of_nesting(site, levels, shares, message):
    below = "scene.tif"
    for level in range(levels):
        write_vrt(f"{level}.vrt", [[below] * shares])
        below = f"{level}.vrt"
    done = site.call(f"info {below}", status=int(bool(message)))
    assert message is None or (f"{below}: " in done.stderr and f"limit of {message}" in done.stderr)


def test_the_names_of_its_sources_label_the_bands_of_a_vrt(site):
    files = [f"T33_{label}_20m.tif" for label in ("B11", "B02", "B8A", "B04", "B12", "B03")]
    for name, band in zip(files, (110, 9, 46, 26, 155, 16), strict=True):
        write_tiff(Path(), site.values[..., [band]], name=name.removesuffix(".tif"))
    centres = ",".join(str(400 + 7.5 * k) for k in range(280))
    write_vrt(
        "s2.vrt",
        [[name] for name in files],
        f'\n<Metadata>\n<MDI key="a">{{{centres}}}</MDI>\n</Metadata>\n',
    )
    assert json.loads(site.call("info s2.vrt --json").stdout)["kind"] == "cube"
    site.unmix(f"{' '.join(files)} --stack --sensor sentinel-2")
    stacked = site.read()
    site.unmix("s2.vrt --sensor sentinel-2")
    assert_allclose(site.read(), stacked, atol=1e-6)
    assert_allclose(stacked, site.truth, atol=0.1)
