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


@click.command(
    "unmix",
    cls=Subcommand,
    short_help="Map abundances and nonlinearity in cubes.",
    example="unmix-cli unmix scene.tif -e library.sli --class-column class -o maps --report",
)
@options.files("cubes", "CUBE...")
@options.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="DIR",
    help="The result folder, with {name} in a batch.",
)
@options.endmembers
@options.class_column
@options.at
@options.count
@options.option(
    "--model",
    type=options.choice_of(MODELS),
    metavar="NAME",
    help=f"{', '.join(names_in(MODELS))}.  "
    f"[default: {CLASS_MODEL} for a library with classes, else {DEFAULT_MODEL}]",
)
@options.option(
    "--reference",
    type=PATH,
    metavar="FILE",
    help="Correct the maps with known fractions: a raster, points, polygons or a table.",
)
@options.option(
    "--save-classes/--no-save-classes",
    default=False,
    help="Also map the most abundant material.",
)
@options.option(
    "--save-areas/--no-save-areas",
    default=False,
    help="Also list each material's hectares.",
)
@options.report
@options.stack
@options.cube
@options.keep_suspect_bands
@options.library
@options.name_with
@options.option("--solver", metavar="NAME", heading="Method", help=_solver_help())
@options.option(
    "--extractor",
    type=options.choice_of(EXTRACTORS),
    heading="Method",
    help="How to find endmembers without -e.  [default: the model's, mostly auto]",
)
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
    cubes: Sequence[Path], output: Path, libraries: tuple[Path, ...], **values: Any
) -> None:
    """Unmix each CUBE (a raster, a product or a table of spectra) into maps."""
    from unmix_cli.io.libraries.library import LibraryOptions
    from unmix_cli.jobs.batch import unmix_cubes
    from unmix_cli.jobs.request import UnmixJob
    from unmix_cli.jobs.summaries import Summaries

    (cubes, cube), library = options.take_cubes(cubes, values), options.take_library_options(values)
    at, name_with = values.pop("at"), values.pop("name_with")
    if sum(map(bool, (libraries, at, name_with))) > 1:
        raise OptionError("give one of -e, --at and --name-with: each says what the endmembers are")
    used = LibraryOptions(None, library.select if name_with else (), library.class_column)
    if not libraries and library != (used if at or name_with else LibraryOptions()):
        raise OptionError("--select, --library-scale and --class-column need a library: give -e")
    summaries = Summaries(values.pop("save_classes"), values.pop("save_areas"))
    raster = options.take_raster_format(values)
    jobs, scheduler = values.pop("jobs"), values.pop("scheduler")
    switches = {key: values.pop(key) for key in ("report", "skip_existing", "keep_suspect_bands")}
    reference = values.pop("reference")
    choices = {key: values.pop(key) for key in ("model", "solver", "extractor", "count", "seed")}
    plan = plan_unmix(values, has_library=bool(libraries or at), **choices)
    job = UnmixJob(
        plan,
        libraries,
        cube,
        library,
        raster,
        summaries,
        at,
        name_with,
        reference=reference,
        progress=not is_quiet(),
        **switches,
    )
    unmix_cubes(cubes, str(output), job, jobs, scheduler)
