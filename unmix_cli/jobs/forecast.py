"""Warn at the start of a run that will take long."""

import logging
import time

import numpy as np

from unmix_cli.numerics import compiled
from unmix_cli.scene import Block, Scene, glimpses, join_blocks
from unmix_cli.solvers.base import Unmixer

log = logging.getLogger(__name__)

LONG_SECONDS = 180.0
# Pixels to time, in turn. A call has a cost of its own, so a small one overstates a pixel's.
_TRIALS = (32, 256, 2048)
_TRIAL_SECONDS = 1.0  # no larger trial follows one that took this long
_MANY_MATERIALS = 16  # more than a pixel can tell apart: they are probably classes' members


def warn_if_long(scene: Scene, unmixer: Unmixer, workers: int) -> None:
    """Name a faster model, if a sample shows that `unmixer` will take over `LONG_SECONDS`."""
    seconds = _seconds_on_one_core(scene, unmixer, LONG_SECONDS * workers) / workers
    if seconds > LONG_SECONDS:
        length = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
        log.warning(
            "judging by a sample, --model %s will take about %s. %s",
            unmixer.details["model"],
            length,
            _faster(unmixer),
        )


def _seconds_on_one_core(scene: Scene, unmixer: Unmixer, enough: float) -> float:
    """An estimate that errs high, and is refined only for as long as it is above `enough`."""
    area = scene.shape[0] * scene.shape[1]
    runs, seen, valid = glimpses(scene, unmixer.offsets), 0, list[Block]()
    estimate, before = 0.0, (0, 0.0)
    for size in (size for size in _TRIALS if 4 * size <= area):
        while sum(map(len, valid)) < size and (run := next(runs, None)):
            seen += run.window.height * run.window.width
            valid += [run.block] if len(run.block) else []
        if not valid:
            break
        sample = join_blocks(valid)
        count = min(size, len(sample), unmixer.block_pixels)
        if count <= before[0]:
            break
        start = time.perf_counter()
        with compiled.using(unmixer.is_compiled):
            unmixer.apply(sample.take(np.arange(count) * len(sample) // count))
        spent = time.perf_counter() - start
        # A trial's own cost recurs with each block, and the rest grows with the pixels.
        each = max(0.0, spent - before[1]) / (count - before[0])
        each += max(0.0, spent - each * count) / unmixer.block_pixels
        estimate, before = each * area * len(sample) / seen, (count, spent)
        if estimate <= enough or (spent > _TRIAL_SECONDS and size > _TRIALS[0]):
            break
    return estimate


def _faster(unmixer: Unmixer) -> str:
    library, model = unmixer.endmembers, unmixer.details["model"]
    if model != "cover" and library.has_classes:
        return "With a class library, --model cover is much faster."
    if len(library.materials) > _MANY_MATERIALS:
        return (
            "If the spectra fall into classes, --class-column with --model cover is much faster; "
            "so are fewer spectra, with --select."
        )
    if unmixer.details["solver"] == "bayes":
        return "Without --solver bayes it is much faster, and gives no error bars."
    if model == "lmm" or unmixer.details.get("estimator") == "regression":
        return "No model is much faster; more cores or --scheduler are."
    return "--model lmm and --model scaled are faster."
