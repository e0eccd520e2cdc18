"""Opening a GeoTIFF: metadata through GDAL, and pixels too unless they are stored plainly."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.envi import header as envi_header
from unmix_cli.io.cubes.formats.envi.grid import read_grid
from unmix_cli.io.cubes.formats.envi.header import EnviHeader
from unmix_cli.io.cubes.formats.geotiff.layout import plain_layout
from unmix_cli.io.cubes.gdal_dataset import dataset_grid, has_mask, read_metadata
from unmix_cli.io.cubes.raw_reader import RawReader
from unmix_cli.io.cubes.stored import Source, StoredRaster
from unmix_cli.io.gdal import GdalReader, reading
from unmix_cli.io.grid import Grid

logger = logging.getLogger(__name__)

MAX_BLOCK_BYTES = 2**30  # of one decoded tile or strip

_MOST_DECODED_VALUES = 16_000_000  # at once, by one thread


def open_geotiff(source: Source) -> StoredRaster:
    path, absolute = source.path, source.path.absolute()
    with reading(path), rasterio.open(absolute, driver="GTiff") as dataset:
        envi_header.check_size(path, dataset.height, dataset.width, dataset.count)
        if dataset.dtypes[0].startswith("complex"):
            raise InputError(f"{path}: holds complex numbers, which reflectance is not.")
        dtype = np.dtype(dataset.dtypes[0])
        by_pixel = dataset.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
        layout = plain_layout(path, dtype)
        if layout is None:
            _check_block_size(path, dataset, dtype.itemsize * (dataset.count if by_pixel else 1))
        decoder = GdalReader(absolute, _tile_shape(dataset))
        alpha = _alpha_band(path, dataset)
        count = dataset.count if alpha is None else alpha
        masked = alpha is not None or has_mask(dataset)
        header = _companion_header(path, (*dataset.shape, count))
        stac = absolute.with_suffix(".stac.json")
        sidecars = [*map(Path, dataset.files), *([header.path] if header else []), stac]
        files = [absolute, *(file.absolute() for file in sidecars if file.is_file())]
        return StoredRaster(
            files=tuple(dict.fromkeys(files)),
            format="gtiff",
            interleave="pixel" if by_pixel else "band",
            dtype=dtype,
            band_count=count,
            grid=_grid(dataset, header),
            metadata=read_metadata(dataset, count, header.fields if header else None),
            readers=(decoder,) if layout is None else (RawReader(absolute, layout), decoder),
            read_mask=partial(decoder.read_mask, alpha_band=alpha) if masked else None,
        )


def _check_block_size(path: Path, dataset: Any, pixel_bytes: int) -> None:
    rows, cols = dataset.block_shapes[0]
    if rows * cols * pixel_bytes > MAX_BLOCK_BYTES:
        raise InputError(
            f"{path}: a block of {rows} x {cols} pixels unpacks to more than the limit of "
            f"{MAX_BLOCK_BYTES:,} bytes. Rewrite it with gdal_translate -co TILED=YES."
        )


def _tile_shape(dataset: Any) -> tuple[int, int]:
    """A whole block, so that it is decoded once, unless that would take too much memory."""
    rows, cols = map(min, dataset.block_shapes[0], dataset.shape)
    pixels = max(1, _MOST_DECODED_VALUES // dataset.count)
    while rows > 1 and rows * cols > pixels:
        rows = -(-rows // 2)
    return rows, min(cols, pixels)


def _alpha_band(path: Path, dataset: Any) -> int | None:
    """The last band, if it is transparency. GDAL calls any fourth byte band so: wavelengths win."""
    last = dataset.count
    if last == 1 or dataset.colorinterp[-1] != ColorInterp.alpha:
        return None
    if "wavelength" in map(str.lower, dataset.tags(last)):
        return None
    logger.warning("%s: band %d is marked as alpha, so it serves as a mask.", path, last)
    return int(last) - 1


def _companion_header(path: Path, size: tuple[int, ...]) -> EnviHeader | None:
    """The `.hdr` beside a TIFF, unless it belongs to a raw file of the same name."""
    found = envi_header.find_header(path)
    if found is None or path.name not in (p.name for p in envi_header.data_candidates(found)):
        return None
    header = envi_header.read_header(found)
    if (header.lines, header.samples, header.bands) == size:
        return header
    logger.warning("%s: describes a raster of another size than %s: ignored.", found, path.name)
    return None


def _grid(dataset: Any, header: EnviHeader | None) -> Grid:
    grid = dataset_grid(dataset)
    if header is None or grid.transform or grid.gcps:
        return grid
    from_header = read_grid(header)
    return replace(from_header, rpcs=grid.rpcs or from_header.rpcs)
