"""A cube on disk as a scene: reflectance on the bands in use, window by window."""

import logging
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.errors import InputError, unlogged
from unmix_cli.io.cubes.areas import restrict
from unmix_cli.io.cubes.band_selection import excluded_bands, reasons_text
from unmix_cli.io.cubes.calibration import Calibration, calibrate, warn_of_suspect_values
from unmix_cli.io.cubes.formats.table import open_stored
from unmix_cli.io.cubes.maps import RasterMap
from unmix_cli.io.cubes.options import NO_OPTIONS, CubeOptions
from unmix_cli.io.cubes.stored import AnyNodata, StoredRaster, declared_nodata
from unmix_cli.io.cubes.survey import PROBE_PLACES, survey
from unmix_cli.io.cubes.views import mapped
from unmix_cli.io.grid import Grid
from unmix_cli.scene import Window

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Cube:
    """An open cube, which is a `Scene`. A pickled copy reads the same files by absolute path.

    Attributes:
        path: the path that it was opened by, made absolute.
        bands: the bands in use, ascending, counted from 0 among the file's.
        bad_bands: the bands left out on opening, each with the reason.
        inferred_from: the sample of stored values and the offset, if the scale came from them.
    """

    path: Path
    raster: StoredRaster
    bands: Ints
    bad_bands: dict[int, str]
    calibration: Calibration
    nodata: AnyNodata
    mask: RasterMap | None
    inferred_from: tuple[Floats, float | None] | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        return self.raster.files + (self.mask.raster.files if self.mask else ())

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

    def on_map(self) -> "Cube":
        """The cube on its `map_grid`. Open files are shared."""
        if (lookup := self.raster.lookup) is None:
            return self
        mask = self.mask and RasterMap(mapped(self.mask.raster, lookup))
        return replace(self, raster=mapped(self.raster, lookup), mask=mask)

    def as_stored(self) -> "Cube":
        """The cube without a swath's lookup table, which a worker has no use for."""
        return replace(self, raster=replace(self.raster, lookup=None))

    def keep_bands(self, keep: Mask) -> "Cube":
        """The same cube on fewer bands, given a mask over those in use. Open files are shared."""
        bands = self.bands[keep]
        if not len(bands):
            raise InputError(f"{self.path}: no band is left to use.")
        basis = self.inferred_from and (self.inferred_from[0][:, keep], self.inferred_from[1])
        return replace(self, bands=bands, inferred_from=basis)

    def leave_out(self, unwanted: Mask) -> "Cube":
        """The cube as if it had never had these bands, which may change an inferred scale."""
        cube = self.keep_bands(~unwanted)
        if cube.inferred_from is None:
            return cube
        calibration = calibrate(self.raster.metadata, None, *cube.inferred_from)
        if calibration.scale != self.scale:
            message = "%s: without the bands left out, %g stands for reflectance 1, not %g."
            logger.warning(message, self.path, calibration.scale, self.scale)
        return replace(cube, calibration=calibration)

    def read(self, window: Window) -> tuple[Floats, Mask]:
        stored = self.raster.read(window, self.bands)
        valid = np.ones(len(stored), dtype=bool)
        if self.nodata is not None and self.nodata.may_occur(stored):
            valid &= ~self.nodata.matches(stored, self.bands).any(axis=1)
        if self.raster.read_mask is not None:
            valid &= self.raster.read_mask(window)
        if self.mask is not None:
            valid &= np.abs(self.mask.read(window)[:, 0]) > 0
        pixels, usable = self.calibration.convert(stored, self.bands)
        return pixels, valid & usable

    def close(self) -> None:
        self.raster.close()
        if self.mask is not None:
            self.mask.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def open_cube(path: Path, options: CubeOptions = NO_OPTIONS) -> Cube:
    """Open the part of a cube that is asked for, and settle its bad bands and its scale."""
    raster = _open_whole(path, options)
    with ExitStack() as on_failure:
        on_failure.callback(raster.close)
        raster, mask = restrict(raster, options, path)
        bad_bands = excluded_bands(path, raster.metadata, raster.band_count, options)
        bands = np.delete(np.arange(raster.band_count), list(bad_bands))
        if not len(bands):
            raise InputError(f"{path}: every band is left out: {reasons_text(bad_bands)}.")
        nodata = declared_nodata(raster, options.nodata)
        for places in (PROBE_PLACES, 8 * PROBE_PLACES):
            found = survey(raster, bands, nodata, places)
            good = np.array([band not in found.bad_bands for band in bands.tolist()])
            calibration = calibrate(
                raster.metadata, options.scale, found.sample[:, good], options.offset
            )
            # Percent is rare, and dark ground on a scale of 10000 resembles it: look further.
            if (calibration.source, calibration.scale) != ("inferred", 100):
                break
        if not good.any():
            raise InputError(f"{path}: no band holds data: {reasons_text(found.bad_bands)}.")
        on_failure.pop_all()
    if bad_bands:
        logger.info("%s: bands left out: %s.", path, reasons_text(bad_bands))
    if found.bad_bands:
        logger.warning("%s: bands without data left out: %s.", path, reasons_text(found.bad_bands))
    warn_of_suspect_values(path, calibration, found.sample[:, good], bands[good])
    bad_bands |= found.bad_bands
    basis = (found.sample[:, good], options.offset) if calibration.source == "inferred" else None
    path = Path(path).absolute()
    return Cube(path, raster, bands[good], bad_bands, calibration, nodata, mask, basis)


def cube_files(path: Path, options: CubeOptions) -> list[Path]:
    """The `files` of the cube once opened, found without a pixel read or a warning."""
    with unlogged(), closing(_open_whole(path, options)) as raster:
        if options.mask is None:
            return list(raster.files)
        with closing(open_stored(options.mask)) as mask:
            return [*raster.files, *mask.files]


def _open_whole(path: Path, options: CubeOptions) -> StoredRaster:
    """The raster with the bands that the options give it, and their files among its own."""
    if options.stack:
        from unmix_cli.io.cubes.stack import open_stack

        raster = open_stack(options.stack)
    else:
        raster = open_stored(path)
    metadata, files = raster.metadata, raster.files
    if options.sensor or options.wavelengths:
        from unmix_cli.io.cubes.spectral_axis import with_sensor, with_wavelengths

        if options.sensor:
            metadata = with_sensor(metadata, raster.band_count, options.sensor, path)
        elif options.wavelengths:
            metadata = with_wavelengths(metadata, raster.band_count, options.wavelengths, path)
    if isinstance(options.wavelengths, Path):
        files += (options.wavelengths.absolute(),)
    if options.area:
        from unmix_cli.io.vectors import vector_files

        files += tuple(vector_files(options.area))
    return replace(raster, metadata=metadata, files=files)
