"""`--sensor` and `--wavelengths`: band centres and widths that the file does not give."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.catalog.sensors import SENSORS, SensorBand
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import BandMetadata, read_spectral_axis
from unmix_cli.io.cubes.formats.envi.fields import Fields
from unmix_cli.io.cubes.formats.envi.header import MAX_HEADER_BYTES, read_header
from unmix_cli.io.libraries.band_labels import band_key, counts_up, is_generic
from unmix_cli.io.libraries.formats.text.delimited import parse_table
from unmix_cli.io.libraries.resampling import same_grid
from unmix_cli.io.text import read_text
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
    centres, widths = _listed(given) if isinstance(given, Path) else (np.array(given), None)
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


def _listed(path: Path) -> tuple[Floats | None, Floats | None]:
    """Centres and widths from an ENVI header, a list, or columns: [number,] centre[, width]."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path)
        return header.wavelengths, header.fwhm
    numbers = parse_table(read_text(path, MAX_HEADER_BYTES), path).numbers
    numbers = numbers[np.isfinite(numbers).any(axis=1)]
    numbers = numbers[:, np.isfinite(numbers).all(axis=0)]
    columns = [own for own in (numbers if len(numbers) == 1 else numbers.T) if len(own)]
    while columns and to_nanometres(columns[0], None) is None:  # band numbers
        del columns[0]
    if len(columns) > 2 or (len(columns) == 2 and not (columns[1] < columns[0] / 2).all()):
        del columns[1:]
    lists = (",".join(map(repr, own.tolist())) for own in columns)
    fields = Fields(path, dict(zip(("wavelength", "fwhm"), lists, strict=False)))
    return read_spectral_axis(fields, len(columns[0])) if columns else (None, None)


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
