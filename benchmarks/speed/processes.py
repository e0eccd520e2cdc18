"""Whole processes, from start-up to the last map written."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.datasets import Data
from benchmarks.speed.scenes import LAYOUTS, Scene, make_scene
from benchmarks.speed.timing import UNMIX_CLI, time_processes
from benchmarks.tables import against, print_table

_MODELS = ("lmm", "ppnmm")
_DECOMPRESS = """
import sys, rasterio
with rasterio.Env(GDAL_CACHEMAX=64), rasterio.open(sys.argv[1]) as cube:
    for _, window in cube.block_windows(1):
        cube.read(window=window)
"""


@dataclass(frozen=True)
class Bench:
    folder: Path
    side: int
    repeats: int
    data: Data

    def scene(self, count: int = 4, pixels: float = 1) -> Scene:
        return make_scene(self.folder, round(self.side * pixels**0.5), count)

    def unmix(self, cube: Path, output: str, *options: object) -> list[object]:
        return [*UNMIX_CLI, "unmix", cube, "-q", "-o", self.folder / output, *options]

    def difference(self, first: str, second: str) -> float:
        with (
            rasterio.open(self.folder / first) as one,
            rasterio.open(self.folder / second) as other,
        ):
            return float(np.abs(one.read() - other.read()).max())


def layouts(bench: Bench) -> None:
    scene, measured = bench.scene(), {}
    for name, options in {"ENVI BIL": None, **LAYOUTS}.items():
        cube, tag = (scene.converted(options), "copy") if options else (scene.cube, "bil")
        commands = {
            m: bench.unmix(cube, f"{tag}_{m}", "-e", scene.library, "--model", m) for m in _MODELS
        }
        if options and "COMPRESS" in options:
            commands["decompress"] = [sys.executable, "-c", _DECOMPRESS, cube]
        used = time_processes(commands, bench.repeats)
        measured[name] = (
            used,
            bench.difference("bil_ppnmm/abundance.tif", f"{tag}_ppnmm/abundance.tif"),
        )
    fastest = {m: min(used[m].seconds for used, _ in measured.values()) for m in _MODELS}
    rows = [
        [
            name,
            *(used[m].seconds for m in _MODELS),
            against(
                max(used[m].seconds / fastest[m] for m in _MODELS),
                most=None if "decompress" in used else 2,
            ),
            used["decompress"].seconds if "decompress" in used else "",
            used["ppnmm"].megabytes,
            f"{gap:.0e}" if gap else "0",
        ]
        for name, (used, gap) in measured.items()
    ]
    heading = [
        "layout",
        "lmm s",
        "ppnmm s",
        "× the fastest",
        "GDAL alone, one thread, s",
        "peak MB",
        "difference from BIL",
    ]
    print_table("Input layouts, K = 4", heading, rows)


def growth(bench: Bench) -> None:
    """Memory must not follow the scene's size, and time must follow it no faster than linearly."""
    small, large = bench.scene(), bench.scene(pixels=10)

    def rows() -> Iterator[list[object]]:
        for model in ("lmm", "ppnmm", "rnmf"):
            commands = {
                name: bench.unmix(
                    s.cube,
                    "grown",
                    "--model",
                    model,
                    *(("-k", 4) if model == "rnmf" else ("-e", s.library)),
                )
                for name, s in (("small", small), ("large", large))
            }
            one, ten = time_processes(commands, 1).values()
            rise = against(100 * (ten.megabytes / one.megabytes - 1), most=20)
            yield [
                model + " (blind)" * (model == "rnmf"),
                one.seconds,
                ten.seconds,
                one.megabytes,
                ten.megabytes,
                rise,
            ]

    print_table(
        "Ten times the pixels",
        ["model", "s", "s at 10×", "MB", "MB at 10×", "memory growth, %"],
        rows(),
    )


def blind_models(bench: Bench) -> None:
    def rows() -> Iterator[list[object]]:
        for model in ("ppnmm", "rnmf", "undu", "ip", "lqip"):
            commands = {
                str(share): bench.unmix(
                    bench.scene(pixels=share).cube, "blind", "--model", model, "-k", 4
                )
                for share in (0.25, 1)
            }
            quarter, whole = time_processes(commands, 1).values()
            ratio = against(whole.seconds / quarter.seconds, most=4.4)
            yield [model, whole.seconds, against(whole.megabytes, most=1000), ratio]

    heading = ["model", "seconds", "peak MB", "× the time for a quarter of the pixels"]
    print_table(f"Without a library, -k 4, {bench.side}×{bench.side}×180", heading, rows())


def start_up(bench: Bench) -> None:
    commands = {"help": [*UNMIX_CLI, "--help"], "numpy": [sys.executable, "-c", "import numpy"]}
    ours, numpy = time_processes(commands, 5 * bench.repeats).values()
    row = [ours.seconds, numpy.seconds, against(ours.seconds / numpy.seconds, most=1.5)]
    print_table("Start-up", ["`unmix-cli --help`, s", "`import numpy`, s", "ratio"], [row])
