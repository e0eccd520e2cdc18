"""The task that a worker runs: read one window and unmix it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.jobs.review import SceneLevels, Tally, count_doubts
from unmix_cli.numerics import compiled
from unmix_cli.numerics.principal import row_powers
from unmix_cli.scene import Scene, Window, read_block
from unmix_cli.solvers.base import BandFree, Estimate, Unmixer

_LINE_VALUES = 50_000  # shorter lines are not worth a read each


@dataclass(eq=False)
class Solved:
    """A window's maps, each `(n_map_bands, height, width)` with NaN as nodata, and its counts."""

    window: Window
    maps: dict[str, Floats]
    tally: Tally


@dataclass(frozen=True, eq=False)
class WindowTask:
    """It is picklable, so a thread or a worker on another machine can run it."""

    scene: Scene
    unmixer: Unmixer
    dtype: type
    levels: SceneLevels

    @property
    def holds_interpreter(self) -> bool:
        """Whether threads would spend much of their time waiting for each other."""
        return self.unmixer.is_laborious

    def __call__(self, window: Window) -> Solved:
        with compiled.using(self.unmixer.is_compiled):
            return self._solve(window)

    def _solve(self, window: Window) -> Solved:
        area = window.height * window.width
        maps: dict[str, Floats] = {
            name: np.full((len(bands) if bands else self.scene.n_bands, area), np.nan, self.dtype)
            for name, bands in self.unmixer.layout.items()
        }
        counts = Counter(valid=0, masked=area, not_converged=0, outside_domain=0)
        doubts: Counter[str] = Counter()
        for places, powers, estimate in self._estimates(window):
            where = slice(None) if len(places) == area else places
            found = self._tidy(estimate, len(places), counts)
            doubts.update(count_doubts(found, np.sqrt(powers / self.scene.n_bands), self.levels))
            for name, values in found.items():
                maps[name][:, where] = values.T
        maps = {name: own.reshape(-1, window.height, window.width) for name, own in maps.items()}
        return Solved(window, maps, Tally(counts, doubts))

    def _estimates(self, window: Window) -> Iterator[tuple[Ints, Floats, Estimate]]:
        """Estimates for the window's valid pixels, with their places in it and their ‖y‖²."""
        scene, unmixer = self.scene, self.unmixer
        fits = window.height * window.width <= unmixer.block_pixels
        is_wide = window.width * scene.n_bands >= _LINE_VALUES
        if isinstance(unmixer, BandFree) and scene.by_line and is_wide and fits:
            places, data = self._reduce_by_line(unmixer, window)
            if len(places):
                yield places, data[-1], unmixer.solve(data)
            return
        block = read_block(scene, window, unmixer.offsets)
        places = np.arange(len(block))
        if len(block) < window.height * window.width:
            places = window.places_of(block.index, scene.shape[1])
        pieces = -(-len(block) // unmixer.block_pixels)
        for piece in range(pieces):
            part = slice(len(block) * piece // pieces, len(block) * (piece + 1) // pieces)
            own = block.take(part)
            if isinstance(unmixer, BandFree):  # which has the powers already
                data = unmixer.reduce(own.pixels)
                yield places[part], data[-1], unmixer.solve(data)
            else:
                yield places[part], row_powers(own.pixels), unmixer.apply(own)

    def _reduce_by_line(self, unmixer: BandFree, window: Window) -> tuple[Ints, Floats]:
        lines, masks = [], []
        with np.errstate(all="ignore"):  # invalid pixels hold anything, and are dropped below
            for row in range(window.row, window.row + window.height):
                pixels, valid = self.scene.read(Window(row, window.col, 1, window.width))
                lines.append(unmixer.reduce(pixels))
                masks.append(valid)
        data, places = np.concatenate(lines, axis=1), np.flatnonzero(np.concatenate(masks))
        return places, data if len(places) == data.shape[1] else data.take(places, axis=1)

    def _tidy(self, estimate: Estimate, n_pixels: int, counts: Counter[str]) -> dict[str, Floats]:
        """Sum classes, blank the pixels outside the model's domain, and count."""
        maps = {name: estimate.maps[name].reshape(n_pixels, -1) for name in self.unmixer.layout}
        endmembers = self.unmixer.endmembers
        if len(endmembers.materials) < maps["abundance"].shape[1]:
            maps["abundance"] = maps["abundance"] @ endmembers.membership
        inside = np.isfinite(maps["abundance"].sum(axis=1))
        valid = int(np.count_nonzero(inside))
        if valid < n_pixels:
            maps = {name: np.where(inside[:, None], own, np.nan) for name, own in maps.items()}
        counts.update(valid=valid, masked=-n_pixels, outside_domain=n_pixels - valid)
        if estimate.converged is not None:
            counts.update(not_converged=int(np.count_nonzero(inside & ~estimate.converged)))
        return maps
