"""`unmix-cli extract`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from unmix_cli.catalog import EXTRACTORS
from unmix_cli.catalog.plan import plan_extract
from unmix_cli.cli import options
from unmix_cli.cli.base import Subcommand, is_quiet
from unmix_cli.cli.tables import echo_table
from unmix_cli.cli.types import PATH
from unmix_cli.errors import OptionError

if TYPE_CHECKING:
    from unmix_cli.jobs.extract import ExtractJob


@click.command(
    "extract",
    cls=Subcommand,
    short_help="Find a cube's endmembers.",
    example="unmix-cli extract scene.tif -k 4 -o endmembers.csv",
)
@options.files("cube", "CUBE...")
@options.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="LIBRARY",
    help="The library to write: .csv or .sli.",
)
@options.count
@options.option(
    "--method",
    type=options.choice_of(EXTRACTORS),
    default="auto",
    show_default=True,
    help="The extractor; auto picks one from the data and says why.",
)
@options.option(
    "--normalize-brightness/--no-normalize-brightness",
    default=False,
    help="Find endmembers for use with `unmix --normalize-brightness`.",
)
@options.option(
    "-e",
    "--endmembers",
    "libraries",
    type=PATH,
    multiple=True,
    metavar="LIBRARY",
    help="Keep this library's materials, and find those that it lacks. Repeatable.",
)
@options.at
@options.class_column
@options.option(
    "--report/--no-report",
    default=False,
    help="Also write a page beside the library, with each spectrum and where it lies; needs the "
    "`plot` extra.",
)
@options.as_json
@options.library
@options.name_with
@options.stack
@options.cube
@options.keep_suspect_bands
@options.seed
@options.jobs
@options.common
@options.method_options(EXTRACTORS)
def command(
    cube: tuple[Path, ...], output: Path, libraries: tuple[Path, ...], as_json: bool, **values: Any
) -> None:
    """Find the endmembers of CUBE, or of several together, and write them as a spectral library.

    With -e, or with --at and -k, the given materials are kept and those that they lack are added.
    For endmembers that are pixels, it prints their row and column (from 0) and map coordinates.
    """
    from unmix_cli.jobs.extract import ExtractJob, extract_library

    cubes, cube_options = options.take_cubes(cube, values)
    library_options = options.take_library_options(values)
    choices = {key: values.pop(key) for key in ("method", "count", "seed", "normalize_brightness")}
    keys = ("keep_suspect_bands", "jobs", "at", "name_with", "report")
    others = {key: values.pop(key) for key in keys}
    count = choices["count"]
    if count == "auto" and options.is_from_config("count"):
        count = None  # it only spells out the default, and asks for nothing beyond --at
    if count is not None:
        options.refuse_stored_count("at")
    job = ExtractJob(
        plan_extract(values, **choices),
        cube_options,
        libraries=libraries,
        library_options=library_options,
        adds_to_places=count is not None,
        **others,
    )
    _check_sources(job)
    found = extract_library(cubes, output, job)
    if as_json:
        click.echo(json.dumps(found, indent=2))
    elif not is_quiet():
        entries = found["endmembers"]
        keys = tuple(max(entries, key=len))
        rows = [[_cell(entry.get(key, "")) for key in keys] for entry in entries]
        echo_table([list(keys), *rows], digits=10)


def _check_sources(job: "ExtractJob") -> None:
    """Refuse options that say in two ways what the endmembers are, or that nothing would use."""
    if sum(map(bool, (job.libraries, job.at, job.name_with))) > 1:
        raise OptionError("give one of -e, --at and --name-with: each says what the endmembers are")
    if not job.searches and job.plan != plan_extract({}, seed=job.plan.seed):
        raise OptionError(
            "--at says where the endmembers are: leave out --method and its options, or add -k to "
            "extract more."
        )
    library = job.library_options
    if (library.select or library.scale is not None) and not job.libraries:
        raise OptionError("--select and --library-scale need a library: give -e")
    if library.class_column and not (job.libraries or job.at or job.name_with):
        raise OptionError("--class-column is a column of -e, --at or --name-with: give one of them")


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return ", ".join(f"{near['name']} ({near['angle_deg']:.1f}°)" for near in value)
    return value
