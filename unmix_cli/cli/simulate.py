"""`unmix-cli simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from unmix_cli.catalog.plan import BUILTIN_COUNT, DEFAULT_MODEL, plan_simulate
from unmix_cli.catalog.simulation import SIMULATIONS
from unmix_cli.cli import options
from unmix_cli.cli.base import Subcommand, is_quiet
from unmix_cli.cli.types import PATH, Size

if TYPE_CHECKING:
    from unmix_cli.io.libraries.library import LibraryOptions
    from unmix_cli.jobs.outputs import RasterFormat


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
@options.endmembers(help="The spectra to mix. Without any, the built-in ones are used. Repeatable.")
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
def command(
    output: Path,
    model: str,
    libraries: tuple[Path, ...],
    count: int | None,
    size: tuple[int, int],
    library_options: "LibraryOptions",
    raster: "RasterFormat",
    seed: int,
    jobs: int | None,
    **scene_options: Any,
) -> None:
    """Write DIR/cube.tif and DIR/truth/, from a library or from the built-in spectra.

    truth/ holds the true maps, under the names that unmix gives its own. truth/run.json is written
    last.
    """
    from unmix_cli.jobs.simulate import simulate_scene

    has_library = bool(libraries or library_options.select)
    plan = plan_simulate(
        scene_options, has_library=has_library, shape=size, model=model, count=count, seed=seed
    )
    simulate_scene(output, plan, libraries, library_options, raster, jobs, progress=not is_quiet())
