"""A working folder with a small scene in it."""

import numpy as np
import pytest
from cube_files import write_envi

BANDS = 8
HEADER = "reflectance scale factor = 1\nwavelength = {400, 500, 600, 700, 800, 900, 1000, 1100}"
SPECTRA = np.random.default_rng(0).uniform(0.1, 0.8, (3, BANDS))


@pytest.fixture
def add_cube(tmp_path):
    """Write an ENVI cube of noisy, nonlinear mixtures of the spectra in `library.csv`."""

    def add(name, shape=(12, 10), seed=0):
        rng = np.random.default_rng(seed)
        linear = rng.dirichlet(np.ones(3), shape) @ SPECTRA
        values = linear + 0.1 * linear**2 + rng.normal(0, 0.002, linear.shape)
        return write_envi(tmp_path, values.astype("f4"), HEADER, name=name)

    return add


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch, add_cube):
    """Every test starts in a folder that holds `scene.img`, `scene.hdr` and `library.csv`."""
    monkeypatch.chdir(tmp_path)
    add_cube("scene")
    table = np.column_stack([np.arange(400, 1200, 100), SPECTRA.T])
    np.savetxt("library.csv", table, "%.6f", ",", header="wavelength,a,b,c", comments="")


@pytest.fixture
def call(run):
    """`run`, with the arguments written as one line."""
    return lambda line, status=0: run(*line.split(), status=status)
