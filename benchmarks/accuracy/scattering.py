"""Whether the maps of nonlinearity show scattering, and not brightness, on real scenes."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import spearmanr

from benchmarks.class_scenes import ROBERTS
from benchmarks.datasets import Data
from benchmarks.scattering_scenes import (
    CHOSEN_ON,
    OTHERS,
    area_under_curve,
    linear_roberts_mixtures,
    plant_scattering,
    read_reflectance,
    valid_pixels,
)
from benchmarks.scipy_fits import Array
from benchmarks.tables import print_table
from unmix_cli import extract, unmix

_MODELS = (None, "ppnmm")  # the default, and the paper's model
_DIMMING = 0.8
_CLASS_SCENES = ("muufl_labels", "neon_osbs")


def run(data: Data, seeds: int) -> None:
    paths = {name: data.path(path) for name, path in (CHOSEN_ON | OTHERS).items()}
    if not all([*paths.values(), data.path(ROBERTS)]):
        print("\nScattering was skipped: its scenes are not in the data folder.")
        return
    seeds = min(seeds, 3)
    cubes = {name: read_reflectance(path) for name, path in paths.items()}
    scenes = {name: (valid_pixels(cube), extract(cube)) for name, cube in cubes.items()}
    print_table(
        "Planted scattering and dimming: the default (`--model ppnmm`)",
        [
            "scene",
            "AUC",
            "others flagged, %",
            "abundance moved, %",
            "b moved",
            "b against brightness",
        ],
        ([name, *_planted(*scene, seeds), *_dimmed(*scene)] for name, scene in scenes.items()),
    )
    mixtures = [linear_roberts_mixtures(data, seed) for seed in range(seeds)]
    flagged = [
        np.mean([_flagged(unmix(*m, model=model).maps) for m in mixtures]) for model in _MODELS
    ]
    print(f"\nOf the linear Roberts mixtures, {_pair(flagged, '.1f')} % are flagged.")
    print_table(
        "`cover`, with the library of each scene's coarse test",
        ["scene", "AUC", "others flagged, %", "b against brightness"],
        _cover(data),
    )
    print_table(
        "Blind models: rank correlation of the nonlinearity energy with brightness",
        ["scene", "default", "`rnmf`", "`undu`"],
        ([name, *_energies(cubes[name])] for name in ("muufl", "neon_osbs", "samson", "urban_b")),
    )


def _pair(values: list[float], form: str) -> str:
    return f"{values[0]:{form}} ({values[1]:{form}})"


def _flagged(maps: dict[str, Array], among: Array | slice = slice(None)) -> float:
    return 100 * float(np.mean(maps["nonlinearity_pvalue"][among] < 0.05))


def _detection(pixels: Array, spectra: Array, seed: int, **options: object) -> tuple[float, float]:
    planted = plant_scattering(pixels, seed)
    maps = unmix(planted.pixels, spectra, **options).maps
    found = area_under_curve(-maps["nonlinearity_pvalue"], planted.scatters)
    return found, _flagged(maps, ~planted.scatters)


def _planted(pixels: Array, spectra: Array, seeds: int) -> list[str]:
    found, flagged = np.transpose(
        [
            np.mean([_detection(pixels, spectra, seed, model=model) for seed in range(seeds)], 0)
            for model in _MODELS
        ]
    )
    return [_pair(found, ".2f"), _pair(flagged, ".1f")]


def _dimmed(pixels: Array, spectra: Array) -> list[str]:
    moved, b_moved, correlations = [], [], []
    for model in _MODELS:
        lit, dim = (unmix(light * pixels, spectra, model=model).maps for light in (1, _DIMMING))
        moved.append(50 * np.abs(dim["abundance"] - lit["abundance"]).sum(axis=1).mean())
        b_moved.append(np.median(np.abs(dim["b"] - lit["b"])))
        correlations.append(spearmanr(lit["b"], pixels.mean(axis=1)).statistic)
    return [_pair(moved, ".1f"), _pair(b_moved, ".2f"), _pair(correlations, ".2f")]


def _cover(data: Data) -> Iterator[list[object]]:
    for name in _CLASS_SCENES:
        pixels = valid_pixels(read_reflectance(data.path(f"scenes/{name}/cube.tif")))
        library = data.library(f"scenes/{name}/coarse/library.csv")
        b = unmix(pixels, library.spectra, names=library.names).maps["b"]
        found, flagged = _detection(pixels, library.spectra, 0, names=library.names)
        yield [
            name,
            f"{found:.2f}",
            f"{flagged:.1f}",
            f"{spearmanr(b, pixels.mean(axis=1)).statistic:.2f}",
        ]


def _energies(cube: Array) -> Iterator[str]:
    brightness = cube.mean(axis=2).ravel()
    for model in (None, "rnmf", "undu"):
        energy = unmix(cube, model=model).maps["nonlinearity_energy"].ravel()
        yield f"{spearmanr(energy, brightness, nan_policy='omit').statistic:.2f}"
