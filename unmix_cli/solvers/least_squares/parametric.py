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
        light: Floats | None = None,
    ) -> Estimate:
        """Name the maps. Arguments have the pixel axis last; `cost` is ‖y − ŷ‖².

        `light` is a brightness factor on the whole spectrum, for a model that has none of its own.
        """
        spectra = self.endmembers.spectra
        maps = {
            "abundance": abundances.T,
            "residual": np.sqrt(np.maximum(cost, 0) / spectra.shape[1]),
            "nonlinearity_energy": np.sqrt(squared_energy),
        }
        if parameters is not None and self._mixing.parameter is not None:
            maps[self._mixing.parameter] = parameters.T
        if light is not None:
            maps["brightness"] = light
        if "nonlinear_part" in self.layout:
            fitted = self._mixing.mix(maps, spectra, self._settings)
            amounts = abundances if light is None else light * abundances
            maps["nonlinear_part"] = fitted - amounts.T @ spectra
        return Estimate(maps, converged)
