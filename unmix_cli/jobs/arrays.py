"""The two ends of the pipeline for Python: from a caller's arrays, and back to arrays."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unmix_cli.arrays import Floats
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import BandMetadata
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.cubes.options import NO_OPTIONS
from unmix_cli.io.cubes.source import CubeSource, source_of
from unmix_cli.io.cubes.stored import raster_of
from unmix_cli.io.units import to_nanometres
from unmix_cli.jobs.windows import Solved
from unmix_cli.numerics.qp import fcls
from unmix_cli.solvers.base import Layout, Unmixer

_COMPLETING_PIXELS = 256  # many times as many as there are endmembers to regress on
_BAND_DIMENSIONS = ("band", "bands", "wavelength", "wavelengths", "wl", "channel", "spectral")
_PLACE_DIMENSIONS = (
    "x",
    "y",
    "lat",
    "lon",
    "latitude",
    "longitude",
    "row",
    "col",
    "column",
    "time",
)


@dataclass(frozen=True, eq=False)
class Pixels:
    """A caller's pixels.

    Attributes:
        values: `(rows, cols, n_bands)`, on all of their bands.
        leading: their shape without the bands.
        wavelengths: in nanometres, from a DataArray's coordinate.
        labelled: that DataArray, with its bands last.
    """

    values: Floats
    leading: tuple[int, ...]
    wavelengths: Floats | None
    labelled: Any = None

    @classmethod
    def of(cls, pixels: ArrayLike) -> "Pixels":
        pixels, wavelengths = _bands_last(pixels)
        labelled = pixels if hasattr(pixels, "coords") else None
        if isinstance(pixels, np.ma.MaskedArray):
            pixels = np.ma.filled(pixels.astype(np.float64), np.nan)
        values = np.asarray(pixels)
        if values.ndim not in (2, 3) or not values.size or values.dtype.kind not in "fiu":
            raise InputError(
                "pixels must be numbers, (n_pixels, n_bands) or (rows, cols, n_bands), "
                f"not {values.dtype} of shape {values.shape}"
            )
        if values.dtype not in (np.float32, np.float64):
            values = values.astype(np.float64)
        cube = values if values.ndim == 3 else values[:, None]
        return cls(cube, values.shape[:-1], wavelengths, labelled)

    def source(self) -> CubeSource:
        """The pixels as the pipeline takes them: a raster that says it holds reflectance."""
        metadata = BandMetadata(wavelengths=self.wavelengths, scale_factor=1.0)
        return source_of("the pixels", raster_of(self.values, metadata), NO_OPTIONS)

    def endmembers(self, spectra: ArrayLike, names: Sequence[str] | None) -> Endmembers:
        """A caller's endmembers, which may be NaN on bands that turn out not to be used."""
        return as_endmembers(_bands_last(spectra)[0], names, self.values.shape[2])

    def label_maps(self, maps: dict[str, Floats], layout: Layout) -> dict[str, Any]:
        """The maps as DataArrays, if the pixels were one."""
        if self.labelled is None:
            return maps
        from unmix_cli.jobs.labelled import label_map

        return {
            name: label_map(own, self.labelled, name, layout[name]) for name, own in maps.items()
        }

    def label_spectra(self, endmembers: Endmembers) -> Any:
        """The spectra as a DataArray, if the pixels were one."""
        if self.labelled is None:
            return endmembers.spectra
        from unmix_cli.jobs.labelled import label_spectra

        return label_spectra(endmembers.spectra, self.labelled, endmembers.names)


class ArrayMaps:
    """The `Destination` of the Python functions.

    Attributes:
        maps: each `(n_pixels, n_map_bands)`, once it is closed. Spectra have all of the bands.
    """

    dtype: type = np.float64

    def __init__(self) -> None:
        self.maps: dict[str, Floats] = {}

    @contextmanager
    def open(self, cube: Cube, unmixer: Unmixer) -> Iterator[Callable[[Solved], None]]:
        planes = {
            name: np.empty((len(bands) if bands else cube.n_bands, *cube.shape))
            for name, bands in unmixer.layout.items()
        }

        def write(solved: Solved) -> None:
            for name, values in solved.maps.items():
                planes[name][:, *solved.window.slices] = values

        yield write
        for name, values in planes.items():
            by_pixel = values.reshape(len(values), -1).T
            self.maps[name] = by_pixel if unmixer.layout[name] else cube.on_all_bands(by_pixel)


def completed(spectra: Floats, cube: Cube) -> Floats:
    """Found endmembers on all bands. On one that was left out, they get what the sample suggests.

    Bands that are NaN in some of the sample stay NaN.
    """
    whole = cube.on_all_bands(spectra)
    if cube.n_bands == cube.band_count or not len(cube.sample):
        return whole
    assert cube.stored_sample is not None
    block, stored = cube.sample.draw(_COMPLETING_PIXELS), cube.stored_sample.block
    every_band = stored.pixels[np.searchsorted(stored.index, block.index)]
    values = np.full((len(block), cube.band_count), np.nan)
    values[:, cube.sampled_bands] = every_band
    rest = np.isnan(whole[0]) & np.isfinite(values).all(axis=0)
    whole[:, rest] = np.linalg.lstsq(fcls(block.pixels, spectra), values[:, rest])[0]
    return whole


def as_endmembers(
    spectra: ArrayLike, names: Sequence[str] | None, n_bands: int | None = None
) -> Endmembers:
    """Check a caller's spectra. With `n_bands`, the pipeline checks those in use for NaN."""
    values = np.asarray(spectra, dtype=np.float64)
    if values.ndim != 2 or not values.size or n_bands not in (None, values.shape[1]):
        raise InputError(
            f"endmembers must be (n_endmembers, {n_bands or 'n_bands'}), not {values.shape}"
        )
    if n_bands is None and not np.isfinite(values).all():
        raise InputError("endmembers must be finite")
    if names is not None and len(names) != len(values):
        raise InputError(f"{len(names)} names were given for {len(values)} endmembers")
    return Endmembers.named(values, names)


def _bands_last(array: Any) -> tuple[Any, Floats | None]:
    """An xarray DataArray with its bands last, and their wavelengths; any other array as it is."""
    dimensions = getattr(array, "dims", None)
    if dimensions is None:
        return array, None
    named = [own for own in dimensions if str(own).casefold() in _BAND_DIMENSIONS]
    named = named or [own for own in dimensions if str(own).casefold() not in _PLACE_DIMENSIONS]
    band = (named or dimensions)[-1]
    axes = (array.coords[name] for name in _BAND_DIMENSIONS if name in array.coords)
    centres = (
        to_nanometres(own.values, own.attrs.get("units"))
        for own in axes
        if own.dims == (band,) and own.dtype.kind in "fiu"
    )
    return array.transpose(..., band), next((own for own in centres if own is not None), None)
