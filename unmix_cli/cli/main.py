"""The `unmix-cli` program."""

import atexit
import gc
import io
import os
import sys

import click

from unmix_cli import __version__
from unmix_cli.cli import evaluate, extract, info, simulate, unmix


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, prog_name="unmix-cli")
def cli() -> None:
    """Linear and nonlinear hyperspectral unmixing of scenes of any size.

    Exit status: 0 done, 1 bad input or a failed run, 2 wrong usage, 3 a threshold of `evaluate`
    was exceeded.
    """


for module in (unmix, extract, simulate, evaluate, info):
    cli.add_command(module.command)


def main() -> None:
    # Blocks run in parallel, not BLAS. Said before NumPy loads, it also saves starting a pool.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for name in ("no_proxy", "NO_PROXY"):  # they would lead past the proxy that keeps GDAL offline
        os.environ.pop(name, None)
    # Collecting among the libraries' objects, on import and at exit, takes a tenth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a redirected one has a code page on Windows
        sys.stdout.reconfigure(errors="backslashreplace")
    cli(prog_name="unmix-cli")
