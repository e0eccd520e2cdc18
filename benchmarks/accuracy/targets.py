"""`mtmf` on real scenes: beside Spectral Python, on planted targets, and against false alarms."""

from collections.abc import Iterator

import numpy as np
import spectral
from scipy import ndimage

from benchmarks.blind_scenes import LABELLED, PUBLIC, BlindScene, public_scenes
from benchmarks.datasets import Data
from benchmarks.scipy_fits import Array
from benchmarks.tables import print_table
from unmix_cli import unmix
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.results.rasters import open_map
from unmix_cli.scene import Window

_PLANTED_FRACTION, _PLANTED_SHARE = 0.1, 0.01
_WITH_TARGETS = ("gulfport_airport", "urban_b")
_LEAST_SCORE = 0.3  # of a detection; for a planted target, half of its fraction
_FAINT_FRACTION, _PLANTED_PIXELS = 0.2, 20
_TOUCHING = np.ones((3, 3), bool)


def run(data: Data, seeds: int) -> None:
    scenes = dict(public_scenes(data, PUBLIC | LABELLED))
    heading = ["scene", "mean score of the planted", "spread of the others", "from Spectral Python"]
    rows = ([name, *_planted(scene, data, seeds)] for name, scene in scenes.items())
    print_table("A mineral planted at 10% in 1% of the pixels", heading, rows)
    heading = ["scene", "target", "hits", "false alarms", "left by infeasibility"]
    heading += ["left by a higher score"]
    rows = (row for name in _WITH_TARGETS for row in false_alarms(data, name))
    title = "False alarms, and those that pass the strictest limit that keeps every hit"
    print_table(title, heading, rows)


def scores_and_infeasibility(cube: Array, target: Array) -> tuple[Array, Array]:
    maps = unmix(cube, target[None], model="mtmf", keep_suspect_bands=True).maps
    return maps["abundance"][..., 0], maps["infeasibility"][..., 0]


def _planted(scene: BlindScene, data: Data, seeds: int) -> list[object]:
    """The last figure is the root mean square difference, each with its own statistics."""
    mineral, n_bands = data.minerals()[0], scene.cube.shape[2]
    target = np.interp(np.linspace(0, 1, n_bands), np.linspace(0, 1, len(mineral)), mineral)
    valid, means = np.isfinite(scene.cube).all(axis=2), []
    for seed in range(min(seeds, 5)):
        is_planted = _drawn(valid, round(_PLANTED_SHARE * valid.sum()), seed)
        cube = scene.cube.astype(float)
        cube[is_planted] += _PLANTED_FRACTION * (target - cube[is_planted])
        scores = scores_and_infeasibility(cube, target)[0]
        means.append(scores[is_planted].mean())
    theirs = spectral.matched_filter(cube[valid][:, None], target).ravel()
    difference = np.sqrt(np.mean((scores[valid] - theirs) ** 2))
    spread = scores[valid & ~is_planted].std()
    return [f"{min(means):.3f}–{max(means):.3f}", float(spread), float(difference)]


def false_alarms(data: Data, name: str) -> Iterator[list[object]]:
    """The target is the mean of all marked pixels, or of one object's, for each in turn.

    That spectrum flatters the score of its own pixels, so it is also planted in other pixels.
    Pixels beside a marked one may hold some of it, and count neither way.
    """
    if not (folder := data.path(f"scenes/{name}")):
        return
    with open_cube(folder / "cube.tif") as opened, open_map(folder / "targets.tif") as mask:
        whole = Window(0, 0, *opened.shape)
        cube = opened.read(whole)[0].reshape(*opened.shape, -1)
        is_marked = mask.read(whole).reshape(opened.shape) > 0
    is_background = ~ndimage.binary_dilation(is_marked, _TOUCHING)

    def counts(is_source: Array, fraction: float | None = None) -> list[int]:
        scene, target, is_true = cube.copy(), cube[is_source].mean(axis=0), is_source
        if fraction:
            is_true = _drawn(is_background, _PLANTED_PIXELS, seed=0)
            scene[is_true] += fraction * (target - scene[is_true])
        scores, infeasibility = scores_and_infeasibility(scene, target)
        is_high = scores > (fraction / 2 if fraction else _LEAST_SCORE)
        hits, alarms = is_high & is_true, is_high & is_background & ~is_true
        feasible = alarms & (infeasibility <= infeasibility[hits].max())
        higher = alarms & (scores >= scores[hits].min())
        return [int(pixels.sum()) for pixels in (hits, alarms, feasible, higher)]

    labels, n_objects = ndimage.label(is_marked, _TOUCHING)
    objects = [labels == number + 1 for number in range(n_objects)]
    yield [name, "all objects as one", *counts(is_marked)]
    yield [name, f"each of {n_objects} objects", *np.sum([*map(counts, objects)], axis=0)]
    planted = [counts(is_source, _FAINT_FRACTION) for is_source in objects]
    yield [name, f"each, planted at {_FAINT_FRACTION:.0%}", *np.sum(planted, axis=0)]


def _drawn(allowed: Array, count: int, seed: int) -> Array:
    """A mask of `count` random pixels among the allowed ones."""
    mask = np.zeros_like(allowed)
    mask.flat[np.random.default_rng(seed).permutation(np.flatnonzero(allowed))[:count]] = True
    return mask
