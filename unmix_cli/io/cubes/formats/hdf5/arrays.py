"""An HDF5 array `(rows, cols, bands)` as a stored raster, and its attributes as plain values."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import read_band_metadata
from unmix_cli.io.cubes.formats.envi.fields import Fields
from unmix_cli.io.cubes.formats.envi.header import check_size
from unmix_cli.io.cubes.raw_reader import Layout, RawReader
from unmix_cli.io.cubes.stored import Reader, StoredRaster, decoded_tile
from unmix_cli.io.grid import Grid
from unmix_cli.scene import Window


def open_file(path: Path) -> Any:
    return h5py.File(path, "r", locking=False)  # network drives refuse locks


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn h5py's failures, and a part that the product should have, into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, RuntimeError) as error:
        cause = " ".join(str(error).strip("'\"").split())[:200]
        raise InputError(f"{path}: damaged or cut short: {cause}. Download it again.") from error


def text(value: Any) -> str:
    """An attribute or a small dataset as text, several items separated by commas; "" for None."""
    items = [] if value is None else np.ravel(value[()] if hasattr(value, "id") else value).tolist()
    return ",".join(i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in items)


def stored_array(
    path: Path, array: Any, name: str, described: dict[str, Any], grid: Grid
) -> StoredRaster:
    """The raster, given attributes and datasets by the ENVI keys that they stand for."""
    if array.ndim != 3 or array.dtype.kind not in "fiu" or not array.size:
        raise InputError(f"{path}: {array.name} is no cube of numbers, but {array.shape}.")
    check_size(path, *array.shape)
    (rows, cols, count), path = array.shape, path.absolute()
    fields = Fields(path, {key: text(own) for key, own in described.items() if own is not None})
    reader: Reader
    if (start := array.id.get_offset()) is None:
        chunk = array.chunks[:2] if array.chunks else (1, cols)
        reader = _ChunkReader(path, array.name, decoded_tile(chunk, grid.shape, count))
    else:  # one plain run of bytes, as ENVI's BIP is
        layout = Layout(
            dtype=array.dtype,
            band_count=count,
            by_pixel=True,
            block_shape=(rows, cols),
            starts=np.full((1, 1, 1), start),
            line_stride=cols * count * array.dtype.itemsize,
        )
        reader = RawReader(path, layout)
    return StoredRaster(
        files=(path,),
        format=name,
        interleave="bip",
        dtype=array.dtype.newbyteorder("="),
        band_count=count,
        grid=grid,
        metadata=read_band_metadata(fields, count),
        readers=(reader,),
    )


class _ChunkReader:
    """Windows of a chunked array. h5py lets one thread in at a time."""

    by_line = False

    def __init__(self, path: Path, name: str, tile_shape: tuple[int, int]) -> None:
        self.path, self.name = path, name
        self.tile_shape = self.probe_shape = tile_shape
        self._arrays: dict[int, Any] = {}  # by process: an open file does not survive a fork

    def __reduce__(self) -> tuple[Any, ...]:
        return _ChunkReader, (self.path, self.name, self.tile_shape)

    def read(self, window: Window, bands: Ints) -> Floats:
        with reading(self.path):
            if (array := self._arrays.get(os.getpid())) is None:
                array = self._arrays[os.getpid()] = open_file(self.path)[self.name]
            values = array[*window.slices, bands[0] : bands[-1] + 1].reshape(-1, np.ptp(bands) + 1)
        values = values if len(bands) == values.shape[1] else values.take(bands - bands[0], axis=1)
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def close(self) -> None:
        self._arrays.clear()
