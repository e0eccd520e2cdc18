"""Spectra for tests, read without the package's own reader."""

from pathlib import Path

import numpy as np

import unmix_cli


def read_columns(path):
    """A CSV's spectra, `(n_spectra, n_bands)`."""
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].T


_LIBRARY = Path(unmix_cli.__file__).parent / "data" / "library.csv"
BUILTIN = read_columns(_LIBRARY)
WAVELENGTHS = np.loadtxt(_LIBRARY, delimiter=",", skiprows=1, usecols=0)
MATERIALS = BUILTIN[::6]  # one spectrum of each of the eight classes


def scene(spectra, model, n_pixels=200, **options):
    """Simulated pixels `(n_pixels, n_bands)` and their true abundances."""
    cube, truth = unmix_cli.simulate(spectra, model=model, size=(1, n_pixels), **options)
    return cube[0], truth.abundances[0]


def costs(result):
    """Each pixel's squared error."""
    return result.maps["residual"] ** 2 * result.endmembers.shape[1]


def write_columns(path, names, spectra, wavelengths=WAVELENGTHS):
    heading = ",".join(["wavelength_nm", *names])
    np.savetxt(path, np.c_[wavelengths, spectra.T], delimiter=",", header=heading, comments="")
