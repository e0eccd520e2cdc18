"""`extract`: cubes in, a spectral library out."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path

from unmix_cli.catalog.plan import ExtractPlan
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError, naming_file
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.cubes.mask_checks import read_and_judge_masks
from unmix_cli.io.cubes.opening import read_and_judge_sample
from unmix_cli.io.cubes.options import NO_OPTIONS, CubeOptions
from unmix_cli.io.cubes.sampling import SampleRequest
from unmix_cli.io.cubes.series import Series, on_shared_bands
from unmix_cli.io.cubes.source import CubeSource, open_source
from unmix_cli.io.cubes.stack import refuse_lone_bands
from unmix_cli.io.libraries.formats.table import is_library
from unmix_cli.io.libraries.library import (
    Library,
    LibraryOptions,
    library_files,
    write_library,
)
from unmix_cli.io.vectors import vector_files
from unmix_cli.jobs.fitting import extract_endmembers
from unmix_cli.jobs.naming import Findings, describe_extraction, read_namer
from unmix_cli.jobs.outputs import library_on_bands
from unmix_cli.jobs.places import Places, read_spectra_at
from unmix_cli.jobs.screening import without_suspect_bands
from unmix_cli.runtime.blas import single_threaded_blas
from unmix_cli.runtime.publish import publishing
from unmix_cli.runtime.workers import Threads
from unmix_cli.sample import SAMPLE_PIXELS
from unmix_cli.scene import passes_through

_FEWEST_PIXELS = 500  # sampled from each of many cubes: enough to judge its scale and its bands


@dataclass(frozen=True)
class ExtractJob:
    """How to find endmembers: by the `plan`, or `at` the features of a vector file."""

    plan: ExtractPlan
    cube_options: CubeOptions = NO_OPTIONS
    keep_suspect_bands: bool = False
    jobs: int | None = None
    at: Path | None = None
    name_with: Path | None = None
    class_column: str | None = None


def extract_library(paths: Sequence[Path], output: Path, job: ExtractJob) -> Findings:
    """Write the cubes' endmembers to `output`, and say how and where they were found."""
    targets = library_files(output)
    refuse_lone_bands(paths)
    namer = read_namer(job.name_with, LibraryOptions(None, (), job.class_column))
    with ExitStack() as stack:
        sources = [stack.enter_context(open_source(path, job.cube_options)) for path in paths]
        inputs = [file for source in sources for file in source.files]
        inputs += namer.files if namer else ()
        inputs += vector_files(job.at) if job.at else []
        publication = stack.enter_context(publishing(output, inputs))
        names = [target.name for target in reversed(targets)]
        publication.check(names)
        for header in targets[1:]:
            if header.exists() and not is_library(header):
                raise InputError(
                    f"{header} is a cube's header and would be lost. Choose another -o."
                )
        with naming_file(paths[0]) if len(paths) == 1 else nullcontext():
            cube, endmembers, findings = find_endmembers(sources, job, namer)
        library = library_on_bands(endmembers, cube)
        written = write_library(publication.staging / output.name, library)
        for staged, target in zip(written, targets, strict=True):
            staged.replace(staged.with_name(target.name))
        publication.put(names)
        return findings


def find_endmembers(
    sources: Sequence[CubeSource], job: ExtractJob, namer: Library | None = None
) -> tuple[Cube, Endmembers, Findings]:
    """Sample, screen and extract, for files and arrays alike.

    Returns:
        The first cube on the bands that were used, the endmembers, and how they were found.
    """
    with single_threaded_blas(), passes_through(Threads(job.jobs).map):
        requests = _sample_requests(sources, job)
        cubes = on_shared_bands(list(map(read_and_judge_sample, sources, requests)))
        for cube in cubes:
            read_and_judge_masks(cube, allows_empty=len(cubes) > 1)
        screened = (without_suspect_bands(cube, None, job.keep_suspect_bands) for cube in cubes)
        cubes = on_shared_bands([cube for cube, _ in screened])
        if job.at:
            endmembers, found = read_spectra_at(Places.read(job.at, job.class_column), cubes)
            return cubes[0], endmembers, {"method": "at", "endmembers": found}
        scene = Series(cubes) if len(cubes) > 1 else cubes[0]
        extraction = extract_endmembers(scene, job.plan)
    endmembers, findings = describe_extraction(extraction, scene, namer)
    return cubes[0], endmembers, {"method": job.plan.method.name} | findings


def _sample_requests(sources: Sequence[CubeSource], job: ExtractJob) -> list[SampleRequest]:
    """Each cube gives twice its share of one sample, which allows for nodata and bounds memory."""
    areas = [math.prod(source.raster.grid.shape) for source in sources]
    shares = [2 * SAMPLE_PIXELS * area // sum(areas) for area in areas]
    sizes = [min(max(share, _FEWEST_PIXELS), SAMPLE_PIXELS) for share in shares]
    is_blind = job.at is None
    return [SampleRequest(job.plan.seed, is_blind, is_blind, size) for size in sizes]
