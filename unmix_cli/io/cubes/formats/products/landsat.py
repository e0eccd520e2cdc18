"""USGS's Landsat Collection 2 Level-2: a GeoTIFF for each band, described by an MTL file."""

import json
import re

from unmix_cli.catalog.sensors import SENSORS
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.products.band_files import BandFile, open_band_files
from unmix_cli.io.cubes.formats.products.files import ProductFile, damaged, read_metadata, read_xml
from unmix_cli.io.cubes.quality import QA_PIXEL
from unmix_cli.io.cubes.stored import QualityLayer, StoredRaster
from unmix_cli.io.responses import measured_response

_FILL = 0

Groups = dict[str, dict[str, str]]


def open_landsat(mtl: ProductFile) -> StoredRaster:
    groups, beside = _read_groups(mtl), mtl.neighbours()

    def entry(group: str, key: str) -> str:
        """The same keys recur in later groups, where they describe the Level-1 product."""
        try:
            return str(groups[group][key])
        except (KeyError, TypeError) as error:
            raise damaged(mtl, f"it has no {key}") from error

    def coefficient(key: str) -> float:
        text = entry("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", key)
        if not re.fullmatch(r"-?\d*\.?\d+([eE][-+]?\d+)?", text):
            raise damaged(mtl, f"its {key} is no number")
        return float(text)

    is_collection_1 = "PRODUCT_METADATA" in groups  # whose MTL files are all of Level 1
    if is_collection_1 or not entry("PRODUCT_CONTENTS", "PROCESSING_LEVEL").startswith("L2"):
        raise InputError(
            f"{mtl}: is a Landsat Level-1 product, not surface reflectance. Download the scene "
            "as Collection 2 Level-2."
        )
    satellite = entry("IMAGE_ATTRIBUTES", "SPACECRAFT_ID").lower().replace("_", "-")
    if satellite not in SENSORS:
        raise InputError(
            f"{mtl}: the bands of {satellite} are not known. Give their files with --stack and "
            "--wavelengths."
        )
    bands = []
    for band in SENSORS[satellite].bands:
        number = band.label.removeprefix("B")
        name = entry("PRODUCT_CONTENTS", f"FILE_NAME_BAND_{number}")
        gain = coefficient(f"REFLECTANCE_MULT_BAND_{number}")
        offset = coefficient(f"REFLECTANCE_ADD_BAND_{number}")
        response = measured_response(satellite, band.label)
        bands.append(BandFile(band.label, name, _find(name, beside), gain, offset, response))
    flags_name = entry("PRODUCT_CONTENTS", "FILE_NAME_QUALITY_L1_PIXEL")
    flags = _find(flags_name, beside)
    quality = QualityLayer(flags_name, QA_PIXEL, flags.open_raster if flags else None)
    return open_band_files(mtl, satellite, bands, _FILL, quality)


def _find(name: str, files: dict[str, ProductFile]) -> ProductFile | None:
    """Some download tools change `.TIF` to `.tif`."""
    return next((file for other, file in files.items() if other.lower() == name.lower()), None)


def _read_groups(mtl: ProductFile) -> Groups:
    """The keys and values of each group, from any of the file's three forms."""
    suffix = mtl.name.lower().rpartition(".")[2]
    if suffix == "xml":
        return {group.tag: {key.tag: key.text or "" for key in group} for group in read_xml(mtl)}
    text = read_metadata(mtl).decode(errors="replace")
    if suffix == "json":
        try:
            return dict(json.loads(text)["LANDSAT_METADATA_FILE"])
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise damaged(mtl, error) from error
    groups: Groups = {}
    group: dict[str, str] = {}
    for key, value in re.findall(r'(?m)^[ \t]*(\w+) = "?([^"\r\n]*)"?\r?\n', text):
        if key == "GROUP":
            group = groups.setdefault(value, {})
        else:
            group[key] = value
    return groups
