"""Rerun the experiments and print their tables."""

import logging
from pathlib import Path

import click

from benchmarks.accuracy import (
    blind,
    cover,
    lqip,
    naming,
    partial,
    ppnmm,
    real,
    references,
    rnmf,
    scattering,
    targets,
    undu,
)
from benchmarks.datasets import Data

EXPERIMENTS = {
    "cover": cover.run,
    "references": references.run,
    "scattering": scattering.run,
    "blind": blind.run,
    "partial": partial.run,
    "targets": targets.run,
    "ppnmm": ppnmm.run,
    "rnmf": rnmf.run,
    "extractors": rnmf.run_extractors,
    "undu": undu.run,
    "lqip": lqip.run,
    "naming": naming.run,
    "real": real.run,
}


@click.command()
@click.argument(
    "data", type=click.Path(exists=True, file_okay=False, path_type=Path), required=False
)
@click.option("--only", type=click.Choice(list(EXPERIMENTS)), multiple=True, help="Repeatable.")
@click.option(
    "--seeds", type=click.IntRange(1), default=10, show_default=True, help="Scenes per figure."
)
def main(data: Path | None, only: tuple[str, ...], seeds: int) -> None:
    """Rerun the four papers' experiments. DATA holds their spectra and the real scenes.

    Without it, the built-in spectra stand in and the real scenes are skipped.
    """
    logging.getLogger("unmix_cli").setLevel(logging.ERROR)
    for name in only or EXPERIMENTS:
        EXPERIMENTS[name](Data(data), seeds)


if __name__ == "__main__":
    main()
