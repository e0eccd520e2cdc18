"""`--sensor` and `--wavelengths`: band centres and widths that the file does not give."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from unmix_cli.catalog.sensors import SENSORS, SensorBand
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import BandMetadata
from unmix_cli.io.cubes.wavelength_list import read_wavelength_list
from unmix_cli.io.libraries.band_labels import band_key, counts_up, is_generic
from unmix_cli.io.libraries.resampling import same_grid
from unmix_cli.io.units import to_nanometres

logger = logging.getLogger(__name__)


def with_sensor(metadata: BandMetadata, count: int, sensor: str, path: Path) -> BandMetadata:
    """The metadata of `count` bands of a sensor: by their names if they have any, else in order."""
    bands = _named_bands(metadata.band_names, sensor, path) or _usual_bands(count, sensor, path)
    edges = np.array([(band.low, band.high) for band in bands], dtype=np.float64)
    return replace(
        _plain(metadata),
        wavelengths=edges.mean(axis=1),
        fwhm=edges[:, 1] - edges[:, 0],
        band_names=tuple(band.label for band in bands),
        flat_response=True,
    )


def with_wavelengths(
    metadata: BandMetadata, count: int, given: Sequence[float] | Path, path: Path
) -> BandMetadata:
    """The metadata with these centres, or with the centres and widths that a file lists."""
    source = given if isinstance(given, Path) else "--wavelengths"
    centres, widths = (
        read_wavelength_list(given) if isinstance(given, Path) else (np.array(given), None)
    )
    centres = None if centres is None else to_nanometres(centres, None)
    if centres is None:
        raise InputError(f"{source}: holds no wavelengths in nanometres or micrometres.")
    if len(centres) != count:
        raise InputError(f"{path}: has {count} bands, but {source} lists {len(centres)}.")
    if metadata.wavelengths is None or same_grid(metadata.wavelengths, centres):
        widths = metadata.fwhm if widths is None else widths
    else:
        logger.warning("%s: has other wavelengths, which --wavelengths replaces.", path)
    return replace(_plain(metadata), wavelengths=centres, fwhm=widths)


def _plain(metadata: BandMetadata) -> BandMetadata:
    return BandMetadata(**{key: getattr(metadata, key) for key in vars(BandMetadata())})


def _named_bands(names: Sequence[str] | None, sensor: str, path: Path) -> list[SensorBand]:
    """The sensor's band for each name; none, if the names say nothing or only count the bands."""
    if not names or is_generic(names):
        return []
    found = [_band_called(name, sensor) for name in names]
    bands = [band for band in found if band]
    if len(set(bands)) == len(names) or not bands:
        return bands
    if counts_up(names) and len(names) == len(SENSORS[sensor].bands):
        message = "%s: its bands %s to %s are taken to be all those of %s, in order: %s."
        logger.warning(message, path, names[0], names[-1], sensor, _labels(sensor)[0])
        return []
    odd = next(n for n, own in zip(names, found, strict=True) if bands.count(own) != 1)  # type: ignore[arg-type]
    raise InputError(
        f"{path}: the band {odd!r} is repeated, or is none of the reflective bands of {sensor} "
        f"({_labels(sensor)[0]}). Leave it out, or give --wavelengths."
    )


def _band_called(name: str, sensor: str) -> SensorBand | None:
    key = band_key(name)
    words = re.findall(r"[a-z]+\d*", re.sub(r"(?<=[a-z])[ _-](?=\d|edge)", "", name.casefold()))
    for band in SENSORS[sensor].bands:
        if band_key(band.label) == key if key else set(band.aliases) & set(words):
            return band
    return None


def _usual_bands(count: int, sensor: str, path: Path) -> list[SensorBand]:
    for labels in _labels(sensor):
        if len(labels.split()) == count:
            logger.info("%s: its bands are taken to be %s of %s.", path, labels, sensor)
            return [band for band in SENSORS[sensor].bands if band.label in labels.split()]
    raise InputError(
        f"{path}: has {count} bands without labels, where {sensor} has "
        f"{', or '.join(_labels(sensor))}. Name the bands or their files so, or give --wavelengths."
    )


def _labels(sensor: str) -> list[str]:
    """The labels of all the sensor's bands, and then of each usual subset."""
    return [" ".join(band.label for band in SENSORS[sensor].bands), *SENSORS[sensor].subsets]
