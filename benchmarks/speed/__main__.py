"""Run the speed benchmarks and print their tables."""

import compileall
import tempfile
from pathlib import Path

import click

import unmix_cli
from benchmarks.datasets import Data
from benchmarks.speed import (
    classes,
    delivered,
    places,
    processes,
    real,
    references,
    sentinel,
    solvers,
    targets,
)

ON_FILES = {
    "delivered": delivered.hyperspectral,
    "tenfold": delivered.tenfold,
    "multispectral": delivered.multispectral,
    "orfeo": real.beside_orfeo,
    "default": real.free_brightness,
    "envi": real.envi_readers,
    "workers": real.workers,
    "nnls": real.beside_nnls,
    "classes": classes.beside_mesma,
    "mtmf": targets.beside_spectral_python,
    "references": references.run,
    "emit": places.emit,
    "sentinel": sentinel.tile,
    "box": places.box,
    "layouts": processes.layouts,
    "growth": processes.growth,
    "blind": processes.blind_models,
    "start-up": processes.start_up,
}
IN_MEMORY = {
    "fcls": solvers.beside_fcls_peers,
    "scipy": solvers.beside_scipy,
    "bayes": solvers.sampler,
    "rnmf": solvers.rnmf_solvers,
}
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command()
@click.argument("data", type=_FOLDER, required=False)
@click.option(
    "--only", type=click.Choice([*ON_FILES, *IN_MEMORY]), multiple=True, help="Repeatable."
)
@click.option("--side", default=1000, show_default=True, help="Rows and columns of the cubes.")
@click.option(
    "--repeats", default=3, show_default=True, help="Runs of each rival; the best counts."
)
@click.option("--scratch", type=_FOLDER, help="Keep the cubes (22 GB) here, and reuse them.")
def main(
    data: Path | None, only: tuple[str, ...], side: int, repeats: int, scratch: Path | None
) -> None:
    """Benchmark unmix-cli beside its peers. DATA, if given, holds the real scenes."""
    compileall.compile_dir(Path(unmix_cli.__file__).parent, quiet=1)  # as pip does on installing
    with tempfile.TemporaryDirectory() as temporary:
        bench = processes.Bench(scratch or Path(temporary), side, repeats, Data(data))
        for name in only or [*ON_FILES, *IN_MEMORY]:
            if name in ON_FILES:
                ON_FILES[name](bench)
            else:
                IN_MEMORY[name](Data(data), repeats)


if __name__ == "__main__":
    main()
