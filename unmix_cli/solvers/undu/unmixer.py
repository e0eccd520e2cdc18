"""Neighbour-dependent nonlinear unmixing, y = Ma + f(v) + e (Ammanouil et al. 2016)."""

import numpy as np

from unmix_cli.catalog.undu import per_band_settings
from unmix_cli.numerics.principal import row_powers
from unmix_cli.scene import FOUR_NEIGHBOURS, Block
from unmix_cli.solvers.base import Estimate, Problem, Unmixer
from unmix_cli.solvers.undu.coupled import Coupled
from unmix_cli.solvers.undu.per_band import PerBand

_BLOCK_VALUES = 1_500_000  # pixels × bands, or pixels × endmembers²


class Undu(Unmixer):
    """f is a kernel function of the four neighbours v, learnt on a sample of the scene."""

    offsets = FOUR_NEIGHBOURS

    def __init__(
        self,
        problem: Problem,
        *,
        kernel: str,
        kernel_penalty: float | None,
        kernel_bandwidth: float | None,
        save_nonlinear_part: bool,
    ) -> None:
        super().__init__(problem.endmembers, nonlinear=True)
        settings = per_band_settings(kernel, kernel_penalty, kernel_bandwidth)
        self._unmix = Coupled(problem) if settings is None else PerBand(problem, *settings)
        self.details = self._unmix.details
        width = max(problem.sample.n_bands, len(self.endmembers) ** 2)
        self.block_pixels = min(self.block_pixels, max(1, _BLOCK_VALUES // width))
        if save_nonlinear_part:
            self.layout["nonlinear_part"] = None

    def apply(self, block: Block) -> Estimate:
        abundances, part = self._unmix(block)
        error = abundances @ self.endmembers.spectra
        error += part
        error -= block.pixels
        maps = {
            "abundance": abundances,
            "residual": np.sqrt(row_powers(error) / error.shape[1]),
            "nonlinearity_energy": np.sqrt(row_powers(part)),
            "nonlinear_part": part,
        }
        return Estimate(maps)
