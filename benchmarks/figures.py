"""Draw the manual's pictures from made scenes: `python -m benchmarks.figures`."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

from benchmarks.scipy_fits import Array
from unmix_cli import simulate, unmix
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.libraries.library import builtin_library, read_library
from unmix_cli.scene import Window

DOCS = Path(__file__).parent.parent / "docs"
SAMPLE = DOCS.with_name("sample_data")
_SIDE = 120


def hills_with_a_grove() -> tuple[Array, Array]:
    """A cube of three varying materials on hills, with b = 0.4 in one disc; and its spectra."""
    rng, spectra = np.random.default_rng(0), builtin_library().spectra[[0, 6, 24]]
    fractions = simulate(spectra, model="lmm", size=(_SIDE, _SIDE), smoothness=10)[1].abundances
    waves = np.cos(np.outer(np.arange(1, 6), np.linspace(0, np.pi, spectra.shape[1])))
    varied = spectra * (1 + rng.normal(0, 0.008, (_SIDE, _SIDE, 3, 5)) @ waves)
    linear = np.einsum("rck,rckl->rcl", fractions, varied)
    row, col = np.mgrid[:_SIDE, :_SIDE]
    light = 0.85 + 0.3 * np.sin((row + 2 * col) / 22)
    grove = np.hypot(row - 40, col - 80) < 14
    cube = light[..., None] * (linear + 0.4 * grove[..., None] * linear**2)
    return cube + rng.normal(0, 0.002, cube.shape), spectra


def draw_nonlinearity(path: Path) -> None:
    cube, spectra = hills_with_a_grove()
    default, paper = (unmix(cube, spectra, model=model).maps for model in (None, "ppnmm"))
    b_colours = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
    p_colours = {"cmap": "magma_r", "norm": "log", "vmin": 1e-4, "vmax": 1}
    panels = [
        ("default: brightness", default["brightness"], {"cmap": "gray"}),
        ("default: b", default["b"], b_colours),
        ("default: p-value", default["nonlinearity_pvalue"].clip(1e-4), p_colours),
        ("the scene in true colour", _true_colour(cube), None),
        ("--model ppnmm: b", paper["b"], b_colours),
        ("--model ppnmm: p-value", paper["nonlinearity_pvalue"].clip(1e-4), p_colours),
    ]
    _draw_panels(panels, 3, path)


def draw_tutorial(abundance_path: Path, fit_path: Path) -> None:
    with open_cube(SAMPLE / "cube.tif") as opened:
        cube = opened.read(Window(0, 0, *opened.shape))[0].reshape(*opened.shape, -1)
    library = read_library([SAMPLE / "truth" / "endmembers.csv"])
    result = unmix(cube, library.spectra, names=library.names)
    fraction_colours = {"cmap": "viridis", "vmin": 0, "vmax": 1}
    panels = [("the scene in true colour", _true_colour(cube), None)]
    for band, name in enumerate(library.names):
        panels.append((f"abundance: {name}", result.abundances[..., band], fraction_colours))
    _draw_panels(panels, 4, abundance_path)
    colours = {
        "residual": {"cmap": "magma", "vmin": 0},
        "b": {"cmap": "RdBu_r", "vmin": -0.4, "vmax": 0.4},
        "nonlinearity_energy": {"cmap": "magma", "vmin": 0},
        "nonlinearity_pvalue": {"cmap": "magma_r", "vmin": 0, "vmax": 1},
    }
    _draw_panels([(name, result.maps[name], colours[name]) for name in colours], 4, fit_path)


def _true_colour(cube: Array) -> Array:
    """From the bands of the built-in spectra at 640, 550 and 460 nm."""
    return (3 * cube[..., [24, 15, 6]]).clip(0, 1) ** 0.7


def _draw_panels(panels: list[tuple[str, Array, dict | None]], columns: int, path: Path) -> None:
    rows = len(panels) // columns
    size = 3.3 * columns, 2.8 * rows
    figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained")
    for axes, (title, values, colours) in zip(grid.flat, panels, strict=True):
        image = axes.imshow(values, interpolation="nearest", **(colours or {}))
        axes.set(title=title, xticks=[], yticks=[])
        if colours:
            figure.colorbar(image, shrink=0.75)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    draw_nonlinearity(DOCS / "nonlinearity.png")
    draw_tutorial(DOCS / "tutorial_abundance.png", DOCS / "tutorial_fit.png")
