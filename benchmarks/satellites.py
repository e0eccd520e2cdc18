"""Generated Landsat, Sentinel-2 and HLS products, for the tests and the benchmarks.

Each writer takes a function that gives a band's reflectance `(rows, cols)` from its response.
"""

import csv
import re
from pathlib import Path
from xml.etree.ElementTree import fromstring

import numpy as np
import rasterio

import unmix_cli

GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 360000, 0, -30, 5800000)}
SENTINEL_20M = ["B02", "B03", "B04", "B05", "B06", "B07", "B8A", "B11", "B12"]
_JPEG2000 = {"driver": "JP2OpenJPEG", "QUALITY": 100, "REVERSIBLE": "YES"}


def published_responses(satellite):
    """Each band's wavelengths and weights, read without the package's own reader."""
    responses = {}
    with open(Path(unmix_cli.__file__).parent / "data" / "responses.csv") as file:
        for name, band, first, weights in csv.reader(file):
            if name == satellite:
                weights = np.float64(weights.split())
                responses[band] = int(first) + np.arange(len(weights)), weights
    return responses


def mixtures(abundances, spectra, wavelengths):
    """The function from a response to the reflectance of these linear mixtures."""

    def seen_through(nodes, weights):
        means = [np.average(np.interp(nodes, wavelengths, one), weights=weights) for one in spectra]
        return abundances @ np.asarray(means, abundances.dtype)

    return seen_through


def write_band(path, plane, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    shape = {"height": plane.shape[0], "width": plane.shape[1], "count": 1, "dtype": plane.dtype}
    with rasterio.open(path, "w", **{"driver": "GTiff", **GRID, **shape, **profile}) as dataset:
        dataset.write(plane, 1)


def landsat_metadata(name):
    """As much of an MTL.txt as a reader needs, with a Level-1 group that repeats its keys."""
    numbers = [label[1:] for label in published_responses(f"landsat-{name[3]}")]

    def scaling(gain, offset):
        gains = {f"REFLECTANCE_MULT_BAND_{number}": gain for number in numbers}
        return gains | {f"REFLECTANCE_ADD_BAND_{number}": offset for number in numbers}

    groups = {
        "PRODUCT_CONTENTS": {
            "PROCESSING_LEVEL": f'"{name[5:9]}"',
            **{f"FILE_NAME_BAND_{number}": f'"{name}_SR_B{number}.TIF"' for number in numbers},
            "FILE_NAME_QUALITY_L1_PIXEL": f'"{name}_QA_PIXEL.TIF"',
        },
        "IMAGE_ATTRIBUTES": {"SPACECRAFT_ID": f'"LANDSAT_{name[3]}"'},
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": scaling("2.75e-05", "-0.2"),
        "LEVEL1_RADIOMETRIC_RESCALING": scaling("2.0000E-05", "-0.100000"),
    }
    lines = ["GROUP = LANDSAT_METADATA_FILE"]
    for group, entries in groups.items():
        lines += [f"  GROUP = {group}", *(f"    {key} = {value}" for key, value in entries.items())]
        lines += [f"  END_GROUP = {group}"]
    return "\n".join([*lines, "END_GROUP = LANDSAT_METADATA_FILE", "END", ""])


def write_landsat(folder, seen_through, flags, metadata=None):
    """A Collection 2 product, named as its folder is. `metadata` is an MTL file to copy."""
    name = folder.name
    write_band(folder / f"{name}_QA_PIXEL.TIF", np.uint16(flags))
    for label, response in published_responses(f"landsat-{name[3]}").items():
        stored = np.round((seen_through(*response) + 0.2) / 0.0000275) * (flags != 1)
        write_band(folder / f"{name}_SR_{label}.TIF", np.uint16(stored))
    if metadata:
        (folder / metadata.name).write_bytes(metadata.read_bytes())
    else:
        (folder / f"{name}_MTL.txt").write_text(landsat_metadata(name))
    return folder


def sentinel2_metadata(satellite="sentinel-2b", offset=-1000):
    """As much of an MTD_MSIL2A.xml as a reader needs."""
    images = "GRANULE/L2A_T33UUU/IMG_DATA/R20m/T33UUU_20240601T101031"
    parts = [f"<SPACECRAFT_NAME>{satellite.title()}</SPACECRAFT_NAME>"]
    parts += [f"<IMAGE_FILE>{images}_{layer}_20m</IMAGE_FILE>" for layer in [*SENTINEL_20M, "SCL"]]
    parts += ["<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>"]
    for k, (label, (nodes, weights)) in enumerate(published_responses(satellite).items()):
        parts += [f'<BOA_ADD_OFFSET band_id="{k}">{offset}</BOA_ADD_OFFSET>'] if offset else []
        parts += [
            f'<Spectral_Information bandId="{k}" physicalBand="{label}"><Wavelength><MIN>{nodes[0]}'
            f"</MIN></Wavelength><Spectral_Response><STEP>1</STEP><VALUES>"
            f"{' '.join(map(str, weights / 1000))}</VALUES></Spectral_Response>"
            "</Spectral_Information>"
        ]
    return f"<Level-2A_User_Product>{''.join(parts)}</Level-2A_User_Product>"


def write_sentinel2(folder, seen_through, classes, metadata=None, **profile):
    """A SAFE folder with the 20 m images that the text of its `metadata` lists and describes."""
    metadata = metadata or sentinel2_metadata()
    root = fromstring(metadata)
    offset = float(root.findtext(".//BOA_ADD_OFFSET", "0"))
    for path, layer in re.findall(r"<IMAGE_FILE>([^<]*_(B\w\w|SCL)_20m)<", metadata):
        stored = np.uint8(classes)
        if layer != "SCL":
            band = root.find(f".//*[@physicalBand='{layer.replace('B0', 'B')}']")
            weights = np.float64(band.findtext(".//VALUES").split())
            nodes = float(band.findtext(".//MIN")) + np.arange(len(weights))
            stored = np.round(10000 * seen_through(nodes, weights) - offset)
            stored = np.uint16(stored.clip(1) * (classes != 0))
        write_band(folder / f"{path}.jp2", stored, **_JPEG2000, **profile)
    (folder / "MTD_MSIL2A.xml").write_text(metadata, encoding="utf-8")
    return folder


def write_hls(folder, granule, seen_through, flags):
    """A granule, with nonsense in the layers that hold no surface reflectance."""
    oli, msi = published_responses("landsat-8"), published_responses("sentinel-2a")
    responses = {f"B0{number}": oli[f"B{number}"] for number in range(1, 8)}
    if ".S30." in granule:
        responses |= {f"B0{number}": msi[f"B{number}"] for number in range(5, 9)}
        responses |= {"B8A": oli["B5"], "B11": oli["B6"], "B12": oli["B7"]}
    for layer, response in responses.items():
        stored = np.where(flags == 255, -9999, np.round(10000 * seen_through(*response)))
        write_band(folder / f"{granule}.{layer}.tif", np.int16(stored))
    for layer in ("B09", "B10", "SZA"):
        write_band(folder / f"{granule}.{layer}.tif", np.full(flags.shape, 3000, "i2"))
    write_band(folder / f"{granule}.Fmask.tif", np.uint8(flags))
    return folder
