"""Small scenes with known endmembers, and a score for extracted ones."""

import numpy as np
from cube_files import array_cube
from scipy.optimize import linear_sum_assignment

import unmix_cli
from benchmarks.blind_scenes import generated_scene
from unmix_cli.catalog.plan import plan_extract
from unmix_cli.io.libraries.library import builtin_library
from unmix_cli.jobs.fitting import extract_endmembers
from unmix_cli.runtime.blas import single_threaded_blas

METHODS = ("auto", "vca", "nfindr", "geodesic", "dmaxd", "minvol", "archetypes")


def spectra(*names, step=3):
    """The first built-in spectrum of each class, on every `step`-th band."""
    library = builtin_library()
    names = names or ("vegetation", "soil", "roof_tile")
    return library.spectra[[library.names.index(name) for name in names], ::step]


def mixed(endmembers, model="lmm", size=(36, 36), seed=0, **options):
    options = {"snr": 40} | options if "noise_variance" not in options else options
    return unmix_cli.simulate(endmembers, model=model, size=size, seed=seed, **options)[0]


def extraction(cube, count=None, method="auto", **options):
    """The whole `Extraction`, with its index and details."""
    scene = cube if hasattr(cube, "read") else array_cube(cube)
    with single_threaded_blas():
        return extract_endmembers(scene, plan_extract(options, method=method, count=count))


def error(found, truth):
    """GMSE²(M) under the best pairing."""
    costs = np.mean((found[:, None] - truth) ** 2, axis=2)
    return costs[linear_sum_assignment(costs)].mean()


def patchy(seed):
    """A scene of varying materials in patches under shade, from the built-in classes."""
    return generated_scene([list(builtin_library().spectra[:, ::3].reshape(16, 3, -1))], seed)
