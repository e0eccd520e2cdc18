"""How often the nearest library spectrum is of the right class, by its angle."""

from itertools import pairwise

import numpy as np

from benchmarks.class_scenes import ROBERTS
from benchmarks.datasets import Data
from benchmarks.tables import print_table
from unmix_cli.numerics.principal import unit_rows

_EDGES = (0, 2.5, 5, 7.5, 10, 15, 90)


def run(data: Data, seeds: int) -> None:
    """Each library is 40 spectra of Roberts et al. (2017), and names those of other sites."""
    if (whole := data.library(ROBERTS, class_column="Level_2")) is None:
        print("\nNaming was skipped: its library is not in the data folder.")
        return
    sites = np.array(data.library(ROBERTS, class_column="Polygon_Unit_ID").names)
    shapes, names = unit_rows(np.nan_to_num(whole.spectra)), np.array(whole.names)
    angles, right = [], []
    for seed in range(seeds):
        known = np.random.default_rng(seed).choice(len(names), 40, replace=False)
        others = ~np.isin(sites, sites[known])
        cosines = shapes[others] @ shapes[known].T
        angles += np.degrees(np.arccos(cosines.max(axis=1).clip(max=1))).tolist()
        right += (names[known][cosines.argmax(axis=1)] == names[others]).tolist()
    bins = np.digitize(angles, _EDGES) - 1
    shares = [100 * np.mean(np.array(right)[bins == k]) for k in range(len(_EDGES) - 1)]
    heading = [f"{low:g}–{high:g}°" for low, high in pairwise(_EDGES)]
    print_table("Nearest spectra of the right class, %", heading, [shares])
