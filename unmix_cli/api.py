"""The array API, for notebooks: the commands' work without their files.

Pixels are `(n_pixels, n_bands)` or `(rows, cols, n_bands)`, in reflectance. A method's options are
keywords named like its flags: `--max-iterations 50` is `max_iterations=50`. Bad input raises
`ValueError`, and warnings go to the `unmix_cli` logger.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unmix_cli import metrics
from unmix_cli.arrays import Floats
from unmix_cli.catalog.plan import DEFAULT_MODEL, plan_extract, plan_simulate, plan_unmix
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError, OptionError
from unmix_cli.io.libraries.library import Library, LibraryOptions, builtin_library, read_library
from unmix_cli.jobs.arrays import ArrayMaps, Pixels, as_abundances, as_endmembers, completed
from unmix_cli.jobs.extract import ExtractJob, find_endmembers
from unmix_cli.jobs.pipeline import Outcome, Run, run_cube
from unmix_cli.runtime.workers import Threads
from unmix_cli.scene import Window
from unmix_cli.simulation.simulator import Recipe


@dataclass(frozen=True, eq=False)
class Result:
    """What `unmix` found, or the truth of a simulated scene.

    Attributes:
        maps: arrays named like the files of a result folder. Each has the pixels' leading shape;
            `abundance`, and any map with a band per material, pair or wavelength, has a last axis.
            They are DataArrays if the pixels were one, and so are the endmembers.
        endmembers: `(n_endmembers, n_bands)`.
        names: a name for each endmember.
        details: resolved options, pixel counts and what the fit chose, as in `run.json`.
    """

    maps: dict[str, Floats]
    endmembers: Floats
    names: tuple[str, ...]
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def abundances(self) -> Floats:
        return self.maps["abundance"]


def unmix(
    pixels: ArrayLike,
    endmembers: ArrayLike | str | PathLike[str] | None = None,
    *,
    names: Sequence[str] | None = None,
    class_column: str | None = None,
    model: str | None = None,
    solver: str | None = None,
    count: int | str | None = None,
    extractor: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    keep_suspect_bands: bool = False,
    **options: Any,
) -> Result:
    """Unmix pixels with `endmembers` `(n_endmembers, n_bands)`, a library file, or extracted ones.

    Endmembers that share a name are one material, and make the default model `cover` in place of
    `ppnmm`. Pixels that are not finite, or all zero, are NaN in every map.
    """
    plan = plan_unmix(
        options,
        has_library=endmembers is not None,
        model=model,
        solver=solver,
        extractor=extractor,
        count=count,
        seed=seed,
    )
    given = Pixels.of(pixels)
    materials = _materials(given, endmembers, names, class_column)
    if materials is not None:
        plan = plan.for_library(Endmembers(materials.spectra, materials.names).has_classes)
    arrays = ArrayMaps()
    # A chunk of a larger array may be all nodata, which is no error.
    run = Run(plan, materials, Threads(jobs), None, keep_suspect_bands, allows_empty=True)
    outcome = run_cube(given.source(), run, arrays)
    layout, used = outcome.unmixer.layout, _endmembers_used(outcome)
    maps = given.label_maps(_shaped(arrays.maps, layout, given.leading), layout)
    details = {"options": plan.settings(), **outcome.findings}
    return Result(maps, given.label_spectra(used), used.names, details)


def _materials(
    given: Pixels,
    endmembers: ArrayLike | str | PathLike[str] | None,
    names: Sequence[str] | None,
    class_column: str | None,
) -> Library | Endmembers | None:
    """The library at a path, the caller's spectra, or None if they are to be extracted."""
    if isinstance(endmembers, str | PathLike):
        if names is not None:
            raise OptionError(
                "a library has its own names: leave out `names`, or give `class_column`"
            )
        return read_library([Path(endmembers)], LibraryOptions(class_column=class_column))
    if class_column is not None:
        raise OptionError("`class_column` needs a library's path as `endmembers`")
    return None if endmembers is None else given.materials(endmembers, names)


def _endmembers_used(outcome: Outcome) -> Endmembers:
    """The run's endmembers on all of the pixels' bands."""
    used = outcome.unmixer.endmembers
    return outcome.given or Endmembers(completed(used.spectra, outcome.cube), used.names)


def extract(
    pixels: ArrayLike,
    count: int | str = "auto",
    *,
    method: str = "auto",
    seed: int = 0,
    normalize_brightness: bool = False,
    keep_suspect_bands: bool = False,
    **options: Any,
) -> Floats:
    """Find endmembers in the pixels, and return them as `(n_endmembers, n_bands)`."""
    plan = plan_extract(
        options, method=method, count=count, seed=seed, normalize_brightness=normalize_brightness
    )
    given, job = Pixels.of(pixels), ExtractJob(plan, keep_suspect_bands=keep_suspect_bands)
    cube, found, _ = find_endmembers([given.source()], job)
    return given.label_spectra(Endmembers.named(completed(found.spectra, cube)))


def simulate(
    endmembers: ArrayLike | None = None,
    *,
    names: Sequence[str] | None = None,
    model: str = DEFAULT_MODEL,
    size: tuple[int, int] = (64, 64),
    count: int | None = None,
    seed: int = 0,
    **options: Any,
) -> tuple[Floats, Result]:
    """Return a cube `(rows, cols, n_bands)` and its truth, from given or built-in spectra."""
    plan = plan_simulate(
        options, model=model, shape=size, count=count, seed=seed, has_library=endmembers is not None
    )
    if endmembers is None:
        builtin = builtin_library()
        endmembers, names = builtin.spectra, builtin.names
    recipe = Recipe(as_endmembers(endmembers, names), plan.shape, plan.count, plan.seed)
    simulator = plan.method.call(recipe, plan.options)
    pixels, maps = simulator.make(Window(0, 0, *plan.shape))
    details = {"options": plan.settings(), "noise_variance": simulator.noise_variance}
    true = simulator.endmembers
    truth = Result(_shaped(maps, simulator.layout, plan.shape), true.spectra, true.names, details)
    return pixels.reshape(*plan.shape, -1), truth


def evaluate(result: Result | ArrayLike, truth: Result | ArrayLike) -> dict[str, float]:
    """Score a result against a truth, with the keys of `unmix-cli evaluate --json`.

    Either may also be a bare array of abundances, with materials on the last axis.
    """
    (maps, names, spectra), (true_maps, true_names, true_spectra) = _side(result), _side(truth)
    if len(maps["abundance"]) != len(true_maps["abundance"]):
        sizes = len(maps["abundance"]), len(true_maps["abundance"])
        raise InputError("the result has {} pixels and the truth {}".format(*sizes))
    if spectra is not None and true_spectra is not None and len(spectra.T) != len(true_spectra.T):
        raise InputError(
            f"the result has {len(spectra.T)} bands and the truth {len(true_spectra.T)}"
        )
    valid = np.isfinite(maps["abundance"].sum(axis=1) + true_maps["abundance"].sum(axis=1))
    if not valid.any():
        raise InputError("no pixel is valid in both the result and the truth")
    maps, true_maps = ({name: m[valid] for name, m in side.items()} for side in (maps, true_maps))
    if spectra is not None and true_spectra is not None:
        known = np.isfinite(spectra).all(axis=0) & np.isfinite(true_spectra).all(axis=0)
        for side in (maps, true_maps):
            known &= np.all([np.isfinite(side[name][0]) for name in _spectral(side)], axis=0)
        spectra, true_spectra = spectra[:, known], true_spectra[:, known]
        for side in (maps, true_maps):
            side.update({name: side[name][:, known] for name in _spectral(side)})
    cost = metrics.abundance_distances(maps["abundance"], true_maps["abundance"])
    pairs = metrics.pair_materials(names, true_names, cost)
    scorer = metrics.Scorer(pairs, spectra, true_spectra)
    scorer.add(maps, true_maps)
    scores = scorer.scores()
    if spectra is not None and true_spectra is not None:
        scores |= metrics.endmember_scores(spectra, true_spectra, pairs)
    if "residual" in maps:
        scores["reconstruction_error"] = float(np.sqrt(np.mean(maps["residual"] ** 2)))
    return metrics.Evaluation(scores, scorer.material_errors(names, true_names)).as_numbers()


def _spectral(maps: dict[str, Floats]) -> list[str]:
    """The names of the maps that hold a spectrum for each pixel, with NaN on bands left out."""
    return [name for name in maps if name == "nonlinear_part" or name.startswith("spectra_")]


def _side(result: Result | ArrayLike) -> tuple[dict[str, Floats], tuple[str, ...], Floats | None]:
    """Flat maps, material names and material spectra."""
    if not isinstance(result, Result):
        abundances, names = as_abundances(result)
        return {"abundance": abundances}, names, None
    n_pixels = result.abundances[..., 0].size
    means = Endmembers(np.asarray(result.endmembers), result.names).material_means()
    maps = {name: np.asarray(values).reshape(n_pixels, -1) for name, values in result.maps.items()}
    return maps, means.names, means.spectra


def _shaped(
    maps: dict[str, Floats], layout: dict[str, Any], leading: tuple[int, ...]
) -> dict[str, Floats]:
    return {
        name: values.reshape(leading if layout[name] == (name,) else (*leading, -1))
        for name, values in maps.items()
    }
