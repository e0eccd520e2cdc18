"""Hand a command one object in the place of a group of its options."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from unmix_cli.io.cubes.options import CubeOptions
    from unmix_cli.io.libraries.library import LibraryOptions
    from unmix_cli.jobs.outputs import RasterFormat

Repeated = tuple[tuple[Any, ...], ...]  # what a repeatable option of ranges gives


def gathered(name: str, build: Callable[..., Any]) -> Callable[[Any], Any]:
    """The options that `build` has as parameters reach the command as its result, under `name`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_group(**values: Any) -> None:
            group = {key: values.pop(key) for key in inspect.signature(build).parameters}
            command(**values, **{name: build(**group)})

        return with_group

    return decorate


def cube_options(
    bbox: tuple[float, float, float, float] | None,
    area: Path | None,
    sensor: str | None,
    wavelengths: Path | tuple[float, ...] | None,
    scale: float | None,
    offset: float | None,
    nodata: float | None,
    mask: Path | None,
    mask_values: Repeated,
    keep_clouds: bool,
    exclude_bands: Repeated,
    exclude_wavelengths: Repeated,
) -> "CubeOptions":
    from unmix_cli.io.cubes.options import CubeOptions

    return CubeOptions(
        bbox=bbox,
        area=area,
        sensor=sensor,
        wavelengths=wavelengths,
        scale=scale,
        offset=offset,
        nodata=nodata,
        mask=mask,
        mask_values=sum(mask_values, ()),
        keep_clouds=keep_clouds,
        exclude_bands=sum(exclude_bands, ()),
        exclude_wavelengths=sum(exclude_wavelengths, ()),
    )


def library_options(
    library_scale: float | None, select: tuple[str, ...], class_column: str | None
) -> "LibraryOptions":
    from unmix_cli.io.libraries.library import LibraryOptions

    return LibraryOptions(library_scale, select, class_column)


def raster_format(
    raster_format: str, creation_options: Sequence[tuple[str, str]]
) -> "RasterFormat":
    from unmix_cli.jobs.outputs import RasterFormat

    return RasterFormat(raster_format, {name.upper(): value for name, value in creation_options})


def as_one_stack(
    paths: Sequence[Path], options: "CubeOptions"
) -> tuple[Sequence[Path], "CubeOptions"]:
    """Under --stack, the first file names the only cube, and the options list all its files."""
    return paths[:1], replace(options, stack=tuple(paths))
