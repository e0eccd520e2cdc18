"""The two stages of every method.

A method is a subclass of `Unmixer`. Its constructor is the **fit** stage: it takes a `Problem`
and the method's options as keywords, may draw on the scene's sample, and keeps only a small
picklable state. `apply` then maps one block to named maps with that state and nothing else.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from unmix_cli.arrays import Floats, Mask
from unmix_cli.endmembers import Endmembers
from unmix_cli.numerics.principal import row_powers
from unmix_cli.sample import SAMPLE_PIXELS, Sample
from unmix_cli.scene import BLOCK_PIXELS, Block, Offsets

_FAR_BRIGHTER = 3.0  # times in norm: beyond sun and slope, so a cloud, a glint or a fill
NOTHING_IN_COMMON = (
    "lie outside the model's domain: they are negative, or unlike any of the spectra. "
    "Check --nodata, or choose another --model"
)

MapLayout = dict[str, tuple[str, ...] | None]
"""Map name → band names. None marks a map that holds a spectrum per pixel, on the bands in use."""


@dataclass(frozen=True, eq=False)
class Problem:
    """What a method is fitted to.

    Attributes:
        sample: all that a fit sees of the scene. It holds at least one pixel.
        blind: True if the endmembers were extracted from the scene rather than given.
        are_centres: True if they are the centres of its pure patches. A model would move them
            only to absorb what it cannot describe of a real scene.
    """

    sample: Sample
    endmembers: Endmembers
    seed: int = 0
    blind: bool = False
    are_centres: bool = False

    def ordinary_sample(self, size: int = SAMPLE_PIXELS) -> Block:
        """A uniform sample, less the pixels far brighter than both the scene and the endmembers."""
        sample = self.sample.draw(size)
        powers = row_powers(sample.pixels)
        bright = max(np.median(powers), row_powers(self.endmembers.spectra).max())
        is_ordinary = powers <= _FAR_BRIGHTER**2 * bright
        return sample if is_ordinary.all() else sample.take(is_ordinary)


@dataclass(eq=False)
class Estimate:
    """The result for one block.

    Attributes:
        maps: name → `(n_pixels,)` or `(n_pixels, n_map_bands)`. `abundance` has a column per
            material, or else per spectrum for the caller to sum. A pixel whose abundances are NaN
            lies outside the model's domain: it is counted, and becomes nodata in every map.
        converged: `(n_pixels,)`, or None where the solution is exact.
    """

    maps: dict[str, Floats]
    converged: Mask | None = None


class Unmixer(ABC):
    """A fitted method. `apply` must be deterministic and safe to call from several threads.

    Attributes:
        endmembers: the spectra in use after the fit.
        layout: the maps that `apply` returns.
        details: what the fit found or chose, as JSON values, for `run.json`.
        offsets: the neighbours that `apply` needs in its block.
        block_pixels: the most pixels that `apply` is given at once.
        is_compiled: whether it was fitted, and is to be applied, with the compiled kernels.
        is_laborious: whether the scene keeps it busy long enough to repay starting processes.
    """

    is_compiled = is_laborious = False
    offsets: Offsets = ()
    block_pixels: int = BLOCK_PIXELS

    def __init__(self, endmembers: Endmembers, *, nonlinear: bool) -> None:
        self.endmembers = endmembers
        self.details: dict[str, Any] = {}
        self.layout: MapLayout = {"abundance": endmembers.materials}
        self.add_maps("residual")
        if nonlinear:
            self.add_maps("nonlinearity_energy")

    def add_maps(self, *names: str) -> None:
        """Declare single-band maps."""
        self.layout.update({name: (name,) for name in names})

    def keep_maps(self, names: Collection[str]) -> None:
        """Narrow the layout. `apply` may then skip the other maps, but always gives `abundance`."""
        self.layout = {name: bands for name, bands in self.layout.items() if name in names}

    @abstractmethod
    def apply(self, block: Block) -> Estimate:
        """Unmix one block, which holds at least one pixel."""

    def advice(self) -> str:
        """What to tell a user when many pixels did not converge."""
        return "Raise --max-iterations, or use fewer endmembers."

    def outside_domain(self) -> str:
        """What to say of the pixels whose abundances are NaN, after "these pixels".

        A model whose domain has a limit names it here. In any other, NaN is our own failure.
        """
        return "made the solver fail numerically. Try another --model, and please report this"


class BandFree(Unmixer):
    """A method that needs only a few numbers from each pixel.

    A file can then be reduced line by line, while each line is still in the processor's cache.
    """

    @abstractmethod
    def reduce(self, pixels: Floats) -> Floats:
        """Turn pixels `(n_pixels, n_bands)` into `(n_numbers, n_pixels)`, the last being ‖y‖²."""

    @abstractmethod
    def solve(self, data: Floats) -> Estimate:
        """Unmix reduced pixels."""

    def apply(self, block: Block) -> Estimate:
        return self.solve(self.reduce(block.pixels))


def in_chunks(
    solve: Callable[[Floats], dict[str, Floats]], pixels: Floats, size: int
) -> dict[str, Floats]:
    """The maps that `solve` gives, joined, for `size` pixels at a time as contiguous float64."""
    parts = [
        solve(np.ascontiguousarray(pixels[first : first + size], dtype=np.float64))
        for first in range(0, len(pixels), size)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
