"""Choose the extractor from the data, and say why."""

import logging
from typing import NamedTuple

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.extractors.archetypes import archetypes
from unmix_cli.extractors.base import Extraction, Request
from unmix_cli.extractors.minvol.enclosure import Enclosure, enclose
from unmix_cli.extractors.nfindr import nfindr
from unmix_cli.extractors.survey import materials
from unmix_cli.extractors.survey.signal import Signal
from unmix_cli.extractors.survey.study import Study
from unmix_cli.numerics.principal import principal_axes

log = logging.getLogger(__name__)

_PIXELS_PER_ENDMEMBER = 10
_MOST_FACETS = 16
_FAINT = 2.0
_SHARP = 0.7
_NEARLY_ALL = 0.95
_MOSTLY = 0.62
_PURE_SHARE = 0.02
_SHADING = 5.0


class Choice(NamedTuple):
    method: str
    reason: str
    spectra: Floats
    rows: Ints | None = None


def extract(request: Request) -> Extraction:
    study = Study(request)
    choice = _choose(study)
    log.info("extractor auto chose %s: %s", choice.method, choice.reason)
    study.details |= {"method": choice.method, "reason": choice.reason}
    return study.finish(choice.spectra, choice.rows)


def _choose(study: Study) -> Choice:
    if study.count == 1:
        mean = study.survey.pixels[study.survey.typical].mean(axis=0, keepdims=True)
        return Choice("archetypes", "a single endmember is the mean pixel", mean)
    if np.count_nonzero(study.survey.typical) < _PIXELS_PER_ENDMEMBER * study.count:
        return _purest_pixels(study, "there are too few pixels for anything but picking the purest")
    count = study.count - len(study.rare)
    if study.exact_count and count > study.exact_count:
        log.warning(
            "only %d materials stand out from the noise, so some of the %d endmembers may be "
            "spurious. Try -k auto.",
            study.exact_count + len(study.rare),
            study.count,
        )
    doubt = "the spectra vary more than mixtures of that many endmembers can"
    is_visible = count <= min(study.signal.rank + 3, _MOST_FACETS)
    if is_visible and (
        count == study.exact_count or materials.explains(study.signal, count, study.rng)
    ):
        enclosure = enclose(study, count)
        if _is_credible(enclosure, study.signal):
            spectra = np.vstack([enclosure.spectra, study.spectra_of(study.rare)])
            return Choice("minvol", _describe(enclosure), spectra)
        doubt = "the pixels do not stop at the flat facets of a simplex"
    if materials.is_thin(study.signal, count):
        choice = _purest_pixels(study, "the pixels lie on a thin sheet that no simplex fits")
        widespread = study.survey.typical[choice.rows][:, None]
        denoised = study.signal.restore(study.signal.reduce(choice.spectra))
        return choice._replace(spectra=np.where(widespread, denoised, choice.spectra))
    return _archetypes(study, doubt)


def _is_credible(enclosure: Enclosure, signal: Signal) -> bool:
    """A slice through a curved cloud also looks linear, but it seldom passes two of these tests."""
    is_sharp = enclosure.sharpness >= _SHARP
    if enclosure.mixing != "linear":
        return is_sharp
    off_flat = principal_axes(signal.points - signal.points.mean(axis=0))[0][
        len(enclosure.spectra) - 1 :
    ]
    is_mostly = enclosure.linear_share > _MOSTLY or bool(np.all(off_flat < _FAINT * signal.edge))
    is_clear = enclosure.is_distinct or enclosure.linear_share > _NEARLY_ALL
    return is_mostly + is_sharp + is_clear >= 2


def _describe(enclosure: Enclosure) -> str:
    mixing = f"the pixels are {enclosure.mixing} mixtures"
    if enclosure.mixing == "linear":
        mixing = f"{enclosure.linear_share:.0%} of {mixing}"
    n_pure, count = np.count_nonzero(enclosure.is_pure), len(enclosure.spectra)
    return f"{mixing} up to noise, and {n_pure} of {count} endmembers occur as pure pixels"


def _purest_pixels(study: Study, reason: str) -> Choice:
    points, rows = study.candidates(study.request.normalize_brightness)
    rows = rows[nfindr(points, study.count, study.rng)]
    return Choice("nfindr", reason, study.survey.pixels[rows], rows)


def _archetypes(study: Study, doubt: str) -> Choice:
    """Normalising removes shade, but it hides a dark material that never occurs on its own."""
    spectra, pure_shares = archetypes(study, normalize=True)
    if study.request.normalize_brightness or pure_shares.min() >= _PURE_SHARE or _is_shaded(study):
        return Choice("archetypes", f"{doubt}; brightness was normalised", spectra)
    reason = f"{doubt}; brightness was kept, as it tells materials apart"
    return Choice("archetypes", reason, archetypes(study, normalize=False)[0])


def _is_shaded(study: Study) -> bool:
    """Whether letting each pixel's brightness vary removes most of a linear model's residual."""
    pixels, count = study.survey.pixels[study.survey.typical], study.count
    fixed = principal_axes(pixels - pixels.mean(axis=0))[0][count - 1 :].sum()
    free = principal_axes(pixels)[0][count:].sum()
    noise = min(np.sum(study.signal.deviations**2), 0.9 * free)
    return bool(fixed - noise > _SHADING * (free - noise))
