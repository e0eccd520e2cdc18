"""Single satellites for `--sensor`, and files whose bands are not just the sensor's."""

import json
from pathlib import Path
from xml.etree.ElementTree import parse

import numpy as np
import pytest
from cube_files import write_tiff
from numpy.testing import assert_allclose
from spectra import WAVELENGTHS, read_columns, write_columns

from benchmarks.satellites import mixtures, published_responses, write_band


def planes_of(site, satellite):
    """Each band's stored values. The bands of the atmosphere hold no mixture of the library."""
    seen_through = mixtures(site.truth, site.spectra, WAVELENGTHS)
    responses = published_responses(satellite).items()
    planes = {label: np.round(10000 * seen_through(*response)) for label, response in responses}
    return planes | {label: planes[label][::-1] for label in ("B9", "B10") if label in planes}


def write_planes(planes, is_named):
    def describe(dataset):
        dataset.descriptions = tuple(planes) if is_named else dataset.descriptions

    write_tiff(Path(), np.uint16(np.dstack(list(planes.values()))), describe, "bands")


def check(site, arguments):
    assert "Warning" not in site.unmix(f"{arguments} --scale 10000")
    assert_allclose(site.read(), site.truth, atol=0.002)


@pytest.mark.parametrize("satellite", ["landsat-5", "landsat-7", "landsat-8", "sentinel-2b"])
def test_a_library_is_averaged_with_the_satellites_response(site, satellite):
    write_planes(planes_of(site, satellite), is_named=False)
    check(site, f"bands.tif --sensor {satellite}")


@pytest.mark.parametrize("satellite", ["2A", "2B"])
def test_the_published_responses_agree_with_real_metadata(site, public_data, satellite):
    (path,) = public_data.glob(f"formats/products/S{satellite}*/MTD_MSIL2A.xml")
    centres = [float(entry.text) for entry in parse(path).iter("CENTRAL")]
    write_planes(planes_of(site, "sentinel-2a"), is_named=True)
    facts = json.loads(site.call(f"info bands.tif --sensor sentinel-{satellite} --json").stdout)
    assert_allclose(facts["wavelengths_nm"], centres, atol=0.35)


@pytest.mark.parametrize("is_named", [True, False])
def test_an_added_layer_is_not_counted_once_it_is_excluded(site, is_named):
    planes = planes_of(site, "sentinel-2a") | {"SCL": 4 + (site.truth[..., 0] > 0.5)}
    del planes["B10"]
    write_planes(planes, is_named)
    say = site.refusal if is_named else site.unmix
    assert "--exclude-bands 13" in say("bands.tif --sensor sentinel-2a --scale 10000")
    check(site, "bands.tif --sensor sentinel-2a --exclude-bands 13")


def test_an_excluded_band_of_the_sensor_keeps_its_place(site):
    write_planes(planes_of(site, "landsat-8"), is_named=False)
    check(site, "bands.tif --sensor landsat-8 --exclude-bands 3")
    log = site.unmix("bands.tif --sensor landsat-8 --exclude-bands 7 --scale 10000")
    assert "is counted as B7" in log
    assert_allclose(site.read(), site.truth, atol=0.002)


def test_a_vrt_labels_its_bands_by_its_sources_names(site):
    bands = ""
    for k, (label, plane) in enumerate(sorted(planes_of(site, "sentinel-2a").items()), start=1):
        write_band(Path(f"T33UUU_{label}.tif"), np.uint16(plane))
        bands += (
            f'<VRTRasterBand dataType="UInt16" band="{k}"><SimpleSource><SourceFilename '
            f'relativeToVRT="1">T33UUU_{label}.tif</SourceFilename></SimpleSource></VRTRasterBand>'
        )
    Path("s.vrt").write_text(f'<VRTDataset rasterXSize="20" rasterYSize="24">{bands}</VRTDataset>')
    check(site, "s.vrt --sensor sentinel-2a")


def test_files_named_after_another_satellite(site):
    for label, plane in planes_of(site, "landsat-7").items():
        write_band(Path(f"LE07_SR_{label}.tif"), np.uint16(plane))
    stack = " ".join(map(str, Path().glob("LE07*"))) + " --stack"
    assert "give --sensor landsat-7" in site.unmix(f"{stack} --sensor landsat-oli")
    check(site, f"{stack} --sensor landsat-7")


def test_a_library_on_some_of_the_sensors_bands_is_not_averaged_again(site):
    write_planes(planes_of(site, "landsat-8"), is_named=False)
    site.unmix("bands.tif --sensor landsat-8 --scale 10000")
    broad = read_columns("out/endmembers.csv")[:, 1:]
    write_columns("library.csv", site.names, broad, [480, 560, 655, 865, 1610, 2200])
    site.unmix("bands.tif --sensor landsat-8 --scale 10000")
    assert_allclose(read_columns("out/endmembers.csv"), broad)
