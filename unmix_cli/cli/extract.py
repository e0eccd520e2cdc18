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


@click.command(
    "extract",
    cls=Subcommand,
    short_help="Find a cube's endmembers.",
    example="unmix-cli extract scene.tif -k 4 -o endmembers.csv",
)
@click.argument("cube", type=PATH)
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
@options.as_json
@options.cube
@options.keep_suspect_bands
@options.seed
@options.jobs
@options.common
@options.method_options(EXTRACTORS)
def command(cube: Path, output: Path, as_json: bool, **values: Any) -> None:
    """Find the endmembers of CUBE and write them as a spectral library.

    For endmembers that are pixels, it prints their row and column (from 0) and map coordinates.
    """
    from unmix_cli.jobs.extract import extract_library

    cube_options = options.take_cube_options(values)
    choices = {key: values.pop(key) for key in ("method", "count", "seed", "normalize_brightness")}
    keep_suspect, jobs = values.pop("keep_suspect_bands"), values.pop("jobs")
    found = extract_library(
        cube, output, plan_extract(values, **choices), cube_options, keep_suspect, jobs
    )
    if as_json:
        click.echo(json.dumps(found, indent=2))
    elif not is_quiet():
        endmembers = found["endmembers"]
        echo_table([list(endmembers[0]), *(list(own.values()) for own in endmembers)], digits=10)
