"""Scenes to judge maps of nonlinearity: real ones with planted scattering, and linear ones."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from benchmarks.class_scenes import ROBERTS
from benchmarks.datasets import Data
from benchmarks.scipy_fits import Array
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.jobs.screening import without_suspect_bands
from unmix_cli.scene import Window

CHOSEN_ON = {
    "potsdam": "potsdam/cube.tif",
    "samson": "samson/cube.hdr",
    "moffett": "moffett/cube.hdr",
    "urban_b": "scenes/urban_b/cube.tif",
    "neon_osbs": "scenes/neon_osbs/cube.tif",
}
OTHERS = {
    "muufl": "muufl/cube.tif",
    "berlin": "berlin/cube.tif",
    "gulfport_airport": "scenes/gulfport_airport/cube.tif",
    "urban": "urban/cube.tif",
    "HySU Full": "hysu/Full.tif",
    "indian_pines": "scenes/indian_pines/cube.tif",
    "nc_landsat": "scenes/nc_landsat/cube.tif",
}
_PLANTED_SHARE, _PLANTED_B, _DARKEST = 0.05, 0.3, 0.05
_SMOOTH_AXES = 12  # the planted term is the square of the pixel on these, so it adds no noise
_ROBERTS_CLASSES = ("GV", "NPV", "SOIL", "paved")


class Planted(NamedTuple):
    """Pixels `(n_pixels, n_bands)`, and which of them were given scattering."""

    pixels: Array
    scatters: Array


def read_reflectance(path: Path) -> Array:
    """`(rows, cols, n_bands)` on the bands that the command would use, with NaN for nodata."""
    with open_cube(path) as whole:
        cube = without_suspect_bands(whole, None, keep_suspect=False)[0]
        pixels, valid = cube.read(Window(0, 0, *cube.shape))
    return np.where(valid[:, None], pixels, np.nan).astype(float).reshape(*cube.shape, -1)


def valid_pixels(cube: Array) -> Array:
    return cube[np.isfinite(cube).all(axis=-1)]


def plant_scattering(pixels: Array, seed: int) -> Planted:
    """Add 0.3 y⊙y to a twentieth of the pixels that are not dark, and light all unevenly."""
    rng, mean = np.random.default_rng(seed), pixels.mean(axis=0)
    axes = np.linalg.eigh(np.cov(pixels.T))[1][:, -_SMOOTH_AXES:]
    smooth = mean + (pixels - mean) @ axes @ axes.T
    scatters = (rng.random(len(pixels)) < _PLANTED_SHARE) & (pixels.mean(axis=1) > _DARKEST)
    light = rng.uniform(0.85, 1.15, (len(pixels), 1))
    return Planted(light * (pixels + _PLANTED_B * smooth**2 * scatters[:, None]), scatters)


def linear_roberts_mixtures(data: Data, seed: int, count: int = 5000) -> tuple[Array, Array]:
    """Unevenly lit linear mixtures of one spectrum from each of four classes; the class means."""
    rng, library = np.random.default_rng(seed), data.library(ROBERTS, class_column="Level_2")
    spectra = library.without_zero_bands().spectra
    spectra = spectra[:, np.isfinite(spectra).all(axis=0)]
    classes = [spectra[np.array(library.names) == name] for name in _ROBERTS_CLASSES]
    fractions = rng.dirichlet(np.ones(len(classes)), count)
    members = np.stack([rng.choice(members, count) for members in classes], axis=1)
    pixels = np.einsum("pk,pkl->pl", fractions, members) * rng.uniform(0.7, 1.1, (count, 1))
    return pixels, np.array([members.mean(axis=0) for members in classes])


def area_under_curve(scores: Array, is_positive: Array) -> float:
    """The chance that a positive case scores above a negative one."""
    positives, negatives = np.count_nonzero(is_positive), np.count_nonzero(~is_positive)
    wins = rankdata(scores)[is_positive].sum() - positives * (positives + 1) / 2
    return float(wins / (positives * negatives))
