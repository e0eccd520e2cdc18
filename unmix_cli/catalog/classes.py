"""Rows of the method table: the models for a library with several spectra of each class."""

from dataclasses import replace

from unmix_cli.catalog.spec import Method, Option

ANY_LIBRARY = 20_000  # spectra: as many as a library file may hold

# fmt: off
_MESMA = (
    Option("levels", int, (2, 3), "Sizes of the models to try, counting shade.", 2, 8,
           shape="list"),
    Option("fraction_range", float, (-0.05, 1.05), "Limits of each fraction in a valid model.",
           shape="range"),
    Option("shade_range", float, (0.0, 0.8), "Limits of the shade fraction.", shape="range"),
    Option("max_rmse", float, 0.025, "Highest RMSE of a valid model, in reflectance.", 0),
    Option("fusion_threshold", float, 0.007,
           "How much lower a level's RMSE must be than that of the level before it.", 0),
)
_ENSEMBLE = (
    Option("draws", int, 20, "Random draws of the library.", 2, 10_000),
    Option("spectra_per_draw", int, 30, "Spectra in a draw, spread evenly over the classes.",
           1, 256),
)
# fmt: on


def _by_class(name: str, solver: str, target: str, *options: Option) -> Method:
    return Method(
        name, solver, f"solvers.classes.{target}", options, {}, ANY_LIBRARY, by_class=True
    )


ROWS = (
    _by_class("cover", "regression", "cover.unmixer:fit_cover"),
    _by_class("mesma", "exhaustive", "mesma:Mesma", *_MESMA),
    replace(_by_class("ensemble", "nnls", "ensemble:Ensemble", *_ENSEMBLE), laborious_from=1e6),
)
