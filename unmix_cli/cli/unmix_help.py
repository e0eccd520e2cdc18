"""What `unmix --help` says above its options: the models, and the files that a run writes."""

from unmix_cli.catalog import MODELS
from unmix_cli.catalog.plan import names_in

_PURPOSES = {
    "lmm": "linear mixing, for flat and evenly lit ground",
    "fm": "light bounces once between every pair of materials",
    "gbm": "the same with a strength for each pair, as for crops over soil",
    "ppnmm": "one coefficient, b, for scattering of any kind",
    "lq": "light bounces within a material too, as in street canyons",
    "mlm": "light bounces many times, as in a dense canopy",
    "hapke": "grains that are mixed, as in powders and sands",
    "scaled": "linear mixing under shade and slope",
    "auto": "compares the eight above on a sample, and runs the best",
    "rnmf": "a mostly linear scene, with a few odd pixels to find",
    "undu": "light spills over from adjacent pixels",
    "ip": "each material's spectrum varies from pixel to pixel",
    "lqip": "the same, with the scattering of lq",
    "cover": "fractional cover from several spectra of each class",
    "mesma": "picks a few of those spectra for each pixel",
    "ensemble": "averages linear fits over random draws of those spectra",
    "mtmf": "scores a few targets in an unknown background",
}
_FILES = {
    "abundance.tif": "each material's share of the pixel",
    "residual.tif": "how far the fit is from the pixel",
    "b.tif": "the strength of scattering",
    "brightness.tif": "shade and slope, where the model allows for them",
    "nonlinearity_*.tif": "how much light is scattered, and a p-value for it",
    "endmembers.csv": "the spectra that were used",
    "run.json": "options, findings and warnings; it is written last",
}


def unmix_help() -> str:
    models = {name: _PURPOSES[name] for name in names_in(MODELS)}
    paragraphs = (
        "Unmix each CUBE (a raster, a product or a table of spectra) into maps.",
        "Give the materials' spectra with -e, or leave it out to have them found in the cube. With "
        "no --model, a library with several spectra of a class runs cover. Anything else runs "
        "ppnmm, with a brightness for each pixel if the scene needs that.",
        _table("Models:", models),
        _table("Files in the result folder, with no --model:", _FILES),
    )
    return "\n\n".join(paragraphs)


def solver_help() -> str:
    models: dict[str, list[str]] = {}
    for name in names_in(MODELS):
        solvers = [row.solver for row in MODELS if row.name == name]
        if len(solvers) > 1:
            models.setdefault(", ".join(solvers), []).append(name)
    lists = " ".join(f"{', '.join(names)}: {solvers}." for solvers, names in models.items())
    return f"How to fit the model. The first in each list is the default. {lists}"


def _table(title: str, rows: dict[str, str]) -> str:
    """A paragraph that click does not wrap."""
    width = max(map(len, rows))
    return "\n".join(["\b", title, *(f"  {key:{width}}  {text}" for key, text in rows.items())])
