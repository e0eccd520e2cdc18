"""GDAL's virtual rasters. Their sources are opened first, so that all are known and local."""

import logging
import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
import rasterio

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import BandMetadata, join_bands
from unmix_cli.io.cubes.gdal_dataset import stored_dataset
from unmix_cli.io.cubes.stored import Source, StoredRaster
from unmix_cli.io.gdal import reading
from unmix_cli.io.libraries.resampling import same_grid
from unmix_cli.io.text import read_text

logger = logging.getLogger(__name__)

_MAX_BYTES = 2**28
_SOURCE_TAGS = ("sourcefilename", "sourcedataset")
_CHANGE_VALUES = {"scaleratio", "scaleoffset", "exponent", "lut", "pixelfunctiontype", "step"}
_PART_OF_FILE = re.compile(r'(?i)(?:netcdf|hdf5):(?:"([^"]+)"|([^":]+)):')

Sources = dict[Element, StoredRaster]


def open_vrt(source: Source) -> StoredRaster:
    path, root = source.path, _parse(source.path)
    sources, files = _open_sources(source, root)
    block = max((own.tile_shape for own in sources.values()), default=None)
    with reading(path), rasterio.open(path.absolute(), driver="VRT") as dataset:
        raster = stored_dataset(path, dataset, block=block)
    metadata, origins = raster.metadata, _origins(root, sources)
    if len(origins) == raster.band_count and all(origins):
        keeps_values = not any(element.tag in _CHANGE_VALUES for element in root.iter())
        metadata = _completed(path, metadata, origins, keeps_values)
    return replace(raster, files=tuple(dict.fromkeys([*raster.files, *files])), metadata=metadata)


def _parse(path: Path) -> Element:
    """The document as GDAL understands it: in any case, and with attributes as elements too."""
    text = read_text(path, _MAX_BYTES)
    try:
        root = fromstring(text) if "<!DOCTYPE" not in text else Element("")
    except ParseError as error:
        raise InputError(f"{path}: damaged or cut short: {error}.") from error
    for element in list(root.iter()):
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}
        for key in element.attrib.keys() & {*_SOURCE_TAGS, "pixelfunctionlanguage"}:
            element.append(Element(key))
            element[-1].text = element.attrib[key]
    if root.tag != "vrtdataset":
        raise InputError(f"{path}: is not a plain VRT document.")
    if any((own.text or "").strip().upper() != "C" for own in root.iter("pixelfunctionlanguage")):
        raise InputError(
            f"{path}: holds code, which is never run. If you trust it, turn it into a GeoTIFF "
            "with gdal_translate."
        )
    return root


def _open_sources(source: Source, root: Element) -> tuple[Sources, list[Path]]:
    """The raster that each source element names, already closed again, and all their files."""
    within = (*source.within, source.path.resolve())
    raw = {own for band in root.iter("vrtrasterband") for own in band.findall("sourcefilename")}
    rasters: dict[Path, StoredRaster] = {}
    sources, files = {}, []
    for element in (own for own in root.iter() if own.tag in _SOURCE_TAGS):
        name = (element.text or "").strip()
        part = _PART_OF_FILE.match(name)
        path = Path(part[1] or part[2] if part else name)
        if element.get("relativetovrt", "1" if element in raw else "0") != "0":
            path = source.path.resolve().parent / path
        if re.search(r"^/vsi|^\w\w+:|://", part[1] or part[2] if part else name):
            raise InputError(
                f"{source.path}: its source {name[:200]} is not a plain local file. "
                "Nothing is fetched: download or unpack it, and build the VRT again."
            )
        if not path.exists() or path.resolve() in within:
            problem = "leads back to it" if path.exists() else "is missing"
            raise InputError(f"{source.path}: its source {path} {problem}.")
        if part or element in raw:
            files.append(path.absolute())
            continue
        if path not in rasters:
            with closing(source.open_other(path, within)) as rasters[path]:
                files += rasters[path].files
        sources[element] = rasters[path]
    return sources, files


def _origins(root: Element, sources: Sources) -> list[list[tuple[StoredRaster, int]]]:
    """For each band, the rasters that it draws on, each with its band, counted from 0."""
    if (warped := root.find("gdalwarpoptions/sourcedataset")) in sources:
        numbers = [[(warped, own.get("src", ""))] for own in root.iter("bandmapping")]
    else:
        numbers = [
            [
                (name, own.findtext("sourceband", "1").strip())
                for own in band
                if (name := own.find("sourcefilename")) in sources
            ]
            for band in root.findall("vrtrasterband")
        ]
    return [
        [
            (sources[name], int(number) - 1)
            for name, number in band
            if name is not None and number.isdigit() and 0 < int(number) <= sources[name].band_count
        ]
        for band in numbers
    ]


def _completed(
    path: Path, own: BandMetadata, origins: list[list[tuple[StoredRaster, int]]], keeps_values: bool
) -> BandMetadata:
    """The VRT's metadata, with its sources' where it has none. A mosaic's tiles must agree."""
    tiles = list(zip(*origins, strict=False))
    described = [join_bands([(raster.metadata, k) for raster, k in tile]) for tile in tiles]
    first = described[0]
    for tile, other in zip(tiles[1:], described[1:], strict=True):
        names = tiles[0][0][0].files[0].name, tile[0][0].files[0].name
        if keeps_values and not first.is_calibrated_as(other):
            raise InputError(
                "{}: its sources {} and {} declare different scales or offsets. Unmix them as a "
                "batch, or convert them with gdal_translate -unscale.".format(path, *names)
            )
        if (
            first.wavelengths is not None
            and other.wavelengths is not None
            and not same_grid(first.wavelengths, other.wavelengths)
        ):
            message = "%s: its sources %s and %s have different wavelengths. The first's are used."
            logger.warning(message, path, *names)
            break
    keys = ["bbl", "band_names", "wavelengths", "fwhm"]
    if keeps_values:
        keys += ["ignore_value"] + ["band_ignore_values"] * (own.ignore_value is None)
        keys += ["scale_factor", "gains", "offsets"] * (own.scale_factor is None)
    missing = {key: getattr(first, key) for key in keys if getattr(own, key) is None}
    if own.bbl is not None and first.bbl is not None:
        missing["bbl"] = np.logical_and(own.bbl, first.bbl)
    return replace(own, **missing)
