"""`info`: what the tool understands of a file."""

from pathlib import Path
from typing import Any

from unmix_cli.errors import OptionError
from unmix_cli.io.cubes.description import describe_cube
from unmix_cli.io.cubes.formats.registry import is_meant_as_raster
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.libraries.folders import spectrum_files
from unmix_cli.io.libraries.formats.registry import is_library
from unmix_cli.io.libraries.library import LibraryOptions, describe_library


def describe_file(
    path: Path, cube_options: CubeOptions, library_options: LibraryOptions
) -> dict[str, Any]:
    """A cube's or a library's description, as JSON values."""
    is_cube = cube_options != CubeOptions() or is_meant_as_raster(path)
    if not is_cube and (spectrum_files(path) if path.is_dir() else is_library(path)):
        return {"kind": "library"} | describe_library(path, library_options)
    description = describe_cube(path, cube_options)
    if library_options != LibraryOptions():
        raise OptionError(f"{path} is a cube, so the library options do not apply")
    return {"kind": "cube"} | description
