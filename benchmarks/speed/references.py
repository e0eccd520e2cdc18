"""What a thousand references add to a run, as whole processes."""

from pathlib import Path

import numpy as np

from benchmarks.datasets import builtin_materials
from benchmarks.speed.processes import Bench
from benchmarks.speed.scenes import write_tiled
from benchmarks.speed.timing import time_processes
from benchmarks.tables import against, print_table
from unmix_cli import simulate
from unmix_cli.endmembers import Endmembers
from unmix_cli.io.cubes.maps import open_map
from unmix_cli.io.libraries.library import Library, builtin_library, write_library
from unmix_cli.io.results.tables import write_table

_COUNT, _MATERIALS = 1000, 4
_TILE_SIDE = 5.49  # times --side: a Sentinel-2 tile at 20 m
_SENTINEL_NM = np.array([490.0, 560, 665, 705, 740, 783, 865, 1610, 2190])


def run(bench: Bench) -> None:
    hyperspectral = bench.scene(_MATERIALS)
    scenes = {
        "hyperspectral": (hyperspectral.cube, hyperspectral.library),
        "Sentinel-2 tile": _sentinel_tile(bench),
    }
    rows = []
    for name, (cube, library) in scenes.items():
        plots = _write_plots(cube, bench.folder / "plots.csv")
        command = bench.unmix(cube, "references", "-e", library)
        commands = {"alone": command, "corrected": [*command, "--reference", plots]}
        alone, corrected = (
            used.seconds for used in time_processes(commands, bench.repeats).values()
        )
        rows.append([name, alone, corrected, against(corrected / alone - 1, most=0.33)])
    heading = ["cube", "alone, s", "with references, s", "share added"]
    print_table(f"The default model with {_COUNT:,} scattered references", heading, rows)


def _sentinel_tile(bench: Bench) -> tuple[Path, Path]:
    side, known = round(_TILE_SIDE * bench.side), builtin_library().wavelengths
    materials = builtin_materials()[:_MATERIALS]
    spectra = np.array([np.interp(_SENTINEL_NM, known, spectrum) for spectrum in materials])
    pixels = simulate(spectra, size=(200, 200), snr=40)[0].reshape(-1, len(_SENTINEL_NM))
    library = bench.folder / "sentinel.csv"
    write_library(library, Library(Endmembers.named(spectra).names, spectra, _SENTINEL_NM))
    return write_tiled(bench.folder / f"sentinel_{side}", pixels, _SENTINEL_NM, side), library


def _write_plots(cube: Path, path: Path) -> Path:
    """Points all over the cube. Their fractions are random, which costs as much as true ones."""
    rng = np.random.default_rng(0)
    with open_map(cube) as raster:
        points = raster.grid.to_map(rng.uniform(0, raster.grid.shape[0], (_COUNT, 2)))
    names = [f"endmember_{k + 1}" for k in range(_MATERIALS)]
    rows = np.hstack([points, rng.dirichlet(np.ones(_MATERIALS), _COUNT)])
    write_table(path, ["x", "y", *names], rows.tolist())
    return path
