"""Whole runs on files as they are downloaded, beside the time that it takes to unpack them."""

import sys
from collections.abc import Iterator, Mapping

import numpy as np

from benchmarks.class_scenes import BERLIN
from benchmarks.speed import delivered_files, unpack
from benchmarks.speed.delivered_files import Delivered, Potsdam
from benchmarks.speed.processes import Bench
from benchmarks.speed.real import span
from benchmarks.speed.timing import UNMIX_CLI, time_processes
from benchmarks.tables import print_table
from unmix_cli.numerics import compiled

_POTSDAM = "potsdam/cube.tif"


def hyperspectral(bench: Bench) -> None:
    if (scene := _potsdam(bench)) is None:
        return
    files = {
        f"EnMAP, {layout}": delivered_files.enmap(bench.folder, scene, bench.side, layout)
        for layout in delivered_files.ENMAP_LAYOUTS
    }
    files["NEON, HDF5"] = delivered_files.neon(bench.folder, scene, bench.side)
    _print_hyperspectral(bench, files)


def tenfold(bench: Bench) -> None:
    if (scene := _potsdam(bench)) is not None:
        large = delivered_files.enmap(bench.folder, scene, round(bench.side * 10**0.5), "COG")
        _print_hyperspectral(bench, {"EnMAP, COG, ten times the pixels": large})


def _print_hyperspectral(bench: Bench, files: Mapping[str, Delivered]) -> None:
    def rows() -> Iterator[list[str]]:
        for name, cube in files.items():
            commands = {
                "unpack": [sys.executable, unpack.__file__, *cube.files],
                "default": _unmix(bench, cube, "-e", cube.library),
                "cover": _unmix(bench, cube, *_berlin(bench)),
                "blind": _unmix(bench, cube, "-k", 4),
            }
            yield [name, *_ratios(commands, "unpack", bench.repeats)]

    heading = ["file", "unpacking, s", "default, K = 4", "`cover`", "blind, K = 4"]
    print_table("Time as a multiple of unpacking (peak MB)", heading, rows())


def multispectral(bench: Bench) -> None:
    if (scene := _potsdam(bench)) is None:
        return

    def rows() -> Iterator[list[str]]:
        for layout in delivered_files.SENTINEL_LAYOUTS:
            tile = delivered_files.sentinel(bench.folder, scene, layout)
            commands = {
                "lmm": _unmix(bench, tile, "-e", tile.library, "--model", "lmm"),
                "unpack": [sys.executable, unpack.__file__, *tile.files],
                "default": _unmix(bench, tile, "-e", tile.library),
                "cover": _unmix(bench, tile, *_berlin(bench)),
                "abundance": _unmix(bench, tile, *_berlin(bench), "--maps", "abundance"),
            }
            yield [layout, *_ratios(commands, "lmm", bench.repeats)]

    heading = ["files", "`lmm`, s", "unpacking", "default", "`cover`", "`cover --maps abundance`"]
    print_table(
        "A Sentinel-2 tile: time as a multiple of `lmm` with K = 4 (peak MB)", heading, rows()
    )


def _potsdam(bench: Bench) -> Potsdam | None:
    if not (bench.data.path(_POTSDAM) and bench.data.path(BERLIN)):
        print(
            "\nDelivered files were skipped: Potsdam or Berlin's library is not in the data folder."
        )
        return None
    compiled.choose(is_laborious=True)  # compile the kernels before anything is timed
    return Potsdam.read(bench.data.path(_POTSDAM))


def _berlin(bench: Bench) -> list[object]:
    return ["-e", bench.data.path(BERLIN), "--class-column", "level_3"]


def _unmix(bench: Bench, cube: Delivered, *options: object) -> list[object]:
    return [
        *UNMIX_CLI,
        "unmix",
        *cube.files,
        *cube.options,
        "-q",
        "-o",
        bench.folder / "maps",
        *options,
    ]


def _ratios(commands: Mapping[str, list[object]], anchor: str, repeats: int) -> list[str]:
    """The anchor's seconds, and each other command's time over the anchor's in the same run."""
    runs = [time_processes(commands, 1) for _ in range(repeats)]
    seconds = {name: np.array([run[name].seconds for run in runs]) for name in commands}
    cells = [
        f"{span(seconds[name] / seconds[anchor])} ({max(run[name].megabytes for run in runs):.0f})"
        for name in commands
        if name != anchor
    ]
    return [span(seconds[anchor]), *cells]
