"""The array API, for notebooks: the commands' work without their files.

Pixels are `(n_pixels, n_bands)` or `(rows, cols, n_bands)`, in reflectance. A method's options are
keywords named like its flags: `--max-iterations 50` is `max_iterations=50`. Bad input raises
`ValueError`, and warnings go to the `unmix_cli` logger.
"""

from collections import Counter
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
from unmix_cli.io.libraries.library import LibraryOptions, builtin_library, read_library
from unmix_cli.jobs import pipeline
from unmix_cli.jobs.arrays import Pixels, as_endmembers
from unmix_cli.jobs.forecast import warn_if_long
from unmix_cli.jobs.review import Levels, review
from unmix_cli.jobs.windows import WindowTask
from unmix_cli.runtime.blas import single_threaded_blas
from unmix_cli.runtime.workers import Threads
from unmix_cli.scene import ArrayScene, Window, plan_windows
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
    given, library = Pixels.of(pixels), None
    if isinstance(endmembers, str | PathLike):
        if names is not None:
            raise OptionError(
                "a library has its own names: leave out `names`, or give `class_column`"
            )
        stored = read_library([Path(endmembers)], LibraryOptions(class_column=class_column))
        plan = plan.for_library(Endmembers(stored.spectra, stored.names).has_classes)
        given, library = given.matched(stored, plan)
    elif class_column is not None:
        raise OptionError("`class_column` needs a library's path as `endmembers`")
    elif endmembers is not None:
        library = given.library(endmembers, names)
        plan = plan.for_library(library.has_classes)
    with single_threaded_blas():
        own, few = given.screened(library, keep_suspect_bands)
        scene, in_use = own.scene(), library and library.on_bands(own.used)
        # A chunk that is all nodata is no error. The library stands in for it, to settle the maps.
        stand_in = ArrayScene(in_use.spectra[None]) if in_use and not len(few) else None
        extraction = None
        if in_use is None:
            extraction = pipeline.extract_for(scene, plan, jobs)
            in_use = Endmembers.named(extraction.spectra)
        unmixer = pipeline.fit(stand_in or scene, in_use, plan, jobs, extraction)
        maps, counts, doubts = _apply(WindowTask(scene, unmixer, np.float64, Levels.of(few)), jobs)
    checks = {} if stand_in else review(counts, doubts, unmixer)
    checks["suspect_bands"] = (np.flatnonzero(given.used & ~own.used) + 1).tolist()
    details = {"options": plan.settings(), "pixels": dict(counts), "fit": unmixer.details}
    details["checks"] = checks
    if extraction is not None:
        details["extraction"] = extraction.details
    if not own.used.all():
        maps |= {name: own.on_all_bands(maps[name]) for name in maps if not unmixer.layout[name]}
    found = unmixer.endmembers
    spectra = library.spectra if library and found is in_use else own.completed(found.spectra)
    maps = own.label_maps(_shaped(maps, unmixer.layout, own.leading), unmixer.layout)
    return Result(maps, own.label_spectra(Endmembers(spectra, found.names)), found.names, details)


def _apply(
    task: WindowTask, jobs: int | None
) -> tuple[dict[str, Floats], Counter[str], Counter[str]]:
    """Every map, `(n_pixels, n_map_bands)`, and the counts and the doubts of all windows."""
    scene, workers = task.scene, Threads(jobs)
    warn_if_long(scene, task.unmixer, workers.size)
    maps: dict[str, Floats] = {}
    counts, doubts = Counter[str](), Counter[str]()
    for solved in workers.map(task, plan_windows(scene, task.unmixer.block_pixels)):
        counts.update(solved.counts)
        doubts.update(solved.doubts)
        for name, values in solved.maps.items():
            if name not in maps:
                maps[name] = np.empty((len(values), *scene.shape))
            maps[name][:, *solved.window.slices] = values
    return {name: own.reshape(len(own), -1).T for name, own in maps.items()}, counts, doubts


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
    with single_threaded_blas():
        own = Pixels.of(pixels).screened(None, keep_suspect_bands)[0]
        spectra = own.completed(pipeline.extract_endmembers(own.scene(), plan).spectra)
    return own.label_spectra(Endmembers.named(spectra))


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
        abundances = np.atleast_2d(np.asarray(result, dtype=np.float64))
        count = abundances.shape[-1]
        names = Endmembers.named(np.empty((count, 0))).names
        return {"abundance": abundances.reshape(-1, count)}, names, None
    n_pixels = result.abundances[..., 0].size
    means = Endmembers(np.asarray(result.endmembers), result.names).material_means()
    maps = {name: np.asarray(own).reshape(n_pixels, -1) for name, own in result.maps.items()}
    return maps, means.names, means.spectra


def _shaped(
    maps: dict[str, Floats], layout: dict[str, Any], leading: tuple[int, ...]
) -> dict[str, Floats]:
    return {
        name: values.reshape(leading if layout[name] == (name,) else (*leading, -1))
        for name, values in maps.items()
    }
