"""The check that a cube and a library are on the same scale."""

import logging
from collections.abc import Iterator

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.libraries.library import Library
from unmix_cli.scene import GLIMPSE_PIXELS, glimpses

logger = logging.getLogger(__name__)

# A factor of ten, less ordinary variation. Shadow darkens a scene more than anything brightens it.
TOO_BRIGHT = 6.0
TOO_DARK = 1 / 8
_MOST_REFLECTANCE = 2.0  # glints and slopes exceed 1, but no typical pixel this
_ENOUGH_VALUES = 2_000_000  # decoded, to probe a tiled file


def check_brightness(spectra: Floats, library: Library, cube: Cube) -> None:
    """Stop if a few pixels show the cube to be an order of magnitude off the library's spectra.

    Each pixel is compared with the spectrum that is nearest in shape, so a lake is measured
    against water and not against sand.
    """
    lit = spectra[_level(spectra) > 1e-4 * _level(spectra).max()]
    if not len(lit):
        raise InputError(f"{library.label}: every spectrum is zero on the cube's bands.")
    tile_values = cube.tile_shape[0] * cube.tile_shape[1] * cube.band_count
    pixels, ratio = np.empty((0, cube.n_bands)), None
    for count, probe in enumerate(_probes(cube), start=1):
        pixels = np.vstack([pixels, probe])
        if count >= 3 or count * tile_values >= _ENOUGH_VALUES:
            ratio = _mismatch(pixels, lit)
            if ratio is None:
                return
    if len(pixels) and (ratio := ratio or _mismatch(pixels, lit)):
        _report(ratio, pixels, lit, len(lit) < len(spectra), library, cube)


def _level(spectra: Floats) -> Floats:
    return np.sqrt(np.mean(spectra**2, axis=1))


def _probes(cube: Cube) -> Iterator[Floats]:
    for block, _ in glimpses(cube):
        if len(block):
            yield np.clip(block.pixels.astype(np.float64), -1e100, 1e100)


def _mismatch(pixels: Floats, spectra: Floats) -> float | None:
    """The pixels' typical brightness over that of their like in the library, if it is far off."""
    own, theirs = _level(pixels), _level(spectra)
    shapes = (spectra / theirs[:, None]).T
    parts = np.array_split(pixels, len(pixels) // GLIMPSE_PIXELS + 1)
    nearest = np.concatenate([(part @ shapes).argmax(axis=1) for part in parts])
    ratios, top = np.sort(own / theirs[nearest]), np.sort(own)[int(0.98 * len(own))]
    typical, high = ratios[len(ratios) // 2], ratios[int(0.98 * len(ratios))]
    too_bright = typical > TOO_BRIGHT and top > 4 * theirs.max()
    too_dark = typical < TOO_DARK and high < 2 * TOO_DARK and top < theirs.max() / 4
    return max(float(typical), 1e-30) if too_bright or too_dark else None


def _report(
    ratio: float, pixels: Floats, lit: Floats, has_shade: bool, library: Library, cube: Cube
) -> None:
    """Stop, unless both hold reflectance and there is a reason for the difference."""
    factor, way = (ratio, "brighter") if ratio > 1 else (1 / ratio, "darker")
    message = (
        f"{cube.path} is about {float(f'{factor:.2g}'):,.0f} times {way} than {library.label}, "
        f"with scales of {cube.scale:g} and {library.scale:g}. Set --scale and --library-scale "
        "to the stored values that stand for reflectance 1, and --offset if the cube has one."
    )
    is_reflectance = max(np.median(_level(pixels)), _level(lit).max()) <= _MOST_REFLECTANCE
    confirmed = cube.scale_source == library.scale_source == "option"
    peaks_at_one = bool(np.allclose(lit.max(axis=1), 1, atol=0.02))
    explained = ratio < 1 and factor < 50 and (has_shade or peaks_at_one)
    if not (is_reflectance and (confirmed or explained)):
        raise InputError(message)
    logger.warning("%s", message)
