"""DLR's EnMAP L2A: an image in a common format, described by the METADATA.XML beside it."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import read_band_metadata
from unmix_cli.io.cubes.formats.envi.fields import Fields
from unmix_cli.io.cubes.stored import Source, StoredRaster

logger = logging.getLogger(__name__)

_METADATA = re.compile(r"(?i)(.*)METADATA\.XML")
_IMAGE = re.compile(r"(?i)(.*)SPECTRAL_IMAGE(?:_COG)?\.(?:TIFF?|BSQ|BIL|BIP|JP2)")
_BAND_KEYS = {
    "wavelength": "wavelengthCenterOfBand",
    "fwhm": "FWHMOfBand",
    "data gain values": "GainOfBand",
    "data offset values": "OffsetOfBand",
}


def is_enmap(source: Source) -> bool:
    """Whether this is a product's folder, its metadata, or an image that has those beside it."""
    return not source.is_plain and bool(_metadata_files(source.path))


def open_enmap(source: Source) -> StoredRaster:
    from xml.etree.ElementTree import ParseError, parse

    path, (metadata, *others) = source.path, _metadata_files(source.path)
    if others:
        raise InputError(
            f"{path}: holds {len(others) + 1} products. Name their METADATA.XML files."
        )
    try:
        root = parse(metadata).getroot()
    except ParseError as error:
        raise InputError(f"{metadata}: damaged or cut short: {error}.") from error
    level = root.findtext("base/level") or root.findtext("metadata/schema/processingLevel")
    is_image = bool(_IMAGE.fullmatch(path.name))
    if level != "L2A":
        kind = f"an EnMAP {level} radiance product" if level else "no EnMAP product"
        if not is_image:
            raise InputError(f"{path}: is {kind}, not L2A reflectance. Order level L2A.")
        logger.warning("%s: is %s, not reflectance. It suits --model lmm at most.", path, kind)
        return source.open_other(path, is_plain=True)
    raster = source.open_other(path if is_image else _image_of(metadata), is_plain=True)
    bands = root.findall("specific/bandCharacterisation/bandID")
    if len(bands) != raster.band_count:
        raise InputError(
            f"{raster.files[0]}: has {raster.band_count} bands, but {metadata.name} describes "
            f"{len(bands)}. Use the image as it was downloaded, or move it to another folder."
        )
    lists = {
        key: ",".join(own.findtext(tag, "") for own in bands) for key, tag in _BAND_KEYS.items()
    }
    if raster.dtype.kind == "f":  # no longer the product's integers
        del lists["data gain values"], lists["data offset values"]
    # A background of 0 is no nodata value: dark bands hold it too, and blank pixels are left out.
    background = root.findtext("specific/backgroundValue", "")
    described = read_band_metadata(
        Fields(metadata, lists | {"data ignore value": background}), len(bands)
    )
    own = raster.metadata
    nodata = own.ignore_value if own.ignore_value is not None else described.ignore_value or None
    return replace(
        raster,
        format="enmap",
        files=(*raster.files, metadata.absolute()),
        metadata=replace(described, ignore_value=nodata, bbl=own.bbl, band_names=own.band_names),
    )


def _metadata_files(path: Path) -> list[Path]:
    if path.is_dir():
        found = sorted(own for own in path.iterdir() if _METADATA.fullmatch(own.name))
        return found or sorted(path.glob("*/ENMAP*METADATA.XML"))  # as its archive unpacks
    if image := _IMAGE.fullmatch(path.name):
        names = (f"{image[1]}METADATA.{suffix}" for suffix in ("XML", "xml"))
        return [own for own in map(path.with_name, names) if own.is_file()][:1]
    return [path] if _METADATA.fullmatch(path.name) else []


def _image_of(metadata: Path) -> Path:
    prefix = metadata.name[: -len("METADATA.XML")]
    for path in sorted(metadata.parent.iterdir()):
        if (image := _IMAGE.fullmatch(path.name)) and image[1] == prefix:
            return path
    raise InputError(f"{metadata}: its image, {prefix}SPECTRAL_IMAGE, is not beside it.")
