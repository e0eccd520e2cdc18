"""The few hundred pixels that unsupervised UNDU works on, with their neighbours."""

from dataclasses import dataclass

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.extractors.survey.materials import MAX_AUTOMATIC
from unmix_cli.extractors.survey.signal import CLEAR, MAX_AXES
from unmix_cli.extractors.survey.study import Study
from unmix_cli.numerics.noise import split_noise
from unmix_cli.numerics.principal import principal_axes, row_powers
from unmix_cli.scene import FOUR_NEIGHBOURS, Scene, Window, plan_windows, read_block

_CANDIDATES = 150  # and as many other pixels: the lasso takes time in the square of this


@dataclass(frozen=True, eq=False)
class Pool:
    """Candidates first, then ordinary pixels, which must be explained but cannot be chosen.

    Attributes:
        rows: `(n_pixels,)` their rows in the survey.
        pixels: `(n_pixels, n_bands)`.
        neighbours: `(n_pixels, 4, n_bands)`.
        noise_variance: of a band.
    """

    rows: Ints
    n_candidates: int
    pixels: Floats
    neighbours: Floats
    noise_variance: float


def gather_pool(study: Study, *, denoise: bool) -> Pool:
    """Take all of a small scene, and of a large one the pixels that stand out plus a sample.

    To denoise is to keep the principal axes that rise above the noise.
    """
    survey, normalize = study.survey, study.request.normalize_brightness
    typical = survey.pixels[survey.typical]
    mean = typical.mean(axis=0)
    variances, axes = principal_axes(typical - mean)
    rank, noise = split_noise(variances, *typical.shape)
    axes = axes[: max(min(rank, MAX_AXES), study.count + 1)]

    points, usable = study.candidates(normalize)
    if len(usable) > _CANDIDATES:
        n_axes = max(min(len(axes), MAX_AUTOMATIC), study.count + 1)
        extreme = usable[_most_extreme(points, n_axes, study.rng)]
    else:
        extreme = usable
    ordinary = np.setdiff1d(usable[survey.typical[usable]], extreme)
    rows = np.r_[extreme, study.rng.permutation(ordinary)[:_CANDIDATES]]
    pixels = survey.pixels[rows]
    neighbours = _read_neighbours(study.request.scene, survey.index[rows])
    if denoise:
        # Light from the neighbours shifts all pixels alike, so it has no principal axis.
        basis = _cover_rare(np.vstack([axes, mean, mean**2]), pixels)
        pixels, neighbours = pixels @ basis @ basis.T, neighbours @ basis @ basis.T
    # Neighbours were not screened for defects.
    neighbours = np.clip(neighbours, survey.pixels.min(axis=0), survey.pixels.max(axis=0))
    return Pool(rows, len(extreme), pixels, neighbours, noise)


def _cover_rare(spectra: Floats, pixels: Floats) -> Floats:
    """An orthonormal basis `(n_bands, n)` of the spectra and of pixels that stand well outside."""
    basis = np.linalg.qr(spectra.T)[0]
    for _ in range(MAX_AUTOMATIC):
        lost = row_powers(pixels - pixels @ basis @ basis.T)
        if lost.max() <= CLEAR * np.median(lost):
            break
        basis = np.linalg.qr(np.c_[basis, pixels[lost.argmax()]])[0]
    return basis


def _most_extreme(points: Floats, n_axes: int, rng: np.random.Generator) -> Ints:
    """The pixel purity index (Boardman 1994), on a varying number of whitened principal axes."""
    centred = points - points.mean(axis=0)
    variances, axes = principal_axes(centred)
    variances, axes = variances[:n_axes], axes[:n_axes]
    whitened = centred @ axes.T / np.sqrt(variances + 1e-4 * variances[0] + 1e-300)
    distances = row_powers(whitened)
    votes = distances / (2 * distances.max() + 1e-300)  # breaks ties
    for _ in range(len(axes) + 1):
        directions = rng.standard_normal((2 * _CANDIDATES, len(axes)))
        directions *= np.arange(len(axes)) <= rng.integers(len(axes), size=(len(directions), 1))
        votes += np.bincount((directions @ whitened.T).argmax(axis=1), minlength=len(points))
    return np.argsort(-votes, kind="stable")[:_CANDIDATES]


def _read_neighbours(scene: Scene, index: Ints) -> Floats:
    """The four neighbours of the valid pixels at `index`, reading no part of the scene twice."""
    neighbours = np.empty((len(index), len(FOUR_NEIGHBOURS), scene.n_bands))
    row, col = np.divmod(index, scene.shape[1])
    for window in plan_windows(scene):
        down, right = row - window.row, col - window.col
        here = (down >= 0) & (down < window.height) & (right >= 0) & (right < window.width)
        if not here.any():
            continue
        top, left = int(row[here].min()), int(col[here].min())
        box = Window(top, left, int(row[here].max()) - top + 1, int(col[here].max()) - left + 1)
        block = read_block(scene, box, FOUR_NEIGHBOURS)
        neighbours[here] = np.asarray(block.neighbours)[np.searchsorted(block.index, index[here])]
    return neighbours
