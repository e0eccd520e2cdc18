"""The reflective bands of multispectral sensors, as USGS and ESA list them."""

from typing import NamedTuple


class SensorBand(NamedTuple):
    """A band's label, its edges in nanometres, and the other names that it goes by."""

    label: str
    low: float
    high: float
    aliases: tuple[str, ...] = ()


class Sensor(NamedTuple):
    """Its bands, and the labels of the subsets that are commonly stacked."""

    bands: tuple[SensorBand, ...]
    subsets: tuple[str, ...] = ()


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
            SensorBand("B9", 935, 955, ("nir09",)),
            SensorBand("B10", 1358, 1389, ("cirrus",)),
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
MOST_BROAD_BANDS = max(len(sensor.bands) for sensor in SENSORS.values())
