"""Virtual rasters and GDAL's other formats, which stay offline and run no code."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
from cube_files import write_envi
from numpy.testing import assert_allclose
from spectra import WAVELENGTHS


def write_vrt(name, tiles, bands=range(1, 181), extra="", kind="Float32"):
    """A mosaic of files that are 12 rows high, one below the other."""
    text = ""
    for number, band in enumerate(bands, start=1):
        text += f'<VRTRasterBand dataType="{kind}" band="{number}">'
        for k, tile in enumerate(tiles):
            text += (
                f'<ComplexSource><SourceFilename relativeToVRT="1">{tile}</SourceFilename>{extra}'
                f'<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" xSize="20" ySize="12"/>'
                f'<DstRect xOff="0" yOff="{12 * k}" xSize="20" ySize="12"/></ComplexSource>'
            )
        text += "</VRTRasterBand>"
    Path(name).write_text(f'<VRTDataset rasterXSize="20" rasterYSize="24">{text}</VRTDataset>')


@pytest.fixture
def mosaic(site):
    """Two ENVI tiles, on a scale that could not be guessed."""
    described = (
        f"wavelength = {{{','.join(map(str, WAVELENGTHS))}}}\nreflectance scale factor = 700"
    )
    for name, rows in (("top", slice(12)), ("bottom", slice(12, 24))):
        write_envi(Path(), 700 * site.values[rows], described, name=name)
    write_vrt("mosaic.vrt", ["top.img", "bottom.img"], range(180, 0, -2))
    return site


def test_sources_supply_wavelengths_and_scale_for_the_bands_drawn_on(mosaic):
    assert "Warning" not in mosaic.unmix("mosaic.vrt")
    assert_allclose(mosaic.read(), mosaic.truth, atol=1e-5)
    write_vrt("scaled.vrt", ["top.img", "bottom.img"], extra=f"<ScaleRatio>{1 / 700}</ScaleRatio>")
    mosaic.unmix("scaled.vrt")
    assert_allclose(mosaic.read(), mosaic.truth, atol=1e-5)


def test_sources_count_as_inputs_however_deep(mosaic):
    write_vrt("outer.vrt", ["mosaic.vrt"], range(1, 91))
    mosaic.unmix("outer.vrt")
    assert "up to date" in mosaic.unmix("outer.vrt --skip-existing")
    os.utime("bottom.hdr", (1, 1))
    assert "wrote" in mosaic.unmix("outer.vrt --skip-existing")
    mosaic.tiff("out/residual")
    write_vrt("own.vrt", ["out/residual.tif"])
    assert "is an input" in mosaic.unmix("own.vrt", status=1)


def test_a_mosaic_that_would_be_wrong_is_refused(mosaic):
    header = Path("bottom.hdr")
    header.write_text(header.read_text().replace("= 700", "= 1000"))
    assert "different scales" in mosaic.refusal("mosaic.vrt")
    Path("bottom.img").unlink()
    assert "bottom.img is missing" in mosaic.refusal("mosaic.vrt")
    write_vrt("loop.vrt", ["loop.vrt"])
    assert "leads back" in mosaic.refusal("loop.vrt")
    Path("short.vrt").write_text(Path("loop.vrt").read_text()[:999])
    assert "cut short" in mosaic.refusal("short.vrt")


@pytest.mark.parametrize(
    ("driver", "name", "options"),
    [
        ("JP2OpenJPEG", "scene.jp2", {"REVERSIBLE": "YES", "QUALITY": "100"}),
        ("ISIS3", "scene.cub", {}),
        ("HFA", "scene.img", {}),
    ],
)
def test_other_formats(site, driver, name, options):
    site.tiff("counts", np.int16(np.round(site.values * 10000)))
    rasterio.shutil.copy("counts.tif", name, driver=driver, **options)
    site.unmix(f"{name} --scale 10000")
    assert_allclose(site.read(), site.truth, atol=1e-3)
    assert json.loads(site.call(f"info {name} --json").stdout)["format"] == driver.lower()


@pytest.fixture
def listener():
    """A socket of our own on loopback. A connection to it waits there to be accepted."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server


def test_no_file_makes_us_connect_or_run_code(site, listener):
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/a.tif"
    service = (
        f'<GDAL_WMS><Service name="TMS"><ServerUrl>{url}</ServerUrl></Service><DataWindow>'
        "<UpperLeftX>0</UpperLeftX><UpperLeftY>1</UpperLeftY><LowerRightX>1</LowerRightX>"
        "<LowerRightY>0</LowerRightY><TileLevel>0</TileLevel></DataWindow></GDAL_WMS>"
    )
    Path("service.xml").write_text(service)
    sources = [
        url,
        f"/vsicurl/{url}",
        f"/vsicurl_streaming/{url}",
        f'NETCDF:"{url}":x',
        "service.xml",
    ]
    for k, source in enumerate(sources):
        write_vrt(f"remote{k}.vrt", [source], [1, 2])
    write_vrt("remote_within.vrt", ["remote1.vrt"], [1, 2])
    for k in range(3):  # GDAL opens a raster's mask and overviews of its own accord
        site.tiff(f"masked{k}")
        flags = '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata><VRTRasterBand'
        text = Path(f"remote{k}.vrt").read_text().replace("<VRTRasterBand", flags, 1)
        Path(f"masked{k}.tif.msk").write_text(text.replace('VRT="1"', 'VRT="0"'))
    code = (
        '<VRTDataset rasterXSize="20" rasterYSize="24"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2'
        '</MDI></Metadata><VRTRasterBand dataType="Byte" band="1" subClass="VRTDerivedRasterBand">'
        "<PixelFunctionLanguage>Python</PixelFunctionLanguage><PixelFunctionType>f"
        "</PixelFunctionType><PixelFunctionCode>def f(*a, **k): open('ran', 'w')"
        "</PixelFunctionCode></VRTRasterBand></VRTDataset>"
    )
    site.tiff("masked_by_code")
    for name in ("code.vrt", "masked_by_code.tif.msk"):
        Path(name).write_text(code)
    cubes = [*Path().glob("*.vrt"), *Path().glob("masked*.tif"), "service.xml"]
    done = subprocess.run(
        [sys.executable, "-m", "unmix_cli", "unmix", *cubes, "-e", "library.csv", "-o", "{name}"],
        env=os.environ
        | {"GDAL_VRT_ENABLE_PYTHON": "YES", "no_proxy": "*", "GDAL_HTTP_TIMEOUT": "1"},
        capture_output=True,
        text=True,
    )
    with pytest.raises(BlockingIOError):
        listener.accept()
    assert not Path("ran").exists()
    assert f"{len(cubes)} failed" in done.stderr
    assert "Nothing is fetched" in done.stderr and "holds code" in done.stderr
