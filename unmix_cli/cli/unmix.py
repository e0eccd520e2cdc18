"""`unmix-cli unmix`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from unmix_cli.catalog import EXTRACTORS, MODELS
from unmix_cli.catalog.plan import CLASS_MODEL, DEFAULT_MODEL, names_in, plan_unmix
from unmix_cli.cli import options
from unmix_cli.cli.base import Subcommand, is_quiet
from unmix_cli.cli.types import PATH
from unmix_cli.errors import OptionError


def _solver_help() -> str:
    models: dict[str, list[str]] = {}
    for name in names_in(MODELS):
        solvers = [row.solver for row in MODELS if row.name == name]
        if len(solvers) > 1:
            models.setdefault(", ".join(solvers), []).append(name)
    lists = " ".join(f"{', '.join(names)}: {solvers}." for solvers, names in models.items())
    return f"The first of each model's is its default. {lists}"


def _at_least_one(
    ctx: click.Context, own: click.Parameter, cubes: Sequence[Path]
) -> Sequence[Path]:
    """The cubes typed, else the config file's, which click 8.2 does not look up by itself."""
    cubes = cubes or own.type_cast_value(ctx, (ctx.default_map or {}).get("cubes", ()))
    if not (cubes or ctx.resilient_parsing):
        raise click.MissingParameter(ctx=ctx, param=own)
    return cubes


@click.command(
    "unmix",
    cls=Subcommand,
    short_help="Map abundances and nonlinearity in cubes.",
    example="unmix-cli unmix scene.tif -e library.sli --class-column class -o maps --report",
)
@click.argument("cubes", metavar="CUBE...", nargs=-1, type=PATH, callback=_at_least_one)
@options.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="DIR",
    help="The result folder. With several cubes it must contain {name}.",
)
@options.endmembers
@options.count
@options.option(
    "--model",
    type=options.choice_of(MODELS),
    help="The model; auto chooses one from the data.  "
    f"[default: {CLASS_MODEL} for a library with classes, else {DEFAULT_MODEL}]",
)
@options.option("--solver", metavar="NAME", help=_solver_help())
@options.option(
    "--extractor",
    type=options.choice_of(EXTRACTORS),
    help="How to find endmembers without -e.  [default: the model's, mostly auto]",
)
@options.report
@options.cube
@options.keep_suspect_bands
@options.library
@options.raster
@options.seed
@options.jobs
@options.running(
    "--scheduler",
    metavar="ADDRESS",
    help="Send blocks to this Dask scheduler; needs the `cluster` extra.",
)
@options.running(
    "--skip-existing/--no-skip-existing",
    default=False,
    help="Skip a cube whose inputs, options and outputs are unchanged.",
)
@options.common
@options.method_options(MODELS, EXTRACTORS)
def command(
    cubes: tuple[Path, ...], output: Path, libraries: tuple[Path, ...], **values: Any
) -> None:
    """Unmix each CUBE (ENVI or GeoTIFF) into maps of abundance, nonlinearity and residual.

    Without -e, the endmembers are extracted from the cube. The result is complete once DIR holds
    run.json.
    """
    from unmix_cli.io.libraries.library import LibraryOptions
    from unmix_cli.jobs.batch import unmix_cubes
    from unmix_cli.jobs.unmix import UnmixJob

    cube, library = options.take_cube_options(values), options.take_library_options(values)
    if not libraries and library != LibraryOptions():
        raise OptionError("--select, --library-scale and --class-column need a library: give -e")
    raster = options.take_raster_format(values)
    jobs, scheduler = values.pop("jobs"), values.pop("scheduler")
    switches = {key: values.pop(key) for key in ("report", "skip_existing", "keep_suspect_bands")}
    choices = {key: values.pop(key) for key in ("model", "solver", "extractor", "count", "seed")}
    plan = plan_unmix(values, has_library=bool(libraries), **choices)
    job = UnmixJob(plan, libraries, cube, library, raster, progress=not is_quiet(), **switches)
    unmix_cubes(cubes, str(output), job, jobs, scheduler)
