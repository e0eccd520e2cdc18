"""`unmix-cli simulate`."""

from pathlib import Path
from typing import Any

import click

from unmix_cli.catalog.plan import BUILTIN_COUNT, DEFAULT_MODEL, plan_simulate
from unmix_cli.catalog.simulation import SIMULATIONS
from unmix_cli.cli import options
from unmix_cli.cli.base import Subcommand, is_quiet
from unmix_cli.cli.types import PATH, Size


@click.command(
    "simulate",
    cls=Subcommand,
    short_help="Make a scene with known truth.",
    example="unmix-cli simulate -o scene --model gbm --size 100x100 --snr 40",
)
@options.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="DIR",
    help="The folder for the cube and truth/.",
)
@options.option(
    "--model",
    type=options.choice_of(SIMULATIONS),
    default=DEFAULT_MODEL,
    show_default=True,
    help="The mixing model: undu gives adjacency, ip and lqip intraclass variability.",
)
@options.endmembers
@options.option(
    "-k",
    "--count",
    type=int,
    help="Use the library's first N materials.  "
    f"[default: all, or {BUILTIN_COUNT} of the built-in ones]",
)
@options.option("--size", type=Size(), default="64x64", show_default=True, help="Size in pixels.")
@options.method_options(SIMULATIONS)
@options.class_column
@options.library
@options.raster
@options.seed
@options.jobs
@options.common
def command(output: Path, libraries: tuple[Path, ...], jobs: int | None, **values: Any) -> None:
    """Write DIR/cube.tif and DIR/truth/, from a library or from the built-in spectra.

    The truth is laid out as a result, and both are complete once it holds run.json.
    """
    from unmix_cli.jobs.simulate import simulate_scene

    library, raster = options.take_library_options(values), options.take_raster_format(values)
    choices = {key: values.pop(key) for key in ("model", "count", "seed")}
    shape = values.pop("size")
    plan = plan_simulate(
        values, has_library=bool(libraries or library.select), shape=shape, **choices
    )
    simulate_scene(output, plan, libraries, library, raster, jobs, progress=not is_quiet())
