"""A full Sentinel-2 tile from its folder, beside the same files with `--stack`."""

from pathlib import Path

import numpy as np
import rasterio

from benchmarks.datasets import builtin_materials
from benchmarks.satellites import SENTINEL_20M, mixtures, write_sentinel2
from benchmarks.speed.processes import Bench
from benchmarks.speed.timing import time_processes
from benchmarks.tables import against, print_table
from unmix_cli.io.libraries.library import Library, builtin_library, write_library

_TILE_SIDE = 5490  # pixels of 20 m
_FIELD_SIDE = 15  # pixels that share their abundances and their class
_NOISE = 0.003  # reflectance. Without any, the images would pack far better than real ones
_SURFACE_CLASSES = np.uint8([4, 5, 6])  # no clouds, so that both runs unmix every pixel


def make_tile(folder: Path, side: int = _TILE_SIDE) -> tuple[Path, Path]:
    """A SAFE folder of noisy fields in lossless JPEG 2000, and its library. Both are reused."""
    product, library = folder / f"S2B_MSIL2A_{side}.SAFE", folder / f"S2B_MSIL2A_{side}.csv"
    if library.exists():
        return product, library
    rng, wavelengths = np.random.default_rng(0), builtin_library().wavelengths
    spectra, fields = builtin_materials()[:3], -(-side // _FIELD_SIDE)
    abundances = rng.dirichlet(np.ones(3), (fields, fields)).astype("f4")
    of_fields = mixtures(abundances, spectra, wavelengths)

    def enlarged(plane):
        return plane.repeat(_FIELD_SIDE, axis=0).repeat(_FIELD_SIDE, axis=1)[:side, :side]

    def seen_through(*response):
        return enlarged(of_fields(*response)) + _NOISE * rng.standard_normal((side, side), "f4")

    classes = enlarged(_SURFACE_CLASSES[abundances.argmax(axis=2)])
    transform = rasterio.Affine(20, 0, 300000, 0, -20, 5900040)
    blocks = {"tiled": True, "blockxsize": 640, "blockysize": 640}
    write_sentinel2(product, seen_through, classes, transform=transform, **blocks)
    write_library(library, Library(tuple("abc"), spectra, wavelengths))
    return product, library


def tile(bench: Bench, side: int = _TILE_SIDE) -> None:
    product, library = make_tile(bench.folder, side)
    first, *others = (next(product.rglob(f"*_{layer}_20m.jp2")) for layer in SENTINEL_20M)
    as_stack = [*others, "--stack", "--sensor", "sentinel-2b", "--scale", 10000, "--offset", -0.1]
    rows = []
    for model in ("lmm", "ppnmm"):
        method = ["-e", library, "--model", model]
        commands = {
            "folder": bench.unmix(product, "folder", *method),
            "stack": bench.unmix(first, "stack", *method, *as_stack),
        }
        folder, stack = time_processes(commands, bench.repeats).values()
        ratio = against(folder.seconds / stack.seconds, most=1.2)
        difference = bench.difference("folder/abundance.tif", "stack/abundance.tif")
        rows.append([model, folder.seconds, stack.seconds, ratio, folder.megabytes, difference])
    heading = ["model", "folder, s", "--stack, s", "ratio", "peak MB", "greatest difference"]
    print_table(f"A Sentinel-2 tile of {side}×{side}×{len(SENTINEL_20M)}", heading, rows)
