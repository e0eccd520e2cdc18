"""`--stack`: several rasters on one grid, read as the bands of one."""

import logging
import re
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.errors import InputError, OptionError, UnmixError, unlogged
from unmix_cli.io.cubes.band_metadata import join_bands
from unmix_cli.io.cubes.formats.table import open_stored
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.libraries.band_labels import band_key
from unmix_cli.scene import Window

logger = logging.getLogger(__name__)

_LABEL = re.compile(r"(?i)(?<![a-z0-9])b(?:and)?_?(\d{1,3}a?)(?![a-z0-9])")


@dataclass(frozen=True, eq=False)
class _StackReader:
    parts: tuple[StoredRaster, ...]
    by_line = False

    @property
    def tile_shape(self) -> tuple[int, int]:
        return max(part.tile_shape for part in self.parts)

    @property
    def probe_shape(self) -> tuple[int, int]:
        return max(part.probe_shape for part in self.parts)

    def read(self, window: Window, bands: Ints) -> Floats:
        planes, first = [], 0
        for part in self.parts:
            own = bands[(bands >= first) & (bands < first + part.band_count)] - first
            planes += [part.read(window, own).T] if len(own) else []
            first += part.band_count
        return np.concatenate(planes, dtype=np.result_type(*(p.dtype for p in self.parts))).T

    def read_mask(self, window: Window) -> Mask:
        return np.all([part.read_mask(window) for part in self.parts if part.read_mask], axis=0)

    def close(self) -> None:
        for part in self.parts:
            part.close()


def open_stack(paths: Sequence[Path]) -> StoredRaster:
    """The files' bands in the order given. A file of one band lends it its label, as `B8A`."""
    with ExitStack() as on_failure:
        parts: list[StoredRaster] = []
        for path in paths:
            parts.append(open_stored(path))
            on_failure.callback(parts[-1].close)
            _check_part(path, parts, paths[0])
        on_failure.pop_all()
    declared = [part.metadata.scale_factor is not None for part in parts]
    if any(declared) and not all(declared):
        message = "%s declares a scale and %s does not, so none is used. Give --scale and --offset."
        logger.warning(message, paths[declared.index(True)], paths[declared.index(False)])
    metadata = join_bands([(part.metadata, k) for part in parts for k in range(part.band_count)])
    names = [name for path, part in zip(paths, parts, strict=True) for name in names_of(path, part)]
    reader = _StackReader(tuple(parts))
    return StoredRaster(
        files=tuple(file for part in parts for file in part.files),
        format="stack",
        interleave="band",
        dtype=np.result_type(*(part.dtype for part in parts)),
        band_count=len(names),
        grid=next((part.grid for part in parts if part.grid.transform), parts[0].grid),
        metadata=replace(metadata, band_names=tuple(names)),
        readers=(reader,),
        read_mask=reader.read_mask if any(part.read_mask for part in parts) else None,
    )


def refuse_lone_bands(paths: Sequence[Path]) -> None:
    """Point to --stack, if several files are given and each holds one band."""
    if len(paths) > 1 and all(map(_has_one_band, paths)):
        raise OptionError(
            f"{paths[0]} and the other files hold one band each. If they are the bands of one "
            "scene, give --stack."
        )


def _has_one_band(path: Path) -> bool:
    with suppress(UnmixError), unlogged(), closing(open_stored(path)) as raster:
        return raster.band_count == 1
    return False  # what is wrong with it is said when its turn comes


def _check_part(path: Path, parts: list[StoredRaster], first: Path) -> None:
    *earlier, part = parts
    if part.lookup or part.row_names:
        raise InputError(f"{path}: is a swath or a table, and cannot be stacked.")
    if any(part.files[0].samefile(other.files[0]) for other in earlier):
        raise InputError(f"{path}: is given twice in the stack.")
    if difference := parts[0].grid.difference(part.grid):
        raise InputError(
            f"{path}: is not on the grid of {first} ({difference}). Leave it out, or bring all "
            "to one grid with gdalwarp or gdalbuildvrt -separate -resolution highest."
        )


def names_of(path: Path, part: StoredRaster) -> Sequence[str]:
    """What a file's bands are called when it is one of several that make up a cube."""
    names = part.metadata.band_names or ("",) * part.band_count
    if part.band_count > 1:
        return names
    if labels := _LABEL.findall(path.stem):
        return [f"B{labels[-1].upper()}"]
    # Software calls the only band of a file `Band 1`, whichever it is.
    return [names[0] if names[0] and band_key(names[0]) != (1, "") else path.stem]
