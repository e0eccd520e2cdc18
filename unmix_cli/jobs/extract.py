"""`extract`: a cube in, a spectral library out."""

from pathlib import Path
from typing import Any

from unmix_cli.catalog.plan import ExtractPlan
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError, naming_file
from unmix_cli.extractors.base import Extraction
from unmix_cli.io.cubes.cube import Cube, CubeOptions, open_cube
from unmix_cli.io.libraries.formats.table import is_library
from unmix_cli.io.libraries.library import library_files, write_library
from unmix_cli.jobs import pipeline
from unmix_cli.jobs.outputs import library_on_bands
from unmix_cli.jobs.screening import screen_cube
from unmix_cli.runtime.blas import single_threaded_blas
from unmix_cli.runtime.publish import publishing


def extract_library(
    path: Path,
    output: Path,
    plan: ExtractPlan,
    cube_options: CubeOptions,
    keep_suspect: bool,
    jobs: int | None,
) -> dict[str, Any]:
    """Write the cube's endmembers to `output`, and say how and where they were found."""
    targets = library_files(output)
    with open_cube(path, cube_options) as cube, publishing(output, cube.files) as publication:
        names = [target.name for target in reversed(targets)]
        publication.check(names)
        for header in targets[1:]:
            if header.exists() and not is_library(header):
                raise InputError(
                    f"{header} is a cube's header and would be lost. Choose another -o."
                )
        with single_threaded_blas(), naming_file(path):
            cube = screen_cube(cube, None, keep_suspect)[0]
            extraction = pipeline.extract_endmembers(cube, plan, jobs)
        library = library_on_bands(Endmembers.named(extraction.spectra), cube)
        written = write_library(publication.staging / output.name, library)
        for staged, target in zip(written, targets, strict=True):
            staged.replace(staged.with_name(target.name))
        publication.put(names)
        return {"method": plan.method.name} | describe_extraction(extraction, cube)


def describe_extraction(extraction: Extraction, cube: Cube) -> dict[str, Any]:
    """The extractor's findings, and each pixel endmember's row, column and map coordinates."""
    names = Endmembers.named(extraction.spectra).names
    found: list[dict[str, Any]] = [{"name": name} for name in names]
    for endmember, position in zip(
        found, () if extraction.index is None else extraction.index, strict=False
    ):
        row, col = divmod(int(position), cube.shape[1])
        endmember.update(row=row, column=col)
        if cube.grid.transform is not None:
            a, b, c, d, e, f = cube.grid.transform
            across, down = col + 0.5, row + 0.5
            endmember.update(x=a * across + b * down + c, y=d * across + e * down + f)
    return extraction.details | {"endmembers": found}
