"""`unmix-cli extract`."""

import json
from pathlib import Path
from typing import Any

import click

from unmix_cli.catalog import EXTRACTORS
from unmix_cli.catalog.plan import plan_extract
from unmix_cli.cli import options
from unmix_cli.cli.base import Subcommand, is_quiet
from unmix_cli.cli.tables import echo_table
from unmix_cli.cli.types import PATH
from unmix_cli.errors import OptionError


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
@options.at
@options.class_column
@options.as_json
@options.name_with
@options.stack
@options.cube
@options.keep_suspect_bands
@options.seed
@options.jobs
@options.common
@options.method_options(EXTRACTORS)
def command(cube: tuple[Path, ...], output: Path, as_json: bool, **values: Any) -> None:
    """Find the endmembers of CUBE, or of several together, and write them as a spectral library.

    For endmembers that are pixels, it prints their row and column (from 0) and map coordinates.
    """
    from unmix_cli.jobs.extract import ExtractJob, extract_library

    cubes, cube_options = options.take_cubes(cube, values)
    choices = {key: values.pop(key) for key in ("method", "count", "seed", "normalize_brightness")}
    keys = ("keep_suspect_bands", "jobs", "at", "name_with", "class_column")
    others = {key: values.pop(key) for key in keys}
    job = ExtractJob(plan_extract(values, **choices), cube_options, **others)
    if job.at and (job.name_with or job.plan != plan_extract({}, seed=job.plan.seed)):
        raise OptionError(
            "--at says where the endmembers are: leave out -k, --method and --name-with"
        )
    if job.class_column and not (job.at or job.name_with):
        raise OptionError("--class-column is a column of --at or of --name-with: give one of them")
    found = extract_library(cubes, output, job)
    if as_json:
        click.echo(json.dumps(found, indent=2))
    elif not is_quiet():
        endmembers = found["endmembers"]
        echo_table(
            [list(endmembers[0]), *(list(map(_cell, own.values())) for own in endmembers)],
            digits=10,
        )


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return ", ".join(f"{own['name']} ({own['angle_deg']:.1f}°)" for own in value)
    return value
