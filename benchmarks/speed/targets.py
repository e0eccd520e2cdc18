"""`mtmf` beside Spectral Python's matched filter, as whole processes."""

import sys

from benchmarks.speed.processes import Bench
from benchmarks.speed.scenes import write_tiled
from benchmarks.speed.timing import time_processes
from benchmarks.tables import against, print_table
from unmix_cli.io.libraries.library import Library, write_library

# As its manual does it: load the cube, take its statistics, filter, and save the scores.
_SPECTRAL_PYTHON = """
import sys, numpy, spectral
header, library, output = sys.argv[1:]
cube = spectral.open_image(header).load()
target = numpy.loadtxt(library, delimiter=",", skiprows=1)[:, 1]
scores = spectral.matched_filter(cube, target, spectral.calc_stats(cube))
spectral.envi.save_image(output, scores, dtype=numpy.float32, force=True)
"""


def beside_spectral_python(bench: Bench) -> None:
    if not bench.data.path("potsdam"):
        print("\nmtmf was skipped: potsdam is not in the data folder.")
        return
    scene, side = bench.data.class_scene("potsdam"), bench.side
    cube = write_tiled(bench.folder / f"cover_{side}", scene.pixels, scene.wavelengths, side)
    target = bench.folder / "target.csv"
    write_library(target, Library(("target",), scene.library.spectra[:1], scene.wavelengths))
    files = cube.with_suffix(".hdr"), target, bench.folder / "matched.hdr"
    commands = {
        "`mtmf`": bench.unmix(cube, "mtmf", "-e", target, "--model", "mtmf"),
        "Spectral Python": [sys.executable, "-c", _SPECTRAL_PYTHON, *files],
    }
    ours, theirs = time_processes(commands, bench.repeats).values()
    speed = against(theirs.seconds / ours.seconds, least=3)
    rows = [
        ["`mtmf`", ours.seconds, against(ours.megabytes, most=400), speed],
        ["Spectral Python's `matched_filter`", *theirs, 1],
    ]
    heading = ["process", "seconds", "peak MB", "× as fast"]
    print_table(f"One target in {side * side:,} pixels of Potsdam", heading, rows)
