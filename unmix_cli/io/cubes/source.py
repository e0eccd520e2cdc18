"""A cube that has been opened, but whose pixels nobody has looked at yet."""

import logging
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from unmix_cli.arrays import Ints, Mask
from unmix_cli.errors import InputError, unlogged
from unmix_cli.io.cubes.band_selection import bands_excluded_by_number, excluded_bands, reasons_text
from unmix_cli.io.cubes.formats.registry import open_stored
from unmix_cli.io.cubes.masks import REASON, USED, Masks, open_given_mask, open_quality_layers
from unmix_cli.io.cubes.options import NO_OPTIONS, CubeOptions
from unmix_cli.io.cubes.restriction import restrict
from unmix_cli.io.cubes.stored import AnyNodata, StoredRaster, declared_nodata
from unmix_cli.scene import Window

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, kw_only=True)
class CubeSource:
    """What a file's metadata and the user's options say of a cube.

    Attributes:
        label: what messages call it. For a file, that is the path that it was opened by.
        bands: the bands in use, ascending, counted from 0 among the file's.
        bad_bands: the bands left out so far, each with the reason.
        mask: the product's quality layers, and the raster of --mask.
    """

    label: str
    raster: StoredRaster
    options: CubeOptions
    bands: Ints
    bad_bands: dict[int, str]
    nodata: AnyNodata
    mask: Masks | None

    @property
    def files(self) -> tuple[Path, ...]:
        mask_files = self.mask.raster.files if self.mask else ()
        return tuple(dict.fromkeys(self.raster.files + mask_files))

    def read_mask(self, window: Window) -> Mask:
        """Which pixels of a window are hidden by neither the file, clouds, --mask nor --area."""
        unmasked = np.ones(window.height * window.width, dtype=bool)
        if self.raster.read_mask is not None:
            unmasked &= self.raster.read_mask(window)
        if self.mask is not None:
            unmasked &= self.mask.raster.read(window, np.array([REASON]))[:, 0] == USED
        return unmasked

    def close(self) -> None:
        self.raster.close()
        if self.mask is not None:
            self.mask.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def open_source(path: Path, options: CubeOptions = NO_OPTIONS) -> CubeSource:
    """Open the part of a cube that is asked for."""
    raster = _open_whole(path, options)
    with ExitStack() as on_failure:
        on_failure.callback(raster.close)
        raster, mask = restrict(raster, options, path)
        source = source_of(str(path), raster, options, mask)
        on_failure.pop_all()
    return source


def source_of(
    label: str, raster: StoredRaster, options: CubeOptions, mask: Masks | None = None
) -> CubeSource:
    """A raster, from a file or in memory, less the bands that it or the options leave out."""
    bad_bands = excluded_bands(label, raster.metadata, raster.band_count, options)
    bands = np.delete(np.arange(raster.band_count), list(bad_bands))
    if not len(bands):
        raise InputError(f"{label}: every band is left out: {reasons_text(bad_bands)}.")
    if bad_bands:
        logger.info("%s: bands left out: %s.", label, reasons_text(bad_bands))
    return CubeSource(
        label=label,
        raster=raster,
        options=options,
        bands=bands,
        bad_bands=bad_bands,
        nodata=declared_nodata(raster, options.nodata),
        mask=mask,
    )


def cube_files(path: Path, options: CubeOptions) -> list[Path]:
    """The `files` of the cube once opened, found without sampling it and without a warning."""
    with unlogged(), closing(_open_whole(path, options)) as raster:
        layers = [open_given_mask(options.mask, options)] if options.mask else []
        layers += open_quality_layers(raster, options, path)
    mask_files = [file for layer in layers for file in layer.raster.files]
    return list(dict.fromkeys([*raster.files, *mask_files]))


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
            excluded = bands_excluded_by_number(str(path), raster.band_count, options)
            metadata = with_sensor(raster, options.sensor, excluded, path)
        elif options.wavelengths:
            metadata = with_wavelengths(metadata, raster.band_count, options.wavelengths, path)
    if isinstance(options.wavelengths, Path):
        files += (options.wavelengths.absolute(),)
    if options.area:
        from unmix_cli.io.vectors import vector_files

        files += tuple(vector_files(options.area))
    return replace(raster, metadata=metadata, files=files)
