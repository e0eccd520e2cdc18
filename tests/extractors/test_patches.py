"""Extraction where materials vary, and come in patches."""

from itertools import combinations

import numpy as np
import pytest
from cube_files import array_cube
from extractors.scenes import error, extraction, patchy, spectra
from scipy.optimize import nnls

import unmix_cli
from benchmarks.blind_scenes import PUBLIC, public_scenes
from benchmarks.datasets import Data
from unmix_cli.extractors.survey import patches
from unmix_cli.extractors.survey.candidates import read_survey
from unmix_cli.numerics.principal import unit_rows


def patches_of(cube):
    scene = array_cube(cube)
    return patches.Patches.of(read_survey(scene, scene.sample, 0), 1)


def test_archetypes_beat_vca_and_gain_from_knowing_where_pixels_lie():
    angles = []
    for scene in map(patchy, range(6)):
        count, cube = len(scene.spectra), scene.cube
        shuffled = np.random.default_rng(0).permutation(cube.reshape(-1, cube.shape[2]))
        ways = (cube, "auto"), (shuffled, "archetypes"), (cube, "vca")
        angles.append([scene.angle(unmix_cli.extract(c, count, method=m)) for c, m in ways])
    ours, without_places, vca = np.mean(angles, axis=0)
    assert ours < without_places < vca
    assert ours < vca / 2


def test_patches_are_told_from_shuffled_pixels():
    cube = patchy(0).cube
    assert patches_of(cube).coherence > 0.9
    shuffled = np.random.default_rng(0).permutation(cube.reshape(-1, 60)).reshape(cube.shape)
    assert patches_of(shuffled).coherence < 0.1


def test_the_search_comes_near_the_best_of_all_sets(monkeypatch):
    monkeypatch.setattr(patches, "_GROUPS", 20)
    monkeypatch.setattr(patches, "_DISTINCT", np.inf)
    own = patches_of(patchy(1).cube)

    def cost(chosen):
        design = unit_rows(own.centres[list(chosen)]).T
        misfits = np.array([[nnls(design, centre)[1] ** 2 for centre in own.centres]])
        nearest = own._squares_from(design.T).min(axis=0)
        return own._costs(misfits, nearest[None])[0][0]

    found = own.choice(3)
    assert cost(found) < 1.02 * min(map(cost, combinations(range(len(own.centres)), 3)))


def test_a_small_patch_in_a_large_varying_scene_is_found():
    scene = next(own for own in map(patchy, range(99)) if len(own.spectra) == 3)
    cube, odd = np.tile(scene.cube, (4, 4, 1)), 0.3 + 0.2 * np.sin(np.arange(60) / 3)
    cube[100:103, 50:53] = odd + np.random.default_rng(0).normal(0, 0.003, (3, 3, 60))
    assert error(extraction(cube, 4).spectra, odd[None]) < 1e-4


def test_pixels_that_differ_in_brightness_alone():
    cube = np.linspace(0.5, 1, 400).reshape(20, 20, 1) * spectra("soil")
    assert extraction(cube, 2, "archetypes").spectra.shape == (2, 60)


@pytest.mark.parametrize("model", ["rnmf", "ip", "lqip", "undu"])
def test_blind_models_do_no_harm(model):
    scene = patchy(2)
    cube, count = scene.cube[:40, :40], len(scene.spectra)
    start = scene.angle(unmix_cli.extract(cube, count))
    allowed = start + 2 if model == "undu" else 1.1 * start  # its endmembers are single pixels
    assert scene.angle(unmix_cli.unmix(cube, count=count, model=model).endmembers) < allowed


def test_public_scenes(public_data):
    limits = dict(zip(PUBLIC, (1.5, 4.0, 10.5, 2.0, 2.0, 9.0), strict=True))
    for name, scene in public_scenes(Data(public_data)):
        assert scene.angle(unmix_cli.extract(scene.cube, len(scene.spectra))) < limits[name], name
        assert abs(len(unmix_cli.extract(scene.cube)) - len(scene.spectra)) <= 1, name
