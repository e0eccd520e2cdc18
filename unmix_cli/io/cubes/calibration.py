"""From a cube's stored values to reflectance."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.catalog.sensors import MOST_BROAD_BANDS
from unmix_cli.io.cubes.band_metadata import BandMetadata
from unmix_cli.io.cubes.band_selection import band_ranges_text
from unmix_cli.io.units import infer_scale

logger = logging.getLogger(__name__)

# A pixel whose mean reflectance is outside these bounds holds a fill that nobody declared.
MEAN_BOUNDS = (-0.5, 1e6)
# Products that store reflectance with an offset which their rasters do not declare: scale, offset.
OFFSET_PRODUCTS = (
    ("Landsat Collection 2", 1 / 0.0000275, -0.2),
    ("Sentinel-2 since 2022", 10000.0, -0.1),
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """Reflectance is `(stored * gains + offsets) / scale`.

    Gains and offsets have an entry for each band of the file; one offset serves for all.
    `source` says where the scale came from: "option", "file" or "inferred".
    """

    scale: float
    source: str
    gains: Floats | None = None
    offsets: Floats | None = None

    @property
    def offset(self) -> float:
        """What is added in reflectance; the median, if the bands differ."""
        middle = 0 if self.offsets is None else np.sort(self.offsets)[len(self.offsets) // 2]
        return float(f"{middle / self.scale:.9g}")

    def convert(self, stored: Floats, bands: Ints) -> tuple[Floats, Mask]:
        """Turn `(n_pixels, n_bands)` into reflectance, in place where the type allows.

        Also returns which pixels are usable: finite, not all zero as stored, and no fill. One sum
        over the bands shows all three, so that clean data cost a single pass.
        """
        dtype = np.float64 if stored.dtype == np.float64 else np.float32
        not_blank = None if self.offsets is None else (stored != 0).any(axis=1)
        with np.errstate(all="ignore"):
            pixels: Floats = stored.astype(dtype, copy=False)
            if self.gains is not None:
                pixels *= self.gains[bands].astype(dtype)
            if self.offsets is not None:
                pixels += self.offsets.take(bands, mode="clip").astype(dtype)
            if self.scale != 1:
                pixels /= self.scale
            total = pixels @ np.ones(len(bands), dtype)
            usable = (total > MEAN_BOUNDS[0] * len(bands)) & (total < MEAN_BOUNDS[1] * len(bands))
            if not_blank is None and not total.all():
                not_blank = (pixels != 0).any(axis=1)
        return pixels, usable if not_blank is None else usable & not_blank


def calibrate(
    metadata: BandMetadata, option: float | None, sample: Floats, offset: float | None = None
) -> Calibration:
    """Take the scale from the option, else from the file, else from a sample of stored values.

    An `offset`, in reflectance, replaces the file's.
    """
    if option is not None:
        scale, source = float(option), "option"
    elif metadata.scale_factor is not None:
        scale, source = metadata.scale_factor, "file"
    else:
        if sample.shape[1] > 1:  # a pixel with one value in every band is a fill or saturated
            spectra = sample[np.fmin.reduce(sample, axis=1) < np.fmax.reduce(sample, axis=1)]
            sample = spectra if len(spectra) else sample
        scale, source = infer_scale(sample), "inferred"
    offsets = metadata.offsets
    if offset is not None:
        offsets = np.array([offset * scale]) if offset else None
    return Calibration(scale, source, metadata.gains, offsets)


def warn_of_suspect_values(
    path: Path, calibration: Calibration, sample: Floats, bands: Ints
) -> None:
    """Warn of what would spoil the maps, from stored values that are NaN where missing."""
    if calibration.source == "inferred":
        logger.log(
            logging.DEBUG if calibration.scale == 1 else logging.WARNING,
            "%s: declares no scale; judging by its values, %g stands for reflectance 1. "
            "If not, give --scale%s.",
            path,
            calibration.scale,
            _offset_advice(sample) if calibration.offsets is None else "",
        )
    if not len(sample):
        return
    gaps = np.isnan(sample).mean(axis=0) > 0.5
    if gaps.any():
        logger.warning(
            "%s: most pixels are left out, being nodata in band %s. To keep them, give "
            "--exclude-bands.",
            path,
            band_ranges_text(bands[gaps]),
        )
    pixels, usable = calibration.convert(sample.copy(), bands)
    if calibration.source == "option" or not usable.any():
        return
    peaks = np.sort(pixels[usable].max(axis=1))
    typical = peaks[len(peaks) // 2]
    if typical > 2 or peaks[-1] < 0.005:
        logger.warning(
            "%s: on a scale of %g, a typical pixel peaks at %.3g, which is unlike reflectance. "
            "Check --scale, --offset and --nodata.",
            path,
            calibration.scale,
            typical,
        )
    elif (fills := pixels[usable].min(axis=1) > 2).any():
        logger.warning(
            "%s: some pixels exceed reflectance 2 in every band. If %g is a fill, give --nodata.",
            path,
            sample[usable][fills].max(),
        )


def _offset_advice(sample: Floats) -> str:
    """The options for the product, if any, whose offset would explain that no value is low."""
    values = np.sort(sample[sample > 0])
    lowest = values[len(values) // 100] if len(values) else 0
    for product, scale, offset in OFFSET_PRODUCTS:
        if sample.shape[1] <= MOST_BROAD_BANDS and lowest > -0.9 * offset * scale:
            return f" and --offset. For {product}: --scale {scale:.7g} --offset {offset:g}"
    return ""
