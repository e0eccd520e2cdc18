"""A variable as a stored raster, whatever the order of its axes."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import read_band_metadata
from unmix_cli.io.cubes.formats.envi.fields import Fields
from unmix_cli.io.cubes.formats.envi.header import check_size
from unmix_cli.io.cubes.formats.hdf5.variables import (
    Variable,
    open_file,
    reading,
    text,
    variable_at,
)
from unmix_cli.io.cubes.raw_reader import ByteLayout, RawReader
from unmix_cli.io.cubes.stored import Reader, StoredRaster, decoded_tile
from unmix_cli.io.grid import Grid
from unmix_cli.scene import Window


class Axes(NamedTuple):
    """Which of an array's axes is which. Any other has a length of one.

    Attributes:
        backwards: the axes that are read from their end, such as rows that begin in the south.
    """

    rows: int
    cols: int
    bands: int | None = None
    backwards: tuple[int, ...] = ()


BANDS_LAST = Axes(0, 1, 2)


def stored_array(
    path: Path,
    variable: Variable,
    axes: Axes,
    kind: str,
    described: dict[str, Any] | None = None,
    grid: Grid | None = None,
) -> StoredRaster:
    """The raster, with the scale, offset and fill of the variable's CF attributes.

    Args:
        described: further attributes and arrays, by the ENVI keys that they stand for.
    """
    shape, used = variable.shape, [axis for axis in axes[:3] if axis is not None]
    fits = max(used) < len(shape) and math.prod(shape[k] for k in used) == math.prod(shape) > 0
    if not (fits and variable.is_numeric):
        raise InputError(f"{path}: {variable.name} is no cube of numbers, but {shape}.")
    rows, cols = shape[axes.rows], shape[axes.cols]
    count = 1 if axes.bands is None else shape[axes.bands]
    check_size(path, rows, cols, count)
    dtype = variable.dtype.newbyteorder("=")
    if variable.attribute("_Unsigned").lower() == "true":  # classic NetCDF has no such types
        dtype = np.dtype(dtype.str.replace("i", "u"))
    fields = Fields(path)
    fields["data gain values"] = variable.attribute("scale_factor")
    fields["data offset values"] = variable.attribute("add_offset")
    fill = variable.attribute("_FillValue", "missing_value", "nodata")
    fields["data ignore value"] = fill.partition(",")[0]
    fields.update(
        {key: text(value) for key, value in (described or {}).items() if value is not None}
    )
    metadata = read_band_metadata(fields, count)

    chunk = (
        (variable.chunks[axes.rows], variable.chunks[axes.cols]) if variable.chunks else (1, cols)
    )
    tile, valid = decoded_tile(chunk, (rows, cols), count), _valid_range(variable, dtype)
    reader: Reader
    reader = _SliceReader(
        path.absolute(), variable.name, axes, dtype, tile, valid, metadata.ignore_value
    )
    if valid is None and dtype.kind == variable.dtype.kind and (layout := _layout(variable, axes)):
        reader = RawReader(path.absolute(), layout)
    return StoredRaster(
        files=(path.absolute(),),
        format=kind,
        interleave=_interleave(axes),
        dtype=dtype,
        band_count=count,
        grid=grid or Grid((rows, cols)),
        metadata=metadata,
        readers=(reader,),
        unpacks_serially=bool(variable.chunks),
    )


def open_layer(path: Path, name: str, axes: Axes) -> StoredRaster:
    """One variable of a file that is not open, such as its cloud flags."""
    with reading(path), open_file(path) as file:
        return stored_array(path, variable_at(file, name), axes, "netcdf")


def _interleave(axes: Axes) -> str:
    if axes.bands is None or axes.bands < min(axes.rows, axes.cols):
        return "bsq"
    return "bip" if axes.bands > max(axes.rows, axes.cols) else "bil"


def _valid_range(variable: Variable, dtype: np.dtype[Any]) -> tuple[float, float] | None:
    """The stored values outside which CF takes a value as missing."""
    ends = variable.attribute("valid_range").split(",")
    if len(ends) != 2:
        ends = [variable.attribute("valid_min"), variable.attribute("valid_max")]
    # Some writers give the range of packed integers in reflectance, where it cannot be applied.
    is_unpacked = dtype.kind != "f" and any("." in end for end in ends)
    if not any(ends) or is_unpacked or dtype.kind != variable.dtype.kind:
        return None
    return float(ends[0] or "-inf"), float(ends[1] or "inf")


def _layout(variable: Variable, axes: Axes) -> ByteLayout | None:
    """Where the pixels lie, if they are stored as in one of ENVI's three interleaves."""
    if variable.start is None or axes.backwards or axes.cols < axes.rows:
        return None
    shape, by_pixel = variable.shape, _interleave(axes) == "bip"
    strides = [math.prod(shape[k + 1 :]) * variable.dtype.itemsize for k in range(len(shape))]
    count, step = (1, 0) if axes.bands is None else (shape[axes.bands], strides[axes.bands])
    starts = variable.start + step * np.arange(1 if by_pixel else count)
    return ByteLayout(
        dtype=variable.dtype,
        band_count=count,
        by_pixel=by_pixel,
        block_shape=(shape[axes.rows], shape[axes.cols]),
        starts=starts.reshape(-1, 1, 1),
        line_stride=strides[axes.rows],
    )


@dataclass(frozen=True, eq=False)
class _SliceReader:
    """Windows of a variable, through its file's library. h5py lets one thread in at a time."""

    path: Path
    name: str
    axes: Axes
    dtype: np.dtype[Any]
    tile_shape: tuple[int, int]
    valid_range: tuple[float, float] | None
    fill: float | None
    # By process: an open file does not survive a fork.
    _open: dict[int, Variable] = field(default_factory=dict, init=False)
    by_line = False

    def __reduce__(self) -> tuple[Any, ...]:
        return _SliceReader, tuple(value for key, value in vars(self).items() if key != "_open")

    @property
    def probe_shape(self) -> tuple[int, int]:
        return self.tile_shape

    def read(self, window: Window, bands: Ints) -> Floats:
        wanted = dict(zip(self.axes[:2], window.slices, strict=True))
        if self.axes.bands is not None:
            wanted[self.axes.bands] = slice(int(bands[0]), int(bands[-1]) + 1)
        with reading(self.path):
            values = self._read_slices(wanted).reshape(window.height * window.width, -1)
        if len(bands) < values.shape[1]:
            values = values.take(bands - bands[0], axis=1)
        values = values.astype(self.dtype, copy=False)
        if self.valid_range and (self.fill is not None or self.dtype.kind == "f"):
            low, high = self.valid_range
            values[(values < low) | (values > high)] = np.nan if self.fill is None else self.fill
        return values

    def close(self) -> None:
        self._open.clear()

    def _read_slices(self, wanted: dict[int, slice]) -> Any:
        """The part of the array, with the wanted axes first, in their order."""
        if (variable := self._open.get(os.getpid())) is None:
            variable = self._open[os.getpid()] = variable_at(open_file(self.path), self.name)
        where = [wanted.get(axis, slice(0, 1)) for axis in range(len(variable.shape))]
        for axis in self.axes.backwards:
            length = variable.shape[axis]
            where[axis] = slice(length - where[axis].stop, length - where[axis].start)
        values = np.flip(variable.read(tuple(where)), self.axes.backwards)
        return np.moveaxis(values, list(wanted), range(len(wanted)))
