"""Windows, neighbours and samples."""

import numpy as np
import pytest

from unmix_cli.errors import InputError
from unmix_cli.scene import (
    FOUR_NEIGHBOURS,
    ArrayScene,
    Tiling,
    join_blocks,
    map_blocks,
    plan_windows,
    sample_scene,
)


def holed_scene(rows, cols, share=0.2):
    rng = np.random.default_rng(0)
    values = rng.uniform(0.1, 1, (rows, cols, 3))
    values[rng.random((rows, cols)) < share] = np.nan
    return ArrayScene(values)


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
    scene = holed_scene(9, 7)
    block = join_blocks(list(map_blocks(lambda own: own, scene, FOUR_NEIGHBOURS, block_pixels)))
    padded = np.pad(scene.values, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    assert len(block) == np.isfinite(scene.values[..., 0]).sum()
    for position, pixel, neighbours in zip(
        block.index, block.pixels, block.neighbours, strict=True
    ):
        row, col = divmod(position, 7)
        near = np.array(
            [padded[row + 1 + down, col + 1 + right] for down, right in FOUR_NEIGHBOURS]
        )
        np.testing.assert_array_equal(neighbours, np.where(np.isnan(near), pixel, near))


def test_a_sample_is_uniform_seeded_and_independent_of_the_windows():
    scene = holed_scene(300, 400)
    sample = sample_scene(scene, 3000, seed=1)
    assert len(np.unique(sample.index)) == 3000
    np.testing.assert_array_equal(sample.pixels, scene.values.reshape(-1, 3)[sample.index])
    assert np.isfinite(sample.pixels).all()
    assert np.abs(np.bincount(sample.index // 12000) - 300).max() < 60
    reshaped = ArrayScene(scene.values.reshape(4, 30000, 3))
    np.testing.assert_array_equal(sample_scene(reshaped, 3000, seed=1).index, sample.index)
    assert len(np.intersect1d(sample_scene(scene, 3000, seed=2).index, sample.index)) < 200


def test_a_sample_of_a_sparse_scene_is_all_of_it():
    scene = holed_scene(300, 400, share=0.9995)
    valid = np.flatnonzero(np.isfinite(scene.values[..., 0]))
    np.testing.assert_array_equal(sample_scene(scene, 3000, 0).index, valid)
    with pytest.raises(InputError, match="no valid pixel"):
        sample_scene(holed_scene(5, 5, share=1), 10, 0)
