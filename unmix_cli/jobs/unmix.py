"""`unmix`: a cube in, a result folder out."""

import logging
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from unmix_cli.errors import InputError, naming_file, unlogged
from unmix_cli.io.cubes.cube import Cube, cube_files, open_cube
from unmix_cli.io.libraries.library import Library, write_library
from unmix_cli.io.libraries.matching import match_library
from unmix_cli.io.results.folder import ENDMEMBERS, RECORD, REPORT, Record, open_result, read_record
from unmix_cli.jobs import pipeline
from unmix_cli.jobs.forecast import warn_if_long
from unmix_cli.jobs.outputs import library_on_bands, open_writers
from unmix_cli.jobs.places import Places, spectra_at
from unmix_cli.jobs.request import SharedInputs, UnmixJob, describe_request
from unmix_cli.jobs.review import Levels, review
from unmix_cli.jobs.screening import screen_cube, warn_of_offset
from unmix_cli.jobs.summaries import Summaries
from unmix_cli.jobs.windows import WindowTask
from unmix_cli.runtime.blas import single_threaded_blas
from unmix_cli.runtime.progress import with_progress
from unmix_cli.runtime.publish import clear_debris, publishing
from unmix_cli.runtime.recording import is_up_to_date, publish_result, taking_notes
from unmix_cli.runtime.workers import Workers
from unmix_cli.scene import plan_windows
from unmix_cli.solvers.base import Unmixer

log = logging.getLogger(__name__)


def unmix_cube(
    path: Path, folder: Path, job: UnmixJob, shared: SharedInputs, workers: Workers
) -> bool:
    """Unmix one cube into `folder`. False if it was up to date, and so was skipped."""
    earlier = read_record(folder)  # refuses another program's run.json, before any work
    if job.skip_existing and earlier:
        wanted = describe_request(path, cube_files(path, job.cube_options), job, shared)
        if is_up_to_date(folder, earlier, wanted):
            clear_debris(folder / RECORD)
            log.info("%s is up to date", folder)
            return False
    with (
        taking_notes(shared.warnings) as notes,
        open_cube(path, job.cube_options) as cube,
        publishing(folder / RECORD, cube.files, shared.protected) as publication,
        single_threaded_blas(),
    ):
        raster, request = job.raster.for_cube(cube), describe_request(path, cube.files, job, shared)
        publication.check([ENDMEMBERS, *raster.files(["abundance", "residual"])])
        library = _library_at(shared.places, cube, job) if shared.places else shared.library
        plan, endmembers, extraction, findings = job.plan, None, None, None
        normalised = plan.options.get("normalize_brightness", False)
        if library:
            cube, endmembers = match_library(library, cube, normalised, plan.method.by_class)
        offered = cube.bands
        cube, endmembers, few = screen_cube(cube, endmembers, job.keep_suspect_bands)
        if endmembers and not normalised:
            warn_of_offset(cube, endmembers, few)
        notes.lap("open")
        with naming_file(path):
            if endmembers is None:
                from unmix_cli.jobs.extract import describe_extraction

                extraction = pipeline.extract_for(cube, plan, workers.size)
                endmembers, findings = describe_extraction(extraction, cube, shared.namer)
            unmixer = pipeline.fit(cube, endmembers, plan, workers.size, extraction)
            if unmixer.offsets and cube.raster.row_names:
                raise InputError(f"is a table, and --model {plan.method.name} needs neighbours.")
            warn_if_long(cube, unmixer, workers.size)
            notes.lap("fit")
            names = [*raster.files(unmixer.layout), ENDMEMBERS, *job.summaries.files(raster)]
            names += [REPORT] * job.report
            publication.check(names)
            task = WindowTask(cube.as_stored(), unmixer, levels=Levels.of(few))
            counts, doubts = _write_maps(cube, task, publication.staging, job, workers)
            checks = review(counts, doubts, unmixer)
        if cube.raster.row_names and counts["masked"]:
            message = "%s: %d spectra lack a value in a band in use, and their rows are empty."
            log.warning(message, path, counts["masked"])
        record = _describe(unmixer, cube, library) | request
        record["pixels"] = dict(counts)
        suspect = sorted(set(offered.tolist()) - set(cube.bands.tolist()))
        record["checks"] = {"suspect_bands": [band + 1 for band in suspect]} | checks
        if findings is not None:
            record["extraction"] = findings
        if job.summaries != Summaries():
            with open_result(publication.staging, record) as result:
                job.summaries.write(result, raster)
        notes.lap("apply")
        if job.report:
            from unmix_cli.report import write_report

            with open_result(publication.staging, record | notes.as_record()) as result:
                write_report(publication.staging / REPORT, result, cube.on_map())
            notes.lap("report")
        publish_result(publication, names, record, notes)
    log.info("wrote %s: %d pixels, model %s", folder, counts["valid"], record["model"])
    return True


def _library_at(places: Places, cube: Cube, job: UnmixJob) -> Library:
    """The cube's spectra at the features, also at those beyond the part that is unmixed."""
    options = replace(job.cube_options, bbox=None, area=None)
    with ExitStack() as stack:
        if options != job.cube_options:
            with unlogged():
                cube = stack.enter_context(open_cube(cube.path, options))
        endmembers = spectra_at(places, [cube])[0]
        library = library_on_bands(endmembers, cube)
    return replace(
        library, files=(places.features.path,), scale=cube.scale, scale_source=cube.scale_source
    )


def _write_maps(
    cube: Cube, task: WindowTask, folder: Path, job: UnmixJob, workers: Workers
) -> tuple[Counter[str], Counter[str]]:
    """Write the maps and the endmembers, and return the counts and the doubts of all windows."""
    unmixer = task.unmixer
    used = library_on_bands(unmixer.endmembers, cube)
    write_library(folder / ENDMEMBERS, used)
    windows = plan_windows(cube, unmixer.block_pixels)
    counts, doubts = Counter[str](), Counter[str]()
    with (
        open_writers(folder, unmixer.layout, cube.grid, used, job.raster, cube.raster) as writers,
        closing(workers.map(task, windows, cube.files)) as results,
    ):
        for solved in with_progress(results, len(windows), cube.path.name, job.progress):
            counts.update(solved.counts)
            doubts.update(solved.doubts)
            for name, values in solved.maps.items():
                writers[name].write(solved.window, values)
    return counts, doubts


def _describe(unmixer: Unmixer, cube: Cube, library: Library | None) -> Record:
    sources = {"cube": cube, "library": library}
    return {
        "model": unmixer.details["model"],
        "solver": unmixer.details["solver"],
        "materials": list(unmixer.endmembers.materials),
        "scales": {
            name: {"value": source.scale, "source": source.scale_source}
            for name, source in sources.items()
            if source is not None
        },
        "offset": cube.calibration.offset,
        "bands_used": (cube.bands + 1).tolist(),
        "fit": unmixer.details,
    }
