"""Draw the manual's pictures from made scenes: `python -m benchmarks.figures`."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

from benchmarks.scipy_fits import Array
from unmix_cli import simulate, unmix
from unmix_cli.io.libraries.library import builtin_library

DOCS = Path(__file__).parent.parent / "docs"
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
        ("the scene in true colour", (3 * cube[..., [24, 15, 6]]).clip(0, 1) ** 0.7, None),
        ("--model ppnmm: b", paper["b"], b_colours),
        ("--model ppnmm: p-value", paper["nonlinearity_pvalue"].clip(1e-4), p_colours),
    ]
    figure, grid = pyplot.subplots(2, 3, figsize=(10, 5.6), layout="constrained")
    for axes, (title, values, colours) in zip(grid.flat, panels, strict=True):
        image = axes.imshow(values, interpolation="nearest", **(colours or {}))
        axes.set(title=title, xticks=[], yticks=[])
        if colours:
            figure.colorbar(image, shrink=0.9)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    draw_nonlinearity(DOCS / "nonlinearity.png")
