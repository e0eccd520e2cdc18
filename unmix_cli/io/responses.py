"""The spectral response of a broad band: how much each wavelength adds to its value."""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.catalog.sensors import SENSORS, SensorBand

_PUBLISHED = Path(__file__).parents[1] / "data" / "responses.csv"
_FLAT_NODES = 65  # at most 4 nm apart in the widest band, which is finer than a library's detail


@dataclass(frozen=True, eq=False)
class Response:
    """Relative weights at ascending wavelengths, in nanometres."""

    wavelengths: Floats
    weights: Floats

    @property
    def centre(self) -> float:
        return round(float(np.average(self.wavelengths, weights=self.weights)), 1)

    @property
    def fwhm(self) -> float:
        return float(np.ptp(self.wavelengths[self.weights >= self.weights.max() / 2]))


def response_of(sensor: str, band: SensorBand) -> Response:
    """A satellite's measured response. For a family of satellites, it is even between the edges."""
    if SENSORS[sensor].family is None:
        return Response(np.linspace(band.low, band.high, _FLAT_NODES), np.ones(_FLAT_NODES))
    return measured_response(sensor, band.label)


def measured_response(satellite: str, label: str) -> Response:
    row = _published_rows()[satellite, label]
    weights = np.array(row["thousandths"].split(), dtype=np.float64)
    return Response(float(row["first_nm"]) + np.arange(len(weights)), weights)


@cache
def _published_rows() -> dict[tuple[str, str], dict[str, str]]:
    with open(_PUBLISHED, encoding="ascii", newline="") as file:
        return {(row["satellite"], row["band"]): row for row in csv.DictReader(file)}
