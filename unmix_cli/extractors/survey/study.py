"""The steps that all extractors share: survey the scene, settle the count, order the result."""

import logging
from functools import cached_property
from typing import Any

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.errors import InputError
from unmix_cli.extractors.base import Extraction, Request
from unmix_cli.extractors.survey import materials
from unmix_cli.extractors.survey.candidates import survey
from unmix_cli.extractors.survey.signal import Signal
from unmix_cli.numerics.principal import principal_axes, row_powers, unit_rows

log = logging.getLogger(__name__)

MAX_AUTOMATIC = 12
_MAX_COUNTED = 20
_RANK_TOLERANCE = 1e-6  # of the brightest pixel: above the rounding of float32
_DARKEST = 2.0  # times the noise: a darker pixel has no shape to normalise


class Study:
    """A request with its survey and its count. What only some extractors need is found on demand.

    Attributes:
        survey: the pixels to work on.
        count: how many endmembers to return; the survey is known to allow that many.
        details: what was found so far, for `Extraction.details`.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.rng = np.random.default_rng(request.seed)
        self.survey = survey(request.scene, request.seed)
        self.details: dict[str, Any] = {"defective_pixels": self.survey.n_defects}
        self.count = self._checked(request.count) if request.count else self._estimate_count()

    @cached_property
    def signal(self) -> Signal:
        return Signal.of(self.survey.pixels[self.survey.typical], (self.request.count or 2) - 1)

    @cached_property
    def exact_count(self) -> int | None:
        """How many widespread materials explain the scene down to its noise, if any number does."""
        most = max(_MAX_COUNTED, self.request.count or 0)
        return materials.count_exactly(self.signal, most, np.random.default_rng(self.request.seed))

    @cached_property
    def widespread_count(self) -> int:
        return self.exact_count or materials.count_roughly(self.signal)

    @cached_property
    def all_rare(self) -> list[materials.Rare]:
        exact = self.exact_count is not None
        return materials.find_rare(self.survey, self.signal, self.widespread_count, exact)

    @property
    def rare(self) -> list[materials.Rare]:
        """Where the widespread materials were counted exactly, the rare ones that fit in too."""
        room = self.count - (self.exact_count or self.count)
        return self.all_rare[:room] if room > 0 else []

    def spectra_of(self, rare: list[materials.Rare]) -> Floats:
        return np.reshape(
            [material.spectrum for material in rare], (-1, self.request.scene.n_bands)
        )

    def candidates(self, normalize: bool) -> tuple[Floats, Ints]:
        """The survey's pixels, at unit norm if asked, and their rows in it."""
        pixels = self.survey.pixels
        if not normalize:
            return pixels, np.arange(len(pixels))
        # Noise would dominate the norm of a dark pixel, so most of it is projected out first.
        axes = principal_axes(pixels)[1][: 2 * self.count + 10]
        pixels = pixels @ axes.T @ axes
        powers, noise = row_powers(pixels), np.sum((axes * self.signal.deviations) ** 2)
        least = min(_DARKEST**2 * noise, np.median(powers) / 4)
        rows = np.flatnonzero(powers >= min(least, np.sort(powers)[-self.count]))
        return unit_rows(pixels[rows]), rows

    def finish(self, spectra: Floats, rows: Ints | None = None) -> Extraction:
        """The result, brightest first. `rows` are those of the survey, for pixel endmembers."""
        order = np.argsort(-spectra.mean(axis=1), kind="stable")
        index = None if rows is None else self.survey.index[rows[order]]
        return Extraction(spectra[order], index, self.details)

    def finish_with_pixels(self, rows: Ints) -> Extraction:
        return self.finish(self.survey.pixels[rows], rows)

    def _estimate_count(self) -> int:
        widespread = self.widespread_count
        rare = sum(material.is_certain for material in self.all_rare)
        estimate = min(widespread + rare, self._most_allowed(), self.request.scene.n_bands)
        basis = "down to the noise" if self.exact_count else "apart from their variability"
        reason = f"{widespread} widespread and {rare} rare materials explain the scene {basis}"
        self.details |= {"estimated_count": estimate, "count_reason": reason}
        log.info("-k auto: %s", reason)
        if estimate > MAX_AUTOMATIC:
            log.warning(
                "the scene seems to hold %d materials, and -k auto takes %d at most. "
                "Give -k for more.",
                estimate,
                MAX_AUTOMATIC,
            )
        return min(estimate, MAX_AUTOMATIC)

    def _most_allowed(self) -> int:
        """One more than the dimension of the pixels' affine hull."""
        pixels = self.survey.pixels
        variances = principal_axes(pixels - pixels.mean(axis=0))[0]
        least = _RANK_TOLERANCE**2 * row_powers(pixels).max()
        return 1 + int(np.count_nonzero(variances > least))

    def _checked(self, count: int) -> int:
        if count > len(self.survey.pixels):
            raise InputError(
                f"{count} endmembers are more than the {len(self.survey.pixels)} usable pixels. "
                "Use fewer, with -k."
            )
        if count > (most := self._most_allowed()):
            raise InputError(
                f"{count} endmembers are more than the data allow: the pixels are exact mixtures "
                f"of only {most}. Use -k {most} or fewer."
            )
        return count
