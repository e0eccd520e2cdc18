"""After the fit: count the pixels whose maps cannot be trusted, and warn if they are many."""

import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.errors import InputError
from unmix_cli.numerics.noise import band_noise_variances
from unmix_cli.scene import no_valid_pixel
from unmix_cli.solvers.base import Unmixer

log = logging.getLogger(__name__)

# A pixel is badly fitted if its residual is above the noise by this share of its level, or of the
# scene's if it is darker. Good fits of the public scenes leave about 1% of their pixels above it.
POOR_FIT = 0.15
# Each is several times as wide as what scattering and illumination can cause.
PLAUSIBLE = {"b": (-3.0, 4.0), "probability": (-4.0, 1.0), "brightness": (0.15, 4.0)}
_BRIGHT = 0.1  # reflectance. In a darker pixel, such as water, a parameter is barely determined
_MANY = 0.25  # of the pixels. Fewer are ordinary: every scene holds something that a library lacks
_NOISE_PIXELS = 64  # enough for a rough figure, in a millisecond
_TOLERATED_UNCONVERGED = 0.05
_CAUSES = (
    "Likely causes: a wrong --scale, --offset or --library-scale; a common material that the "
    "endmembers lack; bands or wavelengths that do not match; radiance in place of reflectance."
)


class Levels(NamedTuple):
    """The root mean square of a scene's typical pixel, and of its white noise."""

    signal: float
    noise: float

    @classmethod
    def of(cls, pixels: Floats) -> "Levels":
        if not len(pixels):
            return NO_LEVELS
        noise = band_noise_variances(pixels[:: 1 + len(pixels) // _NOISE_PIXELS]).min()
        return cls(float(np.sqrt(np.mean(pixels**2, axis=1)).mean()), float(noise) ** 0.5)


NO_LEVELS = Levels(0.0, 0.0)


def count_doubts(maps: Mapping[str, Floats], levels: Floats, scene: Levels) -> Counter[str]:
    """Tally a block's maps, given each pixel's root mean square. NaN counts nowhere."""
    poor = maps["residual"][:, 0] > POOR_FIT * np.maximum(levels, scene.signal) + scene.noise
    counts = Counter(poor=int(np.count_nonzero(poor)))
    for name in PLAUSIBLE.keys() & maps.keys():
        values, (low, high) = maps[name][:, 0], PLAUSIBLE[name]
        bright = levels > _BRIGHT
        counts["bright"] = int(np.count_nonzero(bright))
        counts["implausible"] = int(np.count_nonzero(bright & ((values < low) | (values > high))))
    return counts


def review(counts: Counter[str], doubts: Counter[str], unmixer: Unmixer) -> dict[str, Any]:
    """Refuse a result with no pixel in it, warn of a doubtful one, and return the figures."""
    valid, outside = counts["valid"], counts["outside_domain"]
    if outside and not valid:
        raise InputError(f"all {outside} pixels {unmixer.outside_domain()}.")
    if outside:
        log.warning("%d pixels are nodata in the maps: they %s.", outside, unmixer.outside_domain())
    if not valid:
        raise no_valid_pixel()
    if counts["not_converged"] > _TOLERATED_UNCONVERGED * valid:
        log.warning(
            "%d of %d pixels did not converge. %s", counts["not_converged"], valid, unmixer.advice()
        )
    figures: dict[str, Any] = {"poorly_fitted_share": doubts["poor"] / valid}
    findings = []
    if doubts["poor"] > _MANY * valid:
        findings.append(
            f"the fit is poor: in {doubts['poor'] / valid:.0%} of the pixels, the residual is "
            f"above {POOR_FIT:.0%} of the signal"
        )
    for name in PLAUSIBLE.keys() & unmixer.layout.keys():
        share = figures[f"implausible_{name}_share"] = doubts["implausible"] / (
            doubts["bright"] or 1
        )
        if share > _MANY and doubts["implausible"] > _MANY**2 * valid:
            findings.append(
                "{} is outside {:g} to {:g}, which no scattering or shade explains, in {:.0%} of "
                "the bright pixels".format(name, *PLAUSIBLE[name], share)
            )
    if findings:
        log.warning("%s. Do not trust the abundances. %s", "; and ".join(findings), _CAUSES)
    return figures
