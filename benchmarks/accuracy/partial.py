"""Extraction with a generous count, and with some of the materials known."""

from collections.abc import Iterator

import numpy as np

from benchmarks.blind_scenes import LABELLED, PUBLIC, BlindScene, public_scenes
from benchmarks.datasets import Data
from benchmarks.scipy_fits import Array
from benchmarks.tables import against, print_table
from unmix_cli import extract, unmix

_TARGET_PIXELS = 18.4  # the area of each of the five targets of HySU
_RIVALS = ("nfindr", "vca", "undu")


def run(data: Data, seeds: int) -> None:
    scenes = dict(public_scenes(data, PUBLIC | LABELLED))
    if not scenes:
        print("\nPartial libraries were skipped: the real scenes are not in the data folder.")
        return
    heading = ["scene", "K", "with K", "with 2K", "worst with 2K", "`nfindr` with 2K"]
    heading += ["the others, blind", "the others, given one"]
    heading += [f"`{method}` with K" for method in _RIVALS] + ["`-k auto`"]
    print_table("Mean spectral angle in degrees", heading, _rows(scenes))
    if "HySU Large" in scenes:
        heading = ["library", "default", "`lmm`"]
        print_table("HySU Large: mean error in area, %", heading, _areas(scenes["HySU Large"]))


def _rows(scenes: dict[str, BlindScene]) -> Iterator[list[object]]:
    figures = []
    for name, scene in scenes.items():
        count, n_bands = scene.spectra.shape
        blind = scene.angle(_extract(scene, count))
        generous = scene.angles(_extract(scene, 2 * count))
        rival = scene.angle(_extract(scene, min(2 * count, n_bands), method="nfindr"))
        helped = np.mean([_others_given(scene, known) for known in range(count)])
        # Each material is one of "the others" equally often, so blind they have the mean of all.
        figures.append([blind, generous.mean(), generous.max(), rival, blind, helped])
        figures[-1] += [scene.angle(_extract(scene, count, method=method)) for method in _RIVALS]
        estimate = len(_extract(scene, "auto"))
        yield [name, count, *(f"{angle:.2f}" for angle in figures[-1]), estimate]
    yield ["mean", "", *(f"{angle:.2f}" for angle in np.mean(figures, axis=0)), ""]


def _extract(scene: BlindScene, count: int | str, **options: object) -> Array:
    """The scene's suspect bands are left out already."""
    return extract(scene.cube, count, keep_suspect_bands=True, **options)


def _others_given(scene: BlindScene, known: int) -> float:
    found = _extract(scene, len(scene.spectra), endmembers=scene.spectra[[known]])
    others = BlindScene(scene.cube, np.delete(scene.spectra, known, axis=0))
    return others.angle(found[1:])


def _areas(scene: BlindScene) -> Iterator[list[object]]:
    """The library's first five spectra are the targets, and the sixth is the grass around them."""

    def error(spectra: Array, **options: object) -> str:
        areas = np.nansum(unmix(scene.cube, spectra, **options).abundances, axis=(0, 1))
        return against(100 * float(np.abs(areas[:5] / _TARGET_PIXELS - 1).mean()), most=8)

    for name, spectra, count in (
        ("the five targets, `-k 6`", scene.spectra[:5], 6),
        ("the five targets, `-k auto`", scene.spectra[:5], "auto"),
        ("the five targets alone", scene.spectra[:5], None),
        ("all six", scene.spectra, None),
    ):
        yield [name, *(error(spectra, count=count, model=model) for model in (None, "lmm"))]
