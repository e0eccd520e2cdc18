"""`cover` against field truth, alone and corrected with a few known pixels; and weighed powders."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from click.testing import CliRunner

from benchmarks.class_scenes import ClassScene
from benchmarks.datasets import Data
from benchmarks.field_scenes import OTHER_CASES, TUNING_CASES, Case
from benchmarks.scipy_fits import Array
from benchmarks.tables import print_table
from unmix_cli import unmix
from unmix_cli.cli.main import cli
from unmix_cli.jobs.validation import describe_validation
from unmix_cli.solvers.correction.learning import Lessons, learn_correction
from unmix_cli.solvers.correction.likeness import Space

_COUNTS, _CALIBRATED_COUNT = (10, 30, 100), 30
_DRAWS = 20  # of the references, shared among the seeds of `cover`
_RIVALS = ("scaled", "ip")
_SCARCE = {"nc_landsat": "water", "muufl_labels": "shadow"}


class Trial(NamedTuple):
    """One draw of references. All but `reported` are measured on the scored pixels."""

    before: float
    after: float
    reported: float
    within_two_std: float
    means_within_two_errors: float


def run(data: Data, seeds: int) -> None:
    if not (data.path("scenes") and data.path("powders")):
        print("\nThe references were skipped: their scenes are not in the data folder.")
        return
    for title, cases in (("the tuning cases", TUNING_CASES), ("other libraries", OTHER_CASES)):
        alone, corrected, biases = {}, {}, []
        for case in cases:
            scene = case.read(data)
            covers = [_fractions(scene, "cover", seed) for seed in range(seeds)]
            alone[case.name] = _errors_alone(scene, covers)
            corrected[case.name] = _errors_corrected(case, scene, covers)
            if material := _SCARCE.get(case.scene):
                bias = np.mean([scene.errors(fractions) for fractions in covers], axis=(0, 1))
                biases.append(
                    [case.name, material, f"{bias[scene.true_names.index(material)]:.3f}"]
                )
        heading = ["scene", "guessing the mean", "`cover`", *(f"`{name}`" for name in _RIVALS)]
        print_table(f"Mean absolute error on {title}, {seeds} seeds", heading, _rows(alone))
        print_table("Bias of scarce classes", ["scene", "class", "bias"], biases)
        heading = ["scene", *(f"{count} known" for count in _COUNTS), "10 known ÷ none"]
        heading += ["within 2 std", "reported ÷ true", "means within 2 standard errors"]
        print_table(f"`cover` with references, over {_DRAWS} draws", heading, _rows(corrected))
    _print_powders(data.path("powders"))


def _fractions(scene: ClassScene, model: str, seed: int = 0) -> Array:
    library = scene.library
    return unmix(
        scene.pixels, library.spectra, names=library.names, model=model, seed=seed
    ).abundances


def _errors_alone(scene: ClassScene, covers: list[Array]) -> list[float]:
    guess = np.nanmean(np.abs(scene.truth - np.nanmean(scene.truth, axis=0)))
    cover = np.mean([np.abs(scene.errors(fractions)).mean() for fractions in covers])
    rivals = [np.abs(scene.errors(_fractions(scene, model))).mean() for model in _RIVALS]
    return [guess, cover, *rivals]


def _errors_corrected(case: Case, scene: ClassScene, covers: list[Array]) -> list[float]:
    """The errors by count of references, the gain with the fewest, and the calibration."""
    spaces = [Space(scene.pixels.astype(float), fractions.T) for fractions in covers]
    means = {}
    for count in _COUNTS:
        trials = []
        for draw in range(_DRAWS):
            known, scored = case.split(scene, count, np.random.default_rng(draw))
            seed = draw % len(covers)
            trials.append(_trial(scene, covers[seed], spaces[seed], known, scored))
        means[count] = Trial(*np.mean(trials, axis=0))
    fewest, usual = means[_COUNTS[0]], means[_CALIBRATED_COUNT]
    return [
        *(trial.after for trial in means.values()),
        fewest.after / fewest.before,
        usual.within_two_std,
        usual.reported / usual.after,
        usual.means_within_two_errors,
    ]


def _trial(scene: ClassScene, fractions: Array, space: Space, known: Array, scored: Array) -> Trial:
    """What `--reference` does after the fit, which is too slow to repeat for every draw."""
    materials = scene.library.materials
    truth = scene.truth[:, [scene.true_names.index(name) for name in materials]].astype(float)
    scores, each = space.scores(scene.pixels), np.arange(len(known))
    lessons = Lessons(
        truth[known], np.ones(len(known)), each, each, fractions[known].T, scores[:, known]
    )
    correction, held_out = learn_correction(space, lessons, seed=0)
    record = describe_validation(lessons, held_out, materials)
    corrected, spreads = (values.T for values in correction(fractions.T, scores))
    errors = np.abs(corrected - truth)[scored]
    standard_errors = np.array([entry["standard_error"] for entry in record["materials"].values()])
    return Trial(
        np.abs(fractions - truth)[scored].mean(),
        errors.mean(),
        record["mae_after"],
        np.mean(errors <= 2 * spreads[scored]),
        np.mean(np.abs(np.nanmean(corrected - truth, axis=0)) <= 2 * standard_errors),
    )


def _rows(figures: dict[str, list[float]]) -> Iterator[list[str]]:
    for name, values in (*figures.items(), ("mean", np.mean(list(figures.values()), axis=0))):
        yield [name, *(f"{value:.3f}" for value in values)]


def _print_powders(folder: Path) -> None:
    rows = []
    for count in (10, 30):
        draws = np.array([powder_errors(folder, count, draw) for draw in range(_DRAWS)])
        rows.append(
            [count, *(f"{value:.3f}" for value in (*draws.mean(axis=0), draws[:, 1].max()))]
        )
    heading = ["weighed mixtures", "`hapke` alone", "corrected", "worst draw"]
    print_table(f"RMSE on the other powder mixtures, over {_DRAWS} draws", heading, rows)


def powder_errors(folder: Path, count: int, draw: int) -> list[float]:
    """Through the command line: the RMSE on the mixtures that are not given, before and after."""
    heading, *lines = (folder / "fractions.csv").read_text().splitlines()
    lines = np.random.default_rng(draw).permutation(lines).tolist()
    errors = []
    with tempfile.TemporaryDirectory() as name:
        known, rest, out = (Path(name, file) for file in ("known.csv", "rest.csv", "out"))
        known.write_text("\n".join([heading, *lines[:count]]))
        rest.write_text("\n".join([heading, *lines[count:]]))
        inputs = folder / "mixtures.csv", "-e", folder / "endmembers.csv", "--model", "hapke"
        for options in ((), ("--reference", known)):
            _call("unmix", *inputs, "-o", out, *options)
            scores = json.loads(_call("evaluate", out, "--truth", rest, "--json"))
            errors.append(scores["abundance_rmse"])
    return errors


def _call(*words: object) -> str:
    done = CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)
    if done.exit_code:
        raise RuntimeError(done.output)
    return done.stdout
