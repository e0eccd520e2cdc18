"""The many places where a GeoTIFF may keep its wavelengths, bad bands and scale."""

import json
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from string import ascii_letters
from typing import Any

from unmix_cli.io.cubes.band_metadata import BandMetadata, read_band_metadata, read_spectral_axis
from unmix_cli.io.cubes.formats.envi.fields import Fields, normal_key
from unmix_cli.io.cubes.formats.envi.header import MAX_HEADER_BYTES
from unmix_cli.io.text import read_text

logger = logging.getLogger(__name__)

_LISTS = ("wavelength", "fwhm", "bbl")
_SINGLE_VALUES = ("wavelength units", "reflectance scale factor", "data ignore value")
_SYNONYMS = {
    "wavelengths": "wavelength",
    "wavelength unit": "wavelength units",
    "central wavelength um": "wavelength",
    "fwhm um": "fwhm",
}
_GDAL_DOMAINS = ("IMAGERY", "IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "RPC")


def read_metadata(dataset: Any, count: int, header: Fields | None, stac: Path) -> BandMetadata:
    """Describe the first `count` bands, taking each fact from the best source that has it.

    In order: band tags, dataset tags, an ENVI `header`, a STAC item, band descriptions, and the
    IMAGERY domain, which GDAL rounds to 1 nm.
    """
    path = Path(dataset.name)
    bands = range(1, count + 1)
    names = tuple(name or "" for name in dataset.descriptions[:count])
    of_dataset = _dataset_fields(path, _tags(dataset, 0), count)
    units = {"wavelength units": of_dataset.word("wavelength units")}
    sources = [
        _band_fields(path, [units | _tags(dataset, band) for band in bands]),
        of_dataset,
        header or Fields(path),
        _stac_fields(stac, count),
        Fields(path, {"band names": ",".join(name.replace(",", " ") for name in names)}),
        _band_fields(path, [_normalised(dataset.tags(band, ns="IMAGERY")) for band in bands]),
    ]
    merged = Fields(path)
    for source in [*reversed(sources), _native_fields(dataset, count)]:
        merged.update({k: v for k, v in source.items() if k not in ("wavelength", "band names")})
    axes = [read_spectral_axis(source, count) for source in sources]
    listed = header.names("band names") if header else None
    return replace(
        read_band_metadata(merged, count),
        wavelengths=next((centres for centres, _ in axes if centres is not None), None),
        fwhm=next((widths for _, widths in axes if widths is not None), None),
        band_names=names if any(names) else listed if listed and len(listed) == count else None,
    )


def _normalised(tags: dict[str, str]) -> dict[str, str]:
    keyed = ((normal_key(key), value.strip("{} \n")) for key, value in tags.items())
    return {_SYNONYMS.get(key, key): value for key, value in keyed}


def _tags(dataset: Any, band: int) -> dict[str, str]:
    """The tags of a band, or of the dataset for band 0, from all domains; the default one wins."""
    domains = [name for name in dataset.tag_namespaces(band) if name not in _GDAL_DOMAINS]
    tags: dict[str, str] = {}
    for domain in [*(name for name in domains if not name.startswith("xml:")), None]:
        tags |= _normalised(dataset.tags(band, ns=domain))
    return tags


def _band_fields(path: Path, tags: list[dict[str, str]]) -> Fields:
    fields = Fields(path, {key: tags[0][key] for key in _SINGLE_VALUES if key in tags[0]})
    if any("bbl" in band for band in tags):
        fields["bbl"] = ",".join(band.get("bbl", "1") for band in tags)
    for key in ("wavelength", "fwhm"):
        if all(key in band for band in tags):
            # A value may carry its unit, as in "418.24 nm".
            fields[key] = ",".join(band[key].rstrip(f"{ascii_letters}µμ ") for band in tags)
    return fields


def _dataset_fields(path: Path, tags: dict[str, str], count: int) -> Fields:
    """Tags outlive the subsetting of bands, so a list of another length is passed over."""
    fields = Fields(path, {key: tags[key] for key in _LISTS + _SINGLE_VALUES if key in tags})
    for key in _LISTS:
        values = fields.numbers(key)
        if values is not None and len(values) != count:
            logger.warning("%s: the '%s' tag does not fit %d bands: ignored.", path, key, count)
            del fields[key]
    return fields


def _native_fields(dataset: Any, count: int) -> dict[str, str]:
    """GDAL's own scales, offsets and nodata, under ENVI's names for them."""
    fields = {} if dataset.nodata is None else {"data ignore value": repr(dataset.nodata)}
    scales, offsets = dataset.scales[:count], dataset.offsets[:count]
    if set(scales) != {1} or any(offsets):
        fields["data gain values"] = ",".join(map(repr, scales))
        fields["data offset values"] = ",".join(map(repr, offsets))
    return fields


def _stac_fields(path: Path, count: int) -> Fields:
    """The `eo:bands` of a STAC item, in micrometres, if there is one and it fits."""
    if not path.is_file():
        return Fields(path)
    try:
        bands = json.loads(read_text(path, MAX_HEADER_BYTES))["properties"]["eo:bands"]
        tags = [dict(_stac_band(band)) for band in bands]
    except (ValueError, LookupError, TypeError, RecursionError):
        tags = []
    if len(tags) != count:
        logger.warning("%s: no 'eo:bands' for %d bands: ignored.", path, count)
        return Fields(path)
    return _band_fields(path, tags)


def _stac_band(band: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "wavelength units", "um"
    for key, name in (("wavelength", "center_wavelength"), ("fwhm", "full_width_half_max")):
        if name in band:
            yield key, str(float(band[name]))
