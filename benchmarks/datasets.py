"""The spectra of the experiments: the papers' own if a data folder has them, else built in."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.class_scenes import BERLIN, ClassScene
from benchmarks.scipy_fits import Array
from unmix_cli.io.libraries.library import Library, LibraryOptions, builtin_library, read_library


@dataclass(frozen=True)
class Data:
    """A folder laid out as docs/accuracy.md describes, or None."""

    folder: Path | None = None

    def path(self, relative: str) -> Path | None:
        found = self.folder and self.folder / relative
        return found if found and found.exists() else None

    def library(
        self, relative: str, *select: str, class_column: str | None = None
    ) -> Library | None:
        path = self.path(relative)
        return path and read_library([path], LibraryOptions(None, select, class_column))

    def class_scene(self, name: str, library: str = BERLIN) -> ClassScene:
        column = "level_3" if library == BERLIN else None
        return ClassScene.read(self.path(name), self.library(library, class_column=column))

    def ppnmm_spectra(self) -> Array:
        found = self.library(
            "libraries/papers.csv", "green_grass", "olive_green_paint", "galvanized_steel"
        )
        return found.spectra if found else builtin_materials()[[0, 7, 5]]

    def rnmf_spectra(self) -> Array:
        found = self.library("libraries/papers.csv", "micaceous_loam", "green_grass", "red_brick")
        return found.spectra if found else builtin_materials()[[1, 0, 4]]

    def minerals(self) -> Array:
        found = self.library("libraries/usgs_minerals.csv")
        return found.spectra if found else builtin_materials()[:14]


def builtin_materials() -> Array:
    """The built-in spectra, taking turns between the classes."""
    return builtin_library().spectra.reshape(8, 6, -1).transpose(1, 0, 2).reshape(48, -1)


def draw(spectra: Array, count: int, seed: int) -> Array:
    return np.random.default_rng(seed).permutation(spectra)[:count]
