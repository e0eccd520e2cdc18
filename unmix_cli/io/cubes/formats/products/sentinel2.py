"""ESA's Sentinel-2 Level-2A in a SAFE folder, read at 20 m, with the responses that it lists."""

from pathlib import PurePosixPath
from xml.etree.ElementTree import Element

import numpy as np

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.products.band_files import BandFile, open_band_files
from unmix_cli.io.cubes.formats.products.files import ProductFile, damaged, read_xml
from unmix_cli.io.cubes.quality import SCL
from unmix_cli.io.cubes.stored import QualityLayer, StoredRaster
from unmix_cli.io.responses import Response

# The bands that every baseline has at 20 m. B1, B9 and B10 are measured
# at 60 m, to correct for the atmosphere. B8 comes at 10 m only, and B8A lies within it.
_LAYERS = ("B02", "B03", "B04", "B05", "B06", "B07", "B8A", "B11", "B12")
_FILL = 0


def open_sentinel2(metadata: ProductFile) -> StoredRaster:
    if "MSIL1C" in metadata.name:
        raise InputError(
            f"{metadata}: is a Sentinel-2 Level-1C product, not surface reflectance. Download the "
            "tile as Level-2A."
        )
    root = read_xml(metadata)
    try:
        satellite = _text(root, "SPACECRAFT_NAME").lower()
        bands = [_band(metadata, root, layer) for layer in _LAYERS]
        classes_name, classes = _image(metadata, root, "SCL")
    except (ValueError, ZeroDivisionError) as error:
        raise damaged(metadata, error) from error
    quality = QualityLayer(classes_name, SCL, classes.open_raster if classes else None)
    return open_band_files(metadata, satellite, bands, _FILL, quality)


def _band(metadata: ProductFile, root: Element, layer: str) -> BandFile:
    label = layer.replace("B0", "B")
    described = root.find(f".//Spectral_Information[@physicalBand='{label}']")
    if described is None:
        raise ValueError(f"it does not describe band {label}")
    weights = np.array(_text(described, "VALUES").split(), dtype=np.float64)
    first, step = float(_text(described, "MIN")), float(_text(described, "STEP"))
    if len(weights) < 2 or not (weights.sum() > 0 and step > 0):
        raise ValueError(f"band {label} has no spectral response")
    response = Response(first + step * np.arange(len(weights)), weights)
    scale = float(_text(root, "BOA_QUANTIFICATION_VALUE"))
    # Baselines before 04.00 list no offsets.
    offsets = {entry.get("band_id"): entry.text for entry in root.iter("BOA_ADD_OFFSET")}
    added = float(offsets.get(described.get("bandId")) or "") if offsets else 0.0
    name, file = _image(metadata, root, layer)
    return BandFile(label, name, file, 1 / scale, added / scale, response)


def _image(metadata: ProductFile, root: Element, layer: str) -> tuple[str, ProductFile | None]:
    """The name of a layer's file at 20 m, which is listed without its suffix, and that file."""
    listed = [(entry.text or "").strip() for entry in root.iter("IMAGE_FILE")]
    paths = [PurePosixPath(path) for path in listed if path.endswith(f"_{layer}_20m")]
    if len(paths) != 1:
        raise ValueError(f"it lists {len(paths)} files of {layer} at 20 m")
    files, stem = metadata.neighbours(str(paths[0].parent)), paths[0].name
    return f"{stem}.jp2", files.get(f"{stem}.jp2") or files.get(f"{stem}.tif")


def _text(parent: Element, tag: str) -> str:
    if not (text := parent.findtext(f".//{tag}", "").strip()):
        raise ValueError(f"it has no {tag}")
    return text
