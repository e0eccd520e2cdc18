"""Result rasters: written window by window in any format, and found and read again."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Protocol, Self

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.errors import OptionError
from unmix_cli.io.cubes.formats.envi.header import INTERLEAVES
from unmix_cli.io.cubes.maps import RasterMap, find_map, open_map
from unmix_cli.io.grid import Grid
from unmix_cli.io.results.envi import EnviWriter
from unmix_cli.io.results.legend import Legend, stored_type
from unmix_cli.scene import Window

__all__ = ["RasterMap", "RasterWriter", "check_creation_options", "find_map", "open_map"]


class _RowWriter(Protocol):
    """One format's writer. Every call but the last brings a multiple of `block_rows` rows."""

    files: list[Path]
    block_rows: int

    def write_rows(self, top: int, values: Floats) -> None: ...

    def finish(self) -> None: ...

    def abandon(self) -> None: ...


def check_creation_options(options: Mapping[str, str], raster_format: str = "gtiff") -> None:
    """Raise `OptionError` unless GDAL can write a complete map with these GeoTIFF options."""
    if options and raster_format == "cog":
        from unmix_cli.io.results.cog import try_cog_options

        try_cog_options(options)
    elif options:
        from unmix_cli.io.results.geotiff import try_creation_options

        try_creation_options(options)


class RasterWriter:
    """Write a float32 raster with named bands and NaN as nodata, in bounded memory.

    Use it as a context manager: the raster is complete, and checked, once the block ends without
    an exception. A failed write raises `UnmixError` or `OSError`, and the caller removes `files`.

    Args:
        stem: the path without extension; `.tif`, or `.img` and `.hdr`, is added.
        raster_format: "gtiff", "cog" or "envi".
        creation_options: GDAL's, for GeoTIFF.
        wavelengths: band centres in nanometres. With them, the raster is a reflectance cube.
        interleave: "bsq", "bil" or "bip", for ENVI.
        legend: with it, the raster holds class numbers, and 0 as nodata.
    """

    def __init__(
        self,
        stem: Path,
        grid: Grid,
        band_names: Sequence[str],
        raster_format: str = "gtiff",
        creation_options: Mapping[str, str] = MappingProxyType({}),
        wavelengths: Floats | None = None,
        interleave: str = "bsq",
        legend: Legend | None = None,
    ) -> None:
        self._writer: _RowWriter
        if raster_format == "gtiff":
            from unmix_cli.io.results.geotiff import GeotiffWriter

            self._writer = GeotiffWriter(
                stem, grid, band_names, wavelengths, creation_options, legend
            )
        elif raster_format == "cog":
            from unmix_cli.io.results.cog import CogWriter

            self._writer = CogWriter(stem, grid, band_names, wavelengths, creation_options, legend)
        elif raster_format != "envi" or interleave not in INTERLEAVES:
            raise OptionError(f"cannot write the format {raster_format!r} as {interleave!r}.")
        elif creation_options:
            raise OptionError("--co applies to GeoTIFF only. Leave it out, or use --format gtiff.")
        else:
            self._writer = EnviWriter(stem, grid, band_names, wavelengths, interleave, legend)
        self.files = self._writer.files
        self._rows, self._cols = grid.shape
        self._buffer = np.empty((len(band_names), 0, self._cols), stored_type(legend))
        self._top = 0  # the first row not yet written, and the first of the buffer
        self._next = (0, 0)  # where the next window starts

    def write(self, window: Window, values: Floats) -> None:
        """Take `(n_map_bands, height, width)`. Windows come left to right, then top to bottom."""
        if window[:2] != self._next or values.shape != (len(self._buffer), *window[2:]):
            raise ValueError(f"expected {self._next} next, not {window} with {values.shape}")
        bottom, right = window.row + window.height, window.col + window.width
        if bottom - self._top > self._buffer.shape[1]:
            self._grow(window)
        with np.errstate(over="ignore"):
            self._buffer[:, window.row - self._top : bottom - self._top, window.col : right] = (
                values
            )
        self._next = (window.row, right) if right < self._cols else (bottom, 0)
        if right == self._cols:
            self._flush(bottom)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, exception_type: object, *details: object) -> None:
        if exception_type is None and self._top == self._rows:
            self._writer.finish()
            return
        self._writer.abandon()
        if exception_type is None:
            raise ValueError(f"{self.files[0]}: only {self._next[0]} of {self._rows} rows came")

    def _grow(self, window: Window) -> None:
        """Make room for a row of such windows on top of an unfinished row of blocks."""
        block, held = self._writer.block_rows, window.row - self._top
        aligned = not held and (block % window.height == 0 or window.height % block == 0)
        height = max(block, window.height) if aligned else block + window.height
        grown = np.empty(
            (len(self._buffer), min(height, self._rows), self._cols), self._buffer.dtype
        )
        grown[:, : self._buffer.shape[1]] = self._buffer
        self._buffer = grown

    def _flush(self, bottom: int) -> None:
        held = bottom - self._top
        ready = held if bottom == self._rows else held - held % self._writer.block_rows
        if ready:
            self._writer.write_rows(self._top, self._buffer[:, :ready])
            self._buffer[:, : held - ready] = self._buffer[:, ready:held]
            self._top += ready
