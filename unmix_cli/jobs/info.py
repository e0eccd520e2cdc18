"""`info`: what the tool understands of a file."""

from pathlib import Path
from typing import Any

from unmix_cli.errors import OptionError
from unmix_cli.io.cubes.description import describe_cube
from unmix_cli.io.cubes.options import CubeOptions
from unmix_cli.io.libraries.formats.table import is_library
from unmix_cli.io.libraries.library import LibraryOptions, describe_library


def describe_file(
    path: Path, cube_options: CubeOptions, library_options: LibraryOptions
) -> dict[str, Any]:
    """A cube's or a library's description, as JSON values."""
    if is_library(path) and cube_options == CubeOptions():  # with any, it is meant as a cube
        return {"kind": "library"} | describe_library(path, library_options)
    description = describe_cube(path, cube_options)
    if library_options != LibraryOptions():
        raise OptionError(f"{path} is a cube, so the library options do not apply")
    return {"kind": "cube"} | description
