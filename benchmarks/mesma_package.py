"""The PyPI package `mesma`, as a peer. As a program: `mesma_package.py CUBE LIBRARY.csv OUT.npz`.

Its own command line does not start, so the program reads the files and calls its `MesmaCore`.
"""

import csv
import os
import sys
from collections.abc import Mapping, Sequence

import numpy as np

Maps = Mapping[str, np.ndarray]
_RUN_PIXELS = 1000  # it is fastest on runs of about this many


def run_package(pixels: np.ndarray, spectra: np.ndarray, names: Sequence[str]) -> Maps:
    """Its default MESMA on all cores, as maps named and laid out like ours."""
    from mesma.core.mesma import MesmaCore, MesmaModels

    models, core = MesmaModels(), MesmaCore(n_cores=os.cpu_count())
    models.setup(np.array(names))
    table = models.return_look_up_table()
    order = [list(models.unique_classes).index(name.lower()) for name in dict.fromkeys(names)]
    runs = [
        core.execute(
            pixels[first : first + _RUN_PIXELS].T.clip(max=1),  # it refuses anything brighter
            spectra.T.clip(max=1),
            table,
            models.em_per_class,
            log=lambda *words, **how: None,
        )
        for first in range(0, len(pixels), _RUN_PIXELS)
    ]
    core.pool.close()
    chosen, fractions = (np.hstack([run[k] for run in runs]).T for k in (0, 1))
    lit = np.where((chosen >= 0).any(axis=1), fractions[:, :-1].sum(axis=1), np.nan)
    return {
        "abundance": fractions[:, order] / lit[:, None],
        "shade": 1 - lit,
        "selection": np.where(np.isnan(lit)[:, None], np.nan, chosen[:, order] + 1),
    }


def agreement(ours: Maps, theirs: Maps) -> float:
    """The share of pixels with the same spectra and fractions, or unmodelled in both."""
    same = [
        np.isclose(ours[name], theirs[name], rtol=0, atol=1e-3, equal_nan=True).all(axis=1)
        for name in ("selection", "abundance")
    ]
    return float(np.all(same, axis=0).mean())


if __name__ == "__main__":
    import rasterio

    with rasterio.open(sys.argv[1]) as cube, open(sys.argv[2], encoding="utf-8") as library:
        heading, *rows = csv.reader(library)
        values = cube.read().reshape(cube.count, -1).T
    np.savez(sys.argv[3], **run_package(values, np.array(rows, float)[:, 1:].T, heading[1:]))
