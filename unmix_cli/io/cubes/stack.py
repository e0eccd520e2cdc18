"""`--stack`: several rasters on one grid, read as the bands of one."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from unmix_cli.errors import InputError, OptionError, UnmixError, unlogged
from unmix_cli.io.cubes.formats.products.files import PlainFile
from unmix_cli.io.cubes.formats.products.hls import is_one_granule, open_hls_stack
from unmix_cli.io.cubes.formats.registry import open_stored
from unmix_cli.io.cubes.joining import joined, names_of
from unmix_cli.io.cubes.stored import StoredRaster

logger = logging.getLogger(__name__)


def open_stack(paths: Sequence[Path]) -> StoredRaster:
    """The files' bands in the order given. A file of one band lends it its label, as `B8A`."""
    if is_one_granule([path.name for path in paths]):
        return open_hls_stack([PlainFile(path, open_stored) for path in paths])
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
    names = [name for path, part in zip(paths, parts, strict=True) for name in names_of(path, part)]
    stack = joined(parts, "stack")
    return replace(stack, metadata=replace(stack.metadata, band_names=tuple(names)))


def refuse_lone_bands(paths: Sequence[Path]) -> None:
    """Point to --stack, if several files are given and each holds one band."""
    names = [path.name for path in paths]
    if len(paths) > 1 and (is_one_granule(names) or all(map(_has_one_band, paths))):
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
