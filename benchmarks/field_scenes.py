"""Scenes whose truth is from the field, weighing, LiDAR or labels, and fair draws of references."""

from typing import NamedTuple

import numpy as np

from benchmarks.class_scenes import ClassScene
from benchmarks.datasets import Data


class Case(NamedTuple):
    """A scene with one of its libraries.

    Attributes:
        site: the rows and columns of a block of pixels that are of one plot, field or mixture.
        gap: pixels this near to a known one overlap or touch it, and are not scored.
    """

    scene: str
    site: tuple[int, int] = (1, 1)
    gap: int = 0
    library: str = "library.csv"
    draw: str = "coarse"

    @property
    def name(self) -> str:
        is_built_in = self.library != "library.csv" or self.scene == "swiss_uav"
        draw = self.draw.removeprefix("coarse")
        return self.scene + ", built-in library" * is_built_in + f", library {draw}" * bool(draw)

    def read(self, data: Data) -> ClassScene:
        folder = f"scenes/{self.scene}/{self.draw}"
        return data.class_scene(folder, f"{folder}/{self.library}")

    def split(
        self, scene: ClassScene, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """`count` known pixels, spread over up to two thirds of the sites; and those to score."""
        usable = rng.permutation(np.flatnonzero(np.isfinite(scene.truth).all(axis=1)))
        places = scene.places[usable]
        sites = np.unique(places // self.site, axis=0, return_inverse=True)[1].ravel()
        chosen = rng.permutation(sites.max() + 1)[: min(count, 2 * (sites.max() + 1) // 3)]
        members = [np.flatnonzero(sites == site) for site in chosen]
        in_turn = [rows[turn] for turn in range(count) for rows in members if turn < len(rows)]
        known = np.array(in_turn[:count])
        distances = np.abs(places[:, None] - places[known]).max(axis=2).min(axis=1)
        return usable[known], usable[~np.isin(sites, chosen) & (distances > self.gap)]


_LABELLED = (
    Case("indian_pines", (4, 4), gap=3),
    Case("muufl_labels", (4, 4), gap=3),
    Case("nc_landsat", (4, 4), gap=1),
    Case("neon_osbs", (4, 4)),
)
# The constants of `cover` and of the correction were chosen on these ten, and not on the others.
TUNING_CASES = (
    Case("au_field"),
    Case("au_field", library="library_earthlib.csv"),
    Case("au_nt_s2"),
    Case("au_nt_s2", library="library_earthlib.csv"),
    *_LABELLED,
    Case("powders_camera", (1, 36)),
    Case("swiss_uav", (1, 50)),
)
OTHER_CASES = tuple(
    case._replace(draw=draw) for case in _LABELLED for draw in ("coarse2", "coarse3")
)
