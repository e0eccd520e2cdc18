"""What the solvers of every per-pixel nonlinear model have in common: their maps."""

from typing import Any

import numpy as np

from unmix_cli.arrays import Floats, Mask
from unmix_cli.models.mixing import MIXING_MODELS
from unmix_cli.solvers.base import Estimate, Problem, Unmixer


class Parametric(Unmixer):
    """A method whose fitted spectra follow from its maps, by one of `MIXING_MODELS`."""

    def __init__(
        self, problem: Problem, model: str, save_nonlinear_part: bool = False, **settings: Any
    ) -> None:
        super().__init__(problem.endmembers, nonlinear=model != "lmm")
        self._mixing, self._settings = MIXING_MODELS[model], settings
        self.layout.update(self._mixing.layout(self.endmembers.labels))
        if save_nonlinear_part:
            self.layout["nonlinear_part"] = None

    def _estimate(
        self,
        abundances: Floats,
        cost: Floats,
        squared_energy: Floats,
        parameters: Floats | None = None,
        converged: Mask | None = None,
    ) -> Estimate:
        """Name the maps. Arguments have the pixel axis last; `cost` is ‖y − ŷ‖²."""
        spectra = self.endmembers.spectra
        maps = {
            "abundance": abundances.T,
            "residual": np.sqrt(np.maximum(cost, 0) / spectra.shape[1]),
            "nonlinearity_energy": np.sqrt(squared_energy),
        }
        if parameters is not None and self._mixing.parameter is not None:
            maps[self._mixing.parameter] = parameters.T
        if "nonlinear_part" in self.layout:
            fitted = self._mixing.mix(maps, spectra, self._settings)
            maps["nonlinear_part"] = fitted - abundances.T @ spectra
        return Estimate(maps, converged)
