"""Tell bands that hold an artefact of the sensor or the atmosphere from bands that hold the ground.

Both an artefact and a material that the library lacks leave a run of bands far from any mixture.
But a surface's absorption features are resolved, so they deepen over several bands, and they take
away a part of the light. Noise, spikes and fills jump from one band to the next, and where water
vapour has blocked the light, nothing of the ground is left.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.numerics.qp import nonnegative_amounts

_FEWEST_BANDS, _WIDEST_STEP_NM = 30, 25.0  # coarser bands do not resolve real features either
# A band is far from the fit if its typical misfit is both this many times the other bands', and
# this share of the scene's level. The rest of its run need only be half as far.
_FAR_RATIO, _FAR_SHARE = 6.0, 0.12
# The largest step between two bands, over the run's depth. It is 1 or more for noise, a spike or a
# fill, and 0.6 for a feature only two bands wide at half its depth.
_ABRUPT = 0.75
_BLOCKED_NM = ((0, 400), (1340, 1470), (1790, 1980), (2440, 2600))  # by ozone and water vapour
_BLOCKED_DEPTH = 0.6  # of the fitted value: more than a hydrous mineral in the mixture takes there
_MOST_LEFT_OUT = 0.4  # of the bands. If more are far, the library is at fault
_ROUNDS = 4
_NEIGHBOURS = 7  # bands whose median stands in for a fit, where there is no library


def suspect_bands(
    pixels: Floats, spectra: Floats | None, wavelengths: Floats | None, numbers: Ints
) -> Mask:
    """Which bands hold an artefact in most of these pixels.

    Args:
        spectra: a library. Without one, only bands that are unlike their neighbours are found.
        numbers: each band's place in the sensor. Bands are neighbours where these are.
    """
    nothing = np.zeros(pixels.shape[1], bool)
    steps = np.abs(np.diff(numbers if wavelengths is None else wavelengths))
    if len(nothing) < _FEWEST_BANDS or (
        wavelengths is not None and median(steps) > _WIDEST_STEP_NM
    ):
        return nothing
    usual = np.maximum(median(steps), 1e-9)
    adjacent = (np.diff(numbers) == 1) & (steps <= 3 * usual)
    level = float(median(np.abs(median(pixels))))
    padded = np.pad(pixels, ((0, 0), (_NEIGHBOURS // 2,) * 2), mode="edge")
    fitted = median(sliding_window_view(padded, _NEIGHBOURS, axis=1), axis=2)
    blocked = nothing.copy()
    if spectra is not None:
        fitted = _robust_fit(pixels, spectra, np.abs(pixels - fitted), level)
        for low, high in _BLOCKED_NM if wavelengths is not None else ():
            blocked |= (wavelengths > low) & (wavelengths < high)
    misfit, found = pixels - fitted, nothing.copy()
    distances = _distances(np.abs(misfit), level)
    jumps = np.abs(np.diff(misfit, axis=1)) * adjacent
    for run in _runs(distances > 0.5, adjacent):
        depths = np.abs(misfit[:, run]).max(axis=1) + 1e-300
        around = jumps[:, max(0, run.start - 1) : run.stop]
        is_abrupt = median(around.max(axis=1) / depths) >= _ABRUPT
        lost = np.abs(misfit[:, run]) / np.maximum(np.abs(fitted[:, run]), 1e-300)
        is_blocked = blocked[run].mean() > 0.5 and median(lost).max() >= _BLOCKED_DEPTH
        found[run] = distances[run].max() > 1 and (is_abrupt or is_blocked)
    return found if found.mean() <= _MOST_LEFT_OUT else nothing


def median(values: Floats, axis: int = 0) -> Floats:
    """The upper median. NumPy's own imports its masked arrays, which slows every start."""
    return np.sort(values, axis=axis).take(values.shape[axis] // 2, axis=axis)


def _distances(misfits: Floats, level: float) -> Floats:
    """Each band's typical misfit, as a multiple of that at which it counts as far."""
    typical = median(misfits)
    return typical / max(_FAR_RATIO * float(median(typical)), _FAR_SHARE * level, 1e-300)


def _robust_fit(pixels: Floats, spectra: Floats, misfits: Floats, level: float) -> Floats:
    """Nonnegative mixtures, fitted again and again with less weight on the bands that are far."""
    for _ in range(_ROUNDS):
        weights = 1 / (1 + (3 * _distances(misfits, level)) ** 2)
        fitted = nonnegative_amounts(pixels * weights, spectra * weights) @ spectra
        misfits = np.abs(pixels - fitted)
    return fitted


def _runs(chosen: Mask, adjacent: Mask) -> list[slice]:
    """The runs of adjacent chosen bands."""
    joined = chosen[:-1] & chosen[1:] & adjacent
    starts = np.flatnonzero(chosen & ~np.r_[False, joined])
    stops = np.flatnonzero(chosen & ~np.r_[joined, False]) + 1
    return [slice(*ends) for ends in zip(starts.tolist(), stops.tolist(), strict=True)]
