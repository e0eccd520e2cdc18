"""A PPNMM fit around each pixel's own mixture, for the residual and the maps of nonlinearity."""

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.numerics.principal import principal_axes, row_powers
from unmix_cli.solvers.least_squares.linearity import LinearityTest

_AXES = 24  # of the library, along which a mixture may move
_PLAY = 0.25  # how far it may, as a share of the library's extent: brightness and choice of spectra
_B_SPREAD = 0.5  # of b before the pixel is seen. It keeps b near 0 where, as on water, none shows
_LEAST_NOISE = 0.005  # of the library's level. Fits with few bands leave no misfit to go by


class PostNonlinearFit:
    """y = x + b x⊙x + noise, where x varies about a given mixture as the library does.

    So b takes only what the library's own variation does not explain. Let e be y less the mixture,
    h be x⊙x, and W the inverse of the covariance of x + noise, in units of the noise. Then b
    minimises (e − bh)ᵀW(e − bh) plus a small penalty on b².
    What remains of the pixel is W(e − bh).

    Args:
        spectra: `(n, n_bands)`, which stand for the library.
        noise: its variance at a band.
    """

    def __init__(self, spectra: Floats, noise: float) -> None:
        powers, axes = principal_axes(spectra)
        variances = _PLAY**2 * powers[:_AXES, None]
        noise = max(noise, _LEAST_NOISE**2 * float(np.mean(spectra**2)))
        self._axes, self._taken = axes[:_AXES], axes[:_AXES] * variances / (variances + noise)
        self._b_penalty = noise / _B_SPREAD**2
        self._test = LinearityTest(spectra.shape[1] - 1)

    def maps(self, pixels: Floats, mixtures: Floats) -> dict[str, Floats]:
        """`residual`, `b`, `nonlinearity_energy` and `nonlinearity_pvalue`, for each pixel."""
        misfit = pixels - mixtures
        left = misfit - misfit @ self._axes.T @ self._taken
        squares = (pixels - left) ** 2
        left_squares = squares - squares @ self._axes.T @ self._taken
        linear_cost, overlap = (np.einsum("pl,pl->p", left, own) for own in (misfit, squares))
        b = overlap / (np.einsum("pl,pl->p", squares, left_squares) + self._b_penalty)
        left -= b[:, None] * left_squares
        cost = linear_cost - b * overlap
        return {
            "residual": np.sqrt(row_powers(left) / pixels.shape[1]),
            "b": b,
            "nonlinearity_energy": np.abs(b) * np.sqrt(row_powers(squares)),
            "nonlinearity_pvalue": self._test.p_values(linear_cost, cost, row_powers(pixels)),
        }
