"""Windows and neighbours."""

import numpy as np
import pytest
from cube_files import array_cube, read_block

from unmix_cli.scene import (
    FOUR_NEIGHBOURS,
    Tiling,
    join_blocks,
    plan_windows,
)


def holed_scene(rows, cols, share=0.2):
    rng = np.random.default_rng(0)
    values = rng.uniform(0.1, 1, (rows, cols, 3))
    values[rng.random((rows, cols)) < share] = np.nan
    return values


@pytest.mark.parametrize("seed", range(20))
def test_windows_cover_each_pixel_once_in_whole_tiles(seed):
    rng = np.random.default_rng(seed)
    shape, tile = rng.integers(1, 60, 2).tolist(), rng.integers(1, 25, 2).tolist()
    covered = np.zeros(shape)
    for window in plan_windows(Tiling(shape, 5, tile), int(rng.integers(1, 900))):
        covered[window.slices] += 1
        assert window.row % tile[0] == window.col % tile[1] == 0
    assert (covered == 1).all()


@pytest.mark.parametrize("block_pixels", [1, 20, 1000])
def test_neighbours_cross_seams_and_a_pixel_stands_in_for_missing_ones(block_pixels):
    values = holed_scene(9, 7)
    scene = array_cube(values)
    windows = plan_windows(scene, block_pixels)
    block = join_blocks([read_block(scene, window, FOUR_NEIGHBOURS) for window in windows])
    padded = np.pad(values, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    assert len(block) == np.isfinite(values[..., 0]).sum()
    for position, pixel, neighbours in zip(
        block.index, block.pixels, block.neighbours, strict=True
    ):
        row, col = divmod(position, 7)
        near = np.array(
            [padded[row + 1 + down, col + 1 + right] for down, right in FOUR_NEIGHBOURS]
        )
        np.testing.assert_array_equal(neighbours, np.where(np.isnan(near), pixel, near))
