"""Train the regression, and between rounds make the mixtures more like the scene."""

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.solvers.classes.cover.mixtures import Mixer
from unmix_cli.solvers.classes.cover.regression import Prediction, Regression

# Each round makes new mixtures and passes over them twice. That takes under two seconds in all,
# and more fits the library better but real scenes no better.
# The last rounds leave the mixer alone, so that the regression can settle.
_ROUNDS, _ADAPTING_ROUNDS, _PASSES = 8, 6, 2
_BATCHES, _BATCH = 48, 256  # in a round, and mixtures in each
_RATE = 4e-3  # of Adam, for half of the steps; then it falls to nothing
# The power that draws frequencies back towards even ones at each update. At 1, a class takes over
# its look-alikes; at 0, classes that the scene lacks are found all over it.
_KEPT = 0.75
_FEW_PIXELS = 30  # a scene of this many moves the mixer half as far


def learn(pixels: Floats, mixer: Mixer, membership: Floats, rng: np.random.Generator) -> Regression:
    """Return the regression for a scene, given a sample of it. The mixer is adapted on the way."""
    regression = Regression(mixer.mix(12 * _BATCH), membership, rng)
    scene = regression.features(pixels.astype(np.float32))
    even, trust = mixer.frequencies, len(pixels) / (len(pixels) + _FEW_PIXELS)
    rates = _RATE * np.minimum(1, np.linspace(2, 0.01, _ROUNDS * _PASSES * _BATCHES))
    for number, own_rates in enumerate(rates.reshape(_ROUNDS, -1).tolist()):
        made = (mixer.mix(4 * _BATCH) for _ in range(_BATCHES // 4))
        parts = [(regression.features(own.pixels), own.fractions, own.distortions) for own in made]
        features, fractions, distortions = map(np.concatenate, zip(*parts, strict=True))
        order = np.concatenate([rng.permutation(len(features)) for _ in range(_PASSES)])
        for rows, rate in zip(order.reshape(-1, _BATCH), own_rates, strict=True):
            regression.train(features[rows], fractions[rows], distortions[rows], rate)
        if number < _ADAPTING_ROUNDS:
            _adapt(mixer, regression.predict(scene), regression.predict(features), even, trust)
    return regression


def _adapt(mixer: Mixer, real: Prediction, made: Prediction, even: Floats, trust: float) -> None:
    """One step of expectation–maximisation on the mixer (Saerens et al. 2002, for frequencies).

    The scene is compared with what the regression finds in the mixtures, and not with their truth,
    so that the bias of a half-trained regression cancels.
    """
    ratios = (real.kinds.mean(axis=0) / made.kinds.mean(axis=0)) ** trust
    frequencies = even * (mixer.frequencies * ratios / even) ** _KEPT
    mixer.frequencies = frequencies / frequencies.sum()
    mixer.distortion += trust * (real.distortions.mean(axis=0) - made.distortions.mean(axis=0))
