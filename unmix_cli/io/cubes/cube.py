"""A cube as a scene: reflectance on the bands in use, window by window."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.calibration import Calibration
from unmix_cli.io.cubes.sampling import StoredSample
from unmix_cli.io.cubes.source import CubeSource
from unmix_cli.io.cubes.strips import read_stored_strips
from unmix_cli.io.cubes.views import mapped
from unmix_cli.io.grid import Grid
from unmix_cli.sample import Sample
from unmix_cli.scene import Area, Block, Window


@dataclass(frozen=True, eq=False, kw_only=True)
class Cube(CubeSource):
    """A source whose scale and empty bands have been judged from its sample. It is a `Scene`.

    A pickled copy reads the same files by absolute path.

    Attributes:
        stored_sample: what the sampling pass kept. A worker's copy has none.
    """

    calibration: Calibration
    stored_sample: StoredSample | None

    @property
    def grid(self) -> Grid:
        return self.raster.grid

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.shape

    @property
    def tile_shape(self) -> tuple[int, int]:
        return self.raster.tile_shape

    @property
    def tile_corner(self) -> tuple[int, int]:
        return self.raster.corner

    @property
    def by_line(self) -> bool:
        return self.raster.readers[0].by_line and self.raster.read_mask is None and not self.mask

    @property
    def band_count(self) -> int:
        """The number of bands in the file."""
        return self.raster.band_count

    @property
    def n_bands(self) -> int:
        return len(self.bands)

    @property
    def wavelengths(self) -> Floats | None:
        values = self.raster.metadata.wavelengths
        return None if values is None else values[self.bands]

    @property
    def fwhm(self) -> Floats | None:
        values = self.raster.metadata.fwhm
        return None if values is None else values[self.bands]

    @property
    def scale(self) -> float:
        return self.calibration.scale

    @property
    def scale_source(self) -> str:
        return self.calibration.source

    @property
    def map_grid(self) -> Grid:
        """The grid that results go on, which for a swath is not its own."""
        return self.raster.lookup.grid if self.raster.lookup else self.grid

    @property
    def sampled_bands(self) -> Ints:
        """The bands that the sample holds: those in use, and those left out after it was read."""
        return self.bands if self.stored_sample is None else self.stored_sample.bands

    @cached_property
    def sample(self) -> Sample:
        """The valid pixels of the stored sample, in reflectance, on the bands in use."""
        assert self.stored_sample is not None
        stored = self.stored_sample.on_bands(self.bands)
        pixels, valid = self.to_reflectance(stored.pixels)
        block = Block(pixels, stored.index)
        if stored.neighbours is not None:
            near, is_valid = self.to_reflectance(stored.neighbours.reshape(-1, self.n_bands))
            near = near.reshape(stored.neighbours.shape)
            exists = is_valid.reshape(near.shape[:2]) & stored.has_neighbour
            near[~exists] = pixels[np.nonzero(~exists)[0]]
            block = Block(pixels, stored.index, near, exists)
        share = np.count_nonzero(valid) / max(1, len(valid))
        valid_pixels = round(share * self.stored_sample.pixels_with_data)
        block = block if valid.all() else block.take(valid)
        return Sample(block, self.stored_sample.keys[valid], self.shape, valid_pixels)

    def read(self, window: Window) -> tuple[Floats, Mask]:
        pixels, valid = self.to_reflectance(self.raster.read(window, self.bands))
        return pixels, valid & self.read_mask(window)

    def read_strips(self, window: Window, margin: int = 0) -> Iterator[Area]:
        for strip in read_stored_strips(self, window, margin):
            pixels, valid = self.to_reflectance(strip.pixels)
            yield replace(strip, pixels=pixels, valid=valid & strip.valid)

    def to_reflectance(self, stored: Floats) -> tuple[Floats, Mask]:
        """Convert pixels on the bands in use, in place if possible, and say which are valid."""
        has_values: Mask = np.ones(len(stored), bool)
        if len(stored) and self.nodata is not None and self.nodata.may_occur(stored):
            has_values &= ~self.nodata.matches(stored, self.bands).any(axis=1)
        pixels, usable = self.calibration.convert(stored, self.bands)
        return pixels, usable & has_values

    def keep_bands(self, keep: Mask) -> "Cube":
        """The same cube on fewer bands, given a mask over those in use. Open files are shared."""
        if not keep.any():
            raise InputError(f"{self.label}: no band is left to use.")
        return self if keep.all() else replace(self, bands=self.bands[keep])

    def on_all_bands(self, spectra: Floats) -> Floats:
        """Spectra on the bands in use, with NaN on the file's other bands."""
        if self.n_bands == self.band_count:
            return spectra
        whole = np.full((len(spectra), self.band_count), np.nan)
        whole[:, self.bands] = spectra
        return whole

    def on_map(self) -> "Cube":
        """The cube on its `map_grid`, and its sample too. Open files are shared."""
        if (lookup := self.raster.lookup) is None:
            return self
        mask = self.mask and replace(self.mask, raster=mapped(self.mask.raster, lookup))
        sample = self.stored_sample
        if sample is not None:
            cells = lookup.cells_of(sample.block.index)
            shown = np.flatnonzero(cells >= 0)
            shown = shown[np.argsort(cells[shown])]
            block = Block(sample.block.pixels[shown], cells[shown])
            sample = replace(sample, block=block, keys=sample.keys[shown])
        return replace(self, raster=mapped(self.raster, lookup), mask=mask, stored_sample=sample)

    def for_workers(self) -> "Cube":
        """The cube without its sample and a swath's lookup table, which are large to send."""
        return replace(self, raster=replace(self.raster, lookup=None), stored_sample=None)
