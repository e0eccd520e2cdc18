"""A first look at a cube's values: which bands hold nothing, and a sample for judging the scale.

A few scattered tiles settle most cubes. More are read only while the answer is open: until enough
pixels with data have been seen, and for as long as a band still looks empty or constant.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.io.cubes.stored import AnyNodata, StoredRaster, missing_values
from unmix_cli.scene import BLOCK_PIXELS, BLOCK_VALUES, Window

PROBE_PLACES = 8  # so that no one lake or cloud decides the scale
PROBE_PIXELS = 2000  # with data, over all places
_SAMPLE_VALUES = 10_000  # kept from each place
_FEW_PIXELS = 8  # fewer may all be zero in a band by chance


@dataclass(frozen=True, eq=False)
class Survey:
    """What was found. Bands count from 0, as in the file.

    Attributes:
        bad_bands: the reason why each is bad.
        sample: stored values `(n_pixels, n_bands)` of the bands surveyed; NaN where missing.
    """

    bad_bands: dict[int, str]
    sample: Floats


def survey(
    raster: StoredRaster, bands: Ints, nodata: AnyNodata, places: int = PROBE_PLACES
) -> Survey:
    """Survey `bands`. Only pixels with some positive value count: borders and fills do not."""
    tally = _Tally(raster, bands, nodata)
    samples, values_with_data = [], 0
    for window in _scattered(raster, PROBE_PIXELS // 2):
        pixels = tally.add(window)
        if len(pixels):
            step = -(-pixels.size // _SAMPLE_VALUES)
            samples.append(pixels[::step].astype(np.float64))
            values_with_data += pixels.size
        costly = len(samples) > 1 and values_with_data > places * BLOCK_VALUES // 4
        if tally.pixels >= PROBE_PIXELS and (len(samples) >= places or costly):
            tally.confirm_flat_bands()
            break
    sample = np.concatenate(samples) if samples else np.empty((0, len(bands)))
    return Survey(tally.bad_bands(), sample)


class _Tally:
    """The least and greatest value of each band, over the pixels with data seen so far."""

    def __init__(self, raster: StoredRaster, bands: Ints, nodata: AnyNodata) -> None:
        self.raster, self.bands, self.nodata = raster, bands, nodata
        self.low, self.high = np.full((2, len(bands)), np.nan)
        self.pixels = 0

    def add(self, window: Window) -> Floats:
        """Count a window in, and return its pixels with data, NaN where a value is missing."""
        stored = self.raster.read(window, self.bands)
        missing = missing_values(stored, self.nodata, self.bands)
        if missing.any():
            stored = np.where(missing, np.float32(np.nan), stored)
        has_data = np.fmax.reduce(stored, axis=1) > 0
        if self.raster.read_mask is not None:
            has_data &= self.raster.read_mask(window)
        pixels = stored if has_data.all() else stored[has_data]
        if len(pixels):
            self.low = np.fmin(self.low, np.fmin.reduce(pixels, axis=0))
            self.high = np.fmax(self.high, np.fmax.reduce(pixels, axis=0))
            self.pixels += len(pixels)
        return pixels

    def confirm_flat_bands(self) -> None:
        """Read the bands that look empty or constant, and only those, until they do not."""
        for window in _scattered(self.raster, BLOCK_PIXELS):
            flat = np.isnan(self.low) | self._fills()
            if not flat.any():
                return
            stored = self.raster.read(window, self.bands[flat])
            differs = stored != self.low[flat].astype(np.result_type(stored, np.float32))
            if (
                differs.any()
                and (
                    differs & (stored != 0) & ~missing_values(stored, self.nodata, self.bands[flat])
                ).any()
            ):
                self.add(window)

    def bad_bands(self) -> dict[int, str]:
        if not self.pixels:
            return {}
        fill = self._fills()
        reasons = {int(band): "nodata in every pixel" for band in self.bands[np.isnan(self.low)]}
        for band, value in zip(self.bands[fill].tolist(), self.low[fill], strict=True):
            reasons[band] = f"constant {value:g}"
        return reasons

    def _fills(self) -> Mask:
        """The bands that are constant at a value outside what the other bands measure."""
        varying, constant = self.low < self.high, self.low == self.high
        if not varying.any():
            return varying
        outside = self.low < 0
        if self.pixels >= _FEW_PIXELS:  # a handful of pixels may agree by chance
            outside |= self.low == 0
            if varying.sum() > constant.sum():
                outside |= self.low > self.high[varying].max()
        return constant & outside


def _scattered(raster: StoredRaster, pixels: int) -> Iterator[Window]:
    """Cover the raster with stacks of tiles of about `pixels`, each far from those before it."""
    rows, cols = raster.grid.shape
    height, width = map(min, raster.probe_shape, (rows, cols))
    height *= max(1, min(pixels, BLOCK_VALUES // raster.band_count) // (height * width))
    across = -(-cols // width)
    count = across * -(-rows // height)
    stride = max(1, round(count * 0.382))  # the golden section spreads any number of steps evenly
    while math.gcd(stride, count) > 1:
        stride += 1
    for step in range(count):
        down, right = divmod((count // 2 + step * stride) % count, across)
        row, col = down * height, right * width
        yield Window(row, col, min(height, rows - row), min(width, cols - col))
