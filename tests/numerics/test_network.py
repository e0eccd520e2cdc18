"""The small network: its gradient against finite differences, and that it learns."""

import numpy as np

from unmix_cli.numerics.network import Network


def test_the_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    network, inputs, wanted = (
        Network([3, 5, 4, 2], rng),
        rng.normal(size=(9, 3)),
        rng.random((9, 2)),
    )
    network.parameters = rng.normal(size=network.parameters.shape)
    gradient, start = network.gradient(inputs, lambda found: found - wanted), network.parameters

    def loss(parameters):
        network.parameters = parameters
        return ((network(inputs) - wanted) ** 2).sum(axis=1).mean() / 2

    slopes = [
        (loss(start + step) - loss(start - step)) / 2e-6 for step in 1e-6 * np.eye(len(start))
    ]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)


def test_it_learns_a_product():
    rng = np.random.default_rng(1)
    network, inputs = Network([2, 32, 32, 1], rng), rng.uniform(-1, 1, (256, 2)).astype(np.float32)
    wanted = inputs.prod(axis=1, keepdims=True)
    for _ in range(400):
        network.descend(network.gradient(inputs, lambda found: found - wanted), 5e-3)
    assert np.abs(network(inputs) - wanted).mean() < 0.1 * np.abs(wanted).mean()
