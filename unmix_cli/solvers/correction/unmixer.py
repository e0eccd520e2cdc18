"""Any fitted model, with its fractions corrected."""

from collections.abc import Collection

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.endmembers import Endmembers
from unmix_cli.scene import Block
from unmix_cli.solvers.base import BandFree, Estimate, Unmixer
from unmix_cli.solvers.correction.learning import Correction

_INTERVAL_ENDS = {"abundance_lower": -1.96, "abundance_upper": 1.96}  # of 95%, in `abundance_std`


def material_fractions(estimate: Estimate, endmembers: Endmembers) -> Floats:
    """An estimate's abundances with classes summed, `(n_materials, n_pixels)`."""
    abundances = estimate.maps["abundance"]
    abundances = abundances.reshape(len(abundances), -1)
    if abundances.shape[1] > len(endmembers.materials):
        abundances = abundances @ endmembers.membership
    return abundances.T


def corrected(model: Unmixer, correction: Correction) -> Unmixer:
    """The model with corrected `abundance` and its spread. Its other maps stay as they are."""
    kind = _CorrectedBandFree if isinstance(model, BandFree) else _Corrected
    return kind(model, correction)


class _Corrected(Unmixer):
    def __init__(self, model: Unmixer, correction: Correction) -> None:
        super().__init__(model.endmembers, nonlinear=False)
        self._model, self._correction = model, correction
        self.layout = model.layout | {"abundance_std": model.endmembers.materials}
        self.details = model.details
        self.offsets, self.block_pixels = model.offsets, model.block_pixels
        self.is_compiled, self.is_laborious = model.is_compiled, model.is_laborious

    def keep_maps(self, names: Collection[str]) -> None:
        super().keep_maps(names)
        self._model.keep_maps(names)

    def apply(self, block: Block) -> Estimate:
        return self._correct(self._model.apply(block), self._correction.space.scores(block.pixels))

    def advice(self) -> str:
        return self._model.advice()

    def outside_domain(self) -> str:
        return self._model.outside_domain()

    def _correct(self, estimate: Estimate, scores: Floats) -> Estimate:
        fractions, spreads = self._correction(material_fractions(estimate, self.endmembers), scores)
        maps = {"abundance": fractions.T, "abundance_std": spreads.T}
        for name in _INTERVAL_ENDS.keys() & self.layout.keys():
            maps[name] = np.clip(fractions + _INTERVAL_ENDS[name] * spreads, 0, 1).T
        return Estimate(estimate.maps | maps, estimate.converged)


class _CorrectedBandFree(_Corrected, BandFree):
    """The correction's scores go before the numbers that the model reduces a pixel to."""

    _model: BandFree

    def reduce(self, pixels: Floats) -> Floats:
        return np.vstack([self._correction.space.scores(pixels), self._model.reduce(pixels)])

    def solve(self, data: Floats) -> Estimate:
        count = self._correction.space.n_scores
        return self._correct(self._model.solve(data[count:]), data[:count])
