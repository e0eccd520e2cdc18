"""The reflective bands of multispectral sensors, as USGS and ESA list them."""

import re
from typing import NamedTuple


class SensorBand(NamedTuple):
    """A band's label, its edges in nanometres, and the other names that it goes by.

    A band that lies where water vapour absorbs shows the atmosphere, and not the surface.
    """

    label: str
    low: float
    high: float
    aliases: tuple[str, ...] = ()
    shows_surface: bool = True


class Sensor(NamedTuple):
    """A family of satellites with the same bands, or one satellite of a `family`.

    Attributes:
        subsets: the labels of the sets of bands that are commonly stacked.
    """

    bands: tuple[SensorBand, ...]
    subsets: tuple[str, ...] = ()
    family: str | None = None


_SWIR1, _SWIR2 = ("swir1", "swir16"), ("swir2", "swir22")

SENSORS = {
    "landsat-tm": Sensor(
        (
            SensorBand("B1", 450, 520, ("blue",)),
            SensorBand("B2", 520, 600, ("green",)),
            SensorBand("B3", 630, 690, ("red",)),
            SensorBand("B4", 760, 900, ("nir", "nir08")),
            SensorBand("B5", 1550, 1750, _SWIR1),
            SensorBand("B7", 2080, 2350, _SWIR2),
        )
    ),
    "landsat-oli": Sensor(
        (
            SensorBand("B1", 435, 451, ("coastal",)),
            SensorBand("B2", 452, 512, ("blue",)),
            SensorBand("B3", 533, 590, ("green",)),
            SensorBand("B4", 636, 673, ("red",)),
            SensorBand("B5", 851, 879, ("nir", "nir08")),
            SensorBand("B6", 1566, 1651, _SWIR1),
            SensorBand("B7", 2107, 2294, _SWIR2),
        ),
        ("B2 B3 B4 B5 B6 B7",),
    ),
    "sentinel-2": Sensor(
        (
            SensorBand("B1", 432, 453, ("coastal",)),
            SensorBand("B2", 459, 525, ("blue",)),
            SensorBand("B3", 542, 578, ("green",)),
            SensorBand("B4", 649, 680, ("red",)),
            SensorBand("B5", 697, 712, ("rededge1",)),
            SensorBand("B6", 733, 748, ("rededge2",)),
            SensorBand("B7", 773, 793, ("rededge3",)),
            SensorBand("B8", 780, 886, ("nir",)),
            SensorBand("B8A", 854, 875, ("nir08",)),
            SensorBand("B9", 935, 955, ("nir09",), shows_surface=False),
            SensorBand("B10", 1358, 1389, ("cirrus",), shows_surface=False),
            SensorBand("B11", 1568, 1659, _SWIR1),
            SensorBand("B12", 2115, 2290, _SWIR2),
        ),
        (
            "B1 B2 B3 B4 B5 B6 B7 B8 B8A B9 B11 B12",
            "B2 B3 B4 B5 B6 B7 B8 B8A B11 B12",
            "B2 B3 B4 B8",
        ),
    ),
}
# Each satellite with a measured response: its family, and how the names of its files begin.
_SATELLITES = {
    "landsat-4": ("landsat-tm", "LT04"),
    "landsat-5": ("landsat-tm", "LT05"),
    "landsat-7": ("landsat-tm", "LE07"),
    "landsat-8": ("landsat-oli", "L[CO]08"),
    "landsat-9": ("landsat-oli", "L[CO]09"),
    "sentinel-2a": ("sentinel-2", "S2A"),
    "sentinel-2b": ("sentinel-2", "S2B"),
}
SENSORS |= {
    satellite: SENSORS[family]._replace(family=family)
    for satellite, (family, _) in _SATELLITES.items()
}
MOST_BROAD_BANDS = max(len(sensor.bands) for sensor in SENSORS.values())


def satellite_in(file_name: str) -> str | None:
    """The satellite that a provider's file name begins with, such as `LE07_`."""
    for satellite, (_, prefix) in _SATELLITES.items():
        if re.match(f"{prefix}_", file_name):
            return satellite
    return None
