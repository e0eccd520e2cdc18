"""A cube on disk as a scene: reflectance on the bands in use, window by window."""

import logging
import math
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.errors import InputError, OptionError
from unmix_cli.io.cubes.band_metadata import BandMetadata
from unmix_cli.io.cubes.band_selection import by_reason, excluded_bands, reasons_text
from unmix_cli.io.cubes.calibration import Calibration, calibrate, warn_of_suspect_values
from unmix_cli.io.cubes.formats.envi.grid import read_grid
from unmix_cli.io.cubes.formats.envi.header import data_candidates, read_raster_header
from unmix_cli.io.cubes.formats.table import open_stored
from unmix_cli.io.cubes.maps import RasterMap, open_mask
from unmix_cli.io.cubes.stored import AnyNodata, StoredRaster, declared_nodata
from unmix_cli.io.cubes.survey import PROBE_PLACES, survey
from unmix_cli.io.grid import Grid
from unmix_cli.scene import Window

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CubeOptions:
    """What the user says of a cube. `scale`, `offset` and `nodata` replace what the file declares.

    Attributes:
        scale: the stored value that stands for reflectance 1.
        mask: a raster on the same grid; pixels where it is 0 or nodata are left out.
        exclude_bands: inclusive ranges, counted from 1.
        exclude_wavelengths: inclusive ranges in nanometres.
        offset: what is added to the stored value divided by the scale.
    """

    scale: float | None = None
    nodata: float | None = None
    mask: Path | None = None
    exclude_bands: tuple[tuple[int, int], ...] = ()
    exclude_wavelengths: tuple[tuple[float, float], ...] = ()
    offset: float | None = None

    def __post_init__(self) -> None:
        if self.scale is not None and not 1e-30 < self.scale < 1e30:
            raise OptionError(f"--scale must be a positive number, not {self.scale}.")
        if self.offset is not None and not abs(self.offset) < 1e6:
            raise OptionError(f"--offset must be a finite reflectance, not {self.offset}.")


_NO_OPTIONS = CubeOptions()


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


def open_cube(path: Path, options: CubeOptions = _NO_OPTIONS) -> Cube:
    """Open an ENVI or GeoTIFF cube, and settle its bad bands and its scale."""
    raster = open_stored(path)
    with ExitStack() as on_failure:
        on_failure.callback(raster.close)
        mask = None if options.mask is None else open_mask(options.mask, raster.grid)
        bad_bands = _excluded(path, raster.metadata, raster.band_count, options)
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


def describe_cube(path: Path, options: CubeOptions = _NO_OPTIONS) -> dict[str, Any]:
    """What is understood of a cube, or of a header without data, as JSON values.

    Wavelengths, widths and names cover every band of the file, and bands count from 1.
    """
    path = Path(path)
    if path.suffix.lower() == ".hdr" and not data_candidates(path):
        header = read_raster_header(path)
        declared = calibrate(header, options.scale, np.empty((0, header.bands)), options.offset)
        return _description(
            {"kind": "header", "format": "envi", "files": [str(path.absolute())]},
            (read_grid(header), header.bands, header.dtype.name, header.interleave),
            header,
            None if declared.source == "inferred" else declared,
            _excluded(path, header, header.bands, options),
            _nodata_value(header, options),
        )
    with open_cube(path, options) as cube:
        raster = cube.raster
        return _description(
            {"kind": "cube", "format": raster.format, "files": list(map(str, cube.files))},
            (raster.grid, raster.band_count, raster.dtype.name, raster.interleave),
            raster.metadata,
            cube.calibration,
            cube.bad_bands,
            _nodata_value(raster.metadata, options),
        )


def _description(
    identity: dict[str, Any],
    storage: tuple[Grid, int, str, str],
    metadata: BandMetadata,
    calibration: Calibration | None,
    bad_bands: dict[int, str],
    nodata: float | None,
) -> dict[str, Any]:
    grid, count, data_type, interleave = storage
    return identity | {
        "rows": grid.shape[0],
        "cols": grid.shape[1],
        "bands": count,
        "bands_used": count - len(bad_bands),
        "data_type": data_type,
        "interleave": interleave,
        "wavelengths_nm": None if metadata.wavelengths is None else metadata.wavelengths.tolist(),
        "fwhm_nm": None if metadata.fwhm is None else metadata.fwhm.tolist(),
        "scale": calibration and calibration.scale,
        "scale_source": calibration and calibration.source,
        "offset": calibration and calibration.offset,
        "bad_bands": {why: [b + 1 for b in bands] for why, bands in by_reason(bad_bands).items()},
        "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),
        **grid.describe(),
        "band_names": metadata.band_names and list(metadata.band_names),
    }


def _excluded(path: Path, metadata: BandMetadata, n: int, options: CubeOptions) -> dict[int, str]:
    return excluded_bands(path, metadata, n, options.exclude_bands, options.exclude_wavelengths)


def _nodata_value(metadata: BandMetadata, options: CubeOptions) -> float | None:
    return metadata.ignore_value if options.nodata is None else options.nodata
