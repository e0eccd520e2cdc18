"""The one sample of a scene that every check, extractor and fit works from."""

from dataclasses import dataclass

import numpy as np

from unmix_cli.arrays import Ints
from unmix_cli.scene import Block

# A material on 0.1% of a scene has ten of them, and the covariance of 200 bands is well known.
SAMPLE_PIXELS = 10_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Valid pixels from all over a scene, in reflectance. It is empty if the scene has none.

    Attributes:
        block: the pixels, with their four neighbours if those were asked for.
        keys: `(n_pixels,)` random ranks. The pixels with the lowest are a uniform sample too.
        scene_shape: the scene's rows and columns.
        valid_pixels: how many valid pixels the scene has; an estimate unless all of it was read.
    """

    block: Block
    keys: Ints
    scene_shape: tuple[int, int]
    valid_pixels: int

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def n_bands(self) -> int:
        return int(self.block.pixels.shape[1])

    @property
    def is_whole(self) -> bool:
        """Whether it holds every valid pixel of the scene."""
        return len(self) == self.valid_pixels

    def draw(self, size: int = SAMPLE_PIXELS, with_neighbours: bool = False) -> Block:
        """At most `size` of the pixels, as float64, in order of position."""
        rows = np.sort(np.argsort(self.keys, kind="stable")[:size])
        block = self.block if with_neighbours else Block(self.block.pixels, self.block.index)
        chosen = block.take(rows)
        pixels = np.ascontiguousarray(chosen.pixels, dtype=np.float64)
        return Block(pixels, chosen.index, chosen.neighbours, chosen.has_neighbour)


def position_keys(index: Ints, seed: int) -> Ints:
    """Hash positions with the SplitMix64 finaliser (Steele et al. 2014), a bijection.

    So a pixel's chance of being sampled does not depend on the order in which a scene is read.
    """
    keys = index.astype(np.uint64) + np.random.SeedSequence(seed).generate_state(1, np.uint64)
    keys *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def sample_of(pixels: np.ndarray) -> Sample:
    """A few spectra `(n_pixels, n_bands)` as the whole of a scene, each with no neighbour."""
    count = len(pixels)
    neighbours = np.repeat(pixels[:, None], 4, axis=1)
    block = Block(pixels, np.arange(count), neighbours, np.zeros((count, 4), bool))
    return Sample(block, np.arange(count), (count, 1), count)
