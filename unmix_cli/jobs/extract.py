"""`extract`: cubes in, a spectral library out."""

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.catalog.plan import ExtractPlan
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError, naming_file
from unmix_cli.extractors.base import Extraction
from unmix_cli.io.cubes.cube import Cube, CubeOptions, open_cube
from unmix_cli.io.cubes.series import Series, on_shared_bands
from unmix_cli.io.cubes.stack import refuse_lone_bands
from unmix_cli.io.libraries.formats.table import is_library
from unmix_cli.io.libraries.library import (
    Library,
    LibraryOptions,
    library_files,
    write_library,
)
from unmix_cli.io.vectors import vector_files
from unmix_cli.jobs import pipeline
from unmix_cli.jobs.naming import name_endmembers, read_namer
from unmix_cli.jobs.outputs import library_on_bands
from unmix_cli.jobs.places import Places, spectra_at
from unmix_cli.jobs.screening import screen_cube
from unmix_cli.runtime.blas import single_threaded_blas
from unmix_cli.runtime.publish import publishing

Findings = dict[str, Any]


@dataclass(frozen=True)
class ExtractJob:
    """How to find endmembers: by the `plan`, or `at` the features of a vector file."""

    plan: ExtractPlan
    cube_options: CubeOptions
    keep_suspect_bands: bool
    jobs: int | None
    at: Path | None
    name_with: Path | None
    class_column: str | None


def extract_library(paths: Sequence[Path], output: Path, job: ExtractJob) -> Findings:
    """Write the cubes' endmembers to `output`, and say how and where they were found."""
    targets = library_files(output)
    refuse_lone_bands(paths)
    namer = read_namer(job.name_with, LibraryOptions(None, (), job.class_column))
    with ExitStack() as stack:
        cubes = [stack.enter_context(open_cube(path, job.cube_options)) for path in paths]
        inputs = [file for cube in cubes for file in cube.files] + list(
            namer.files if namer else ()
        )
        inputs += vector_files(job.at) if job.at else []
        publication = stack.enter_context(publishing(output, inputs))
        names = [target.name for target in reversed(targets)]
        publication.check(names)
        for header in targets[1:]:
            if header.exists() and not is_library(header):
                raise InputError(
                    f"{header} is a cube's header and would be lost. Choose another -o."
                )
        with single_threaded_blas():
            cubes = on_shared_bands([_screened(cube, job) for cube in on_shared_bands(cubes)])
            if job.at:
                endmembers, found = spectra_at(Places.read(job.at, job.class_column), cubes)
                findings: Findings = {"method": "at", "endmembers": found}
            else:
                scene = Series(cubes) if len(cubes) > 1 else cubes[0]
                with naming_file(paths[0]) if len(paths) == 1 else nullcontext():
                    extraction = pipeline.extract_endmembers(scene, job.plan, job.jobs)
                endmembers, findings = describe_extraction(extraction, scene, namer)
                findings = {"method": job.plan.method.name} | findings
        library = library_on_bands(endmembers, cubes[0])
        written = write_library(publication.staging / output.name, library)
        for staged, target in zip(written, targets, strict=True):
            staged.replace(staged.with_name(target.name))
        publication.put(names)
        return findings


def describe_extraction(
    extraction: Extraction, scene: Cube | Series, namer: Library | None
) -> tuple[Endmembers, Findings]:
    """The endmembers with their names; and the extractor's findings, with where pixels lie."""
    first = scene.cubes[0] if isinstance(scene, Series) else scene
    found = name_endmembers(extraction.spectra, namer, first)
    for k, position in enumerate([] if extraction.index is None else extraction.index.tolist()):
        cube, position = scene.locate(position) if isinstance(scene, Series) else (scene, position)
        origin = {} if cube is scene else {"cube": str(cube.path)}
        found[k] = {"name": found[k]["name"]} | origin | _place(cube, position) | found[k]
    named = Endmembers.named(extraction.spectra, [own["name"] for own in found])
    return named, extraction.details | {"endmembers": found}


def _screened(cube: Cube, job: ExtractJob) -> Cube:
    with naming_file(cube.path):
        return screen_cube(cube, None, job.keep_suspect_bands)[0]


def _place(cube: Cube, position: int) -> Findings:
    """A pixel's row and column on the grid of the maps, and its coordinates or name."""
    lookup, names = cube.raster.lookup, cube.raster.row_names
    row, col = lookup.cell_of(position) if lookup else divmod(position, cube.shape[1])
    place: Findings = {"row": row, "column": col}
    if cube.map_grid.transform is not None:
        place["x"], place["y"] = cube.map_grid.to_map(np.array([col, row]) + 0.5).tolist()
    return place | ({"spectrum": names[row]} if names else {})
