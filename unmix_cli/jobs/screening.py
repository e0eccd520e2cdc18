"""Before the fit: leave out the bands that hold artefacts, and look for an undeclared offset."""

import logging

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.endmembers import Endmembers
from unmix_cli.io.cubes.band_selection import band_ranges_text
from unmix_cli.io.cubes.calibration import OFFSET_PRODUCTS
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.numerics.artefacts import median, suspect_bands
from unmix_cli.numerics.principal import row_powers
from unmix_cli.numerics.qp import Constraints, fcls, nonnegative_amounts, solve_least_squares
from unmix_cli.scene import glance
from unmix_cli.solvers.classes.draws import draw_evenly

log = logging.getLogger(__name__)

_MOST_SPECTRA = 32  # of a library: enough to follow any surface, and quick to fit
# Another offset is proposed if it leaves this many times less misfit, where that misfit is above
# this share of the scene's level. No public scene with its library comes to that.
_OFFSET_GAIN, _OFFSET_MISFIT = 4.0, 0.02


def screen_cube(
    cube: Cube, endmembers: Endmembers | None, keep_suspect: bool
) -> tuple[Cube, Endmembers | None, Floats]:
    """The cube and the library without the suspect bands, and a few of the cube's pixels."""
    pixels = glance(cube)
    if not keep_suspect:
        suspect = find_suspect_bands(pixels, endmembers, cube.wavelengths, cube.bands)
        if suspect.any():
            cube, scale = cube.leave_out(suspect), cube.scale
            pixels = pixels[:, ~suspect] if cube.scale == scale else glance(cube)
            endmembers = endmembers and endmembers.on_bands(~suspect)
    return cube, endmembers, pixels


def find_suspect_bands(
    pixels: Floats, endmembers: Endmembers | None, wavelengths: Floats | None, bands: Ints
) -> Mask:
    """Which bands to leave out, with a warning that names them. `bands` count from 0."""
    if not len(pixels):
        return np.zeros(len(bands), bool)
    spectra = _some_spectra(endmembers) if endmembers else None
    suspect = suspect_bands(pixels, spectra, wavelengths, bands)
    if suspect.any():
        where = f"bands {band_ranges_text(bands[suspect])}"
        if wavelengths is not None:
            runs = np.split(wavelengths[suspect], np.flatnonzero(np.diff(bands[suspect]) > 1) + 1)
            spans = ("-".join(dict.fromkeys(f"{own[k]:.0f}" for k in (0, -1))) for own in runs)
            where = f"{', '.join(spans)} nm ({where})"
        log.warning(
            "left out %s: %s there, as where water vapour blocks the light or a detector ends. "
            "--keep-suspect-bands keeps them.",
            where,
            "no mixture comes near the scene" if endmembers else "the scene is unlike any surface",
        )
    return suspect


def warn_of_offset(cube: Cube, endmembers: Endmembers, pixels: Floats) -> None:
    """Name the --scale and --offset, if any, with which the library fits the pixels far better."""
    spectra, offset = _some_spectra(endmembers), cube.calibration.offset
    if not len(pixels) or cube.n_bands < 4:  # with fewer, one more unknown fits anything
        return

    def misfit(values: Floats) -> float:
        return float(median(row_powers(values - fcls(values, spectra) @ spectra))) ** 0.5

    now = misfit(pixels)
    if now < _OFFSET_MISFIT * median(row_powers(pixels)) ** 0.5:
        return
    with_constant = np.vstack([spectra, np.ones(cube.n_bands)]).T
    free = Constraints.of(len(spectra), 1, -1.0, 1.0)
    fitted = round(
        offset - float(median(solve_least_squares(with_constant, pixels.T, free)[-1])), 2
    )
    # An offset of no known product must do better than a plain change of brightness.
    any_brightness = pixels - nonnegative_amounts(pixels, spectra) @ spectra
    rescaled = float(median(row_powers(any_brightness))) ** 0.5
    stored = (pixels - offset) * cube.scale
    choices = [(f", as for {name}", scale, added) for name, scale, added in OFFSET_PRODUCTS]
    for origin, scale, added in [*choices, ("", cube.scale, fitted)]:
        then = misfit(stored / scale + added)
        is_same_scale = 0.2 < scale / cube.scale < 5  # shrinking a cube to nothing fits anything
        if is_same_scale and _OFFSET_GAIN * then < now and (origin or then < rescaled):
            log.warning(
                "%s: the library fits it far better with --scale %.7g --offset %g%s. Unless that "
                "is a coincidence, the maps are wrong without those options.",
                cube.path,
                scale,
                added,
                origin,
            )
            return


def _some_spectra(library: Endmembers) -> Floats:
    count = max(_MOST_SPECTRA, min(len(library.materials), 8 * _MOST_SPECTRA))
    if len(library) <= count:
        return library.spectra
    return library.spectra[draw_evenly(library, count, np.random.default_rng(0))]
