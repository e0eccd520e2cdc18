"""The numerics of `--reference`, each beside a slow and obvious way to get the same."""

import pickle

import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from spectra import MATERIALS

from benchmarks.accuracy.references import powder_errors
from unmix_cli.catalog import MODELS
from unmix_cli.catalog.plan import find_method
from unmix_cli.endmembers import Endmembers
from unmix_cli.io.grid import Grid
from unmix_cli.io.references.known import References, Target
from unmix_cli.io.references.plots import group_references
from unmix_cli.sample import sample_of
from unmix_cli.solvers.base import BandFree, Problem
from unmix_cli.solvers.correction.learning import Lessons, learn_correction
from unmix_cli.solvers.correction.likeness import Landmarks, Space
from unmix_cli.solvers.correction.ridge import SIGNAL_RATIOS, fit_ridge
from unmix_cli.solvers.correction.unmixer import corrected


def lessons_of(count, seed=0):
    """A space, pixels, and references whose first material a model overestimates."""
    rng = np.random.default_rng(seed)
    truth = rng.dirichlet(np.ones(3), 300)
    pixels = truth @ MATERIALS[:3] + rng.normal(0, 0.003, (300, MATERIALS.shape[1]))
    found = truth * [2, 1, 1] * rng.lognormal(0, 0.1, truth.shape)
    found = (found / found.sum(axis=1, keepdims=True)).T
    space, each = Space(pixels, found), np.arange(count)
    scores = space.scores(pixels[each])
    return space, pixels, Lessons(truth[each], np.ones(count), each, each, found[:, each], scores)


def test_features_reproduce_the_likeness():
    rng = np.random.default_rng(0)
    points = rng.normal(0, 0.4, (6, 40)).astype("f4")
    landmarks = Landmarks(points, rng)
    features = landmarks.to_features @ landmarks.likeness(points)
    expected = 1 / (1 + cdist(points.T, points.T, "sqeuclidean"))
    assert_allclose(features.T @ features, expected, atol=1e-4)


def test_the_ridge_is_a_mean_of_gaussian_processes():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(12, 5))
    errors = 0.4 * features[:, :3] + rng.normal(size=(12, 3))
    fits, likelihoods = [], []
    for ratio in SIGNAL_RATIOS:
        covariance = ratio * features @ features.T + np.eye(12)
        solved = np.linalg.solve(covariance, errors)
        fits.append(ratio * features.T @ solved)
        likelihoods.append(np.sum(errors * solved) ** -12 / np.linalg.det(covariance))
    expected = np.average(fits, axis=0, weights=likelihoods)
    assert_allclose(fit_ridge(features, errors, np.ones(12)), expected, atol=1e-10)


def test_held_out_fractions_are_those_of_a_fit_without_the_site():
    space, _, lessons = lessons_of(14)
    sites = np.arange(14) // 2
    paired = Lessons(**vars(lessons) | {"sites": sites})
    held_out = learn_correction(space, paired, seed=0)[1]
    for site in range(7):
        rest, each = sites != site, np.arange(12)
        fractions, scores = lessons.fractions, lessons.scores
        others = Lessons(
            lessons.known[rest], np.ones(12), each, each, fractions[:, rest], scores[:, rest]
        )
        found = learn_correction(space, others, seed=0)[0](fractions[:, ~rest], scores[:, ~rest])
        assert_allclose(found[0].T, held_out[~rest], atol=1e-3)


def test_the_corrected_model_keeps_its_fast_path_and_can_be_sent_to_a_worker():
    space, pixels, lessons = lessons_of(100)
    method, sample = find_method(MODELS, "lmm", "model"), sample_of(pixels)
    model = method.call(Problem(sample, Endmembers.named(MATERIALS[:3])), method.resolve({}))
    correction = learn_correction(space, lessons, seed=0)[0]
    sent = pickle.loads(pickle.dumps(corrected(model, correction)))
    assert isinstance(sent, BandFree)
    data = np.hstack([sent.reduce(line) for line in np.split(pixels, 10)])
    assert_allclose(data[-1], np.sum(pixels**2, axis=1))
    expected = correction(model.apply(sample.block).maps["abundance"].T, space.scores(pixels))[0]
    assert_allclose(sent.solve(data).maps["abundance"], expected.T, atol=1e-5)


def test_sites_are_the_groups_of_touching_references():
    rng = np.random.default_rng(0)
    index = rng.integers(16 * 16, size=60)
    references = References.of_pixels(rng.dirichlet(np.ones(3), 60), index)
    weights, sites = group_references(references, Target("", Grid((16, 16)), None, (), None))
    places = np.column_stack(np.divmod(index, 16))
    expected = connected_components(cdist(places, places, "chebyshev") <= 1)[1]
    assert np.array_equal(sites[:, None] == sites, expected[:, None] == expected)
    assert (weights == 1).all()


def test_weighed_mixtures_turn_cross_sections_into_weights(public_data):
    errors = [powder_errors(public_data / "powders", 10, draw) for draw in range(3)]
    before, after = np.mean(errors, axis=0)
    assert after < 0.8 * before
