"""From a caller's arrays to a scene and a library, and from the bands in use back to theirs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unmix_cli.arrays import Floats, Mask
from unmix_cli.catalog.plan import UnmixPlan
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError
from unmix_cli.io.cubes.band_metadata import BandMetadata
from unmix_cli.io.cubes.calibration import Calibration
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.cubes.stored import raster_of
from unmix_cli.io.libraries.library import Library
from unmix_cli.io.libraries.matching import match_library
from unmix_cli.io.units import infer_scale, to_nanometres
from unmix_cli.jobs.screening import find_suspect_bands
from unmix_cli.numerics.qp import fcls
from unmix_cli.scene import ArrayScene, glance
from unmix_cli.solvers.base import Layout

log = logging.getLogger(__name__)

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
        used: the bands in use.
        wavelengths: in nanometres, from a DataArray's coordinate.
        labelled: that DataArray, with its bands last.
    """

    values: Floats
    leading: tuple[int, ...]
    used: Mask
    wavelengths: Floats | None
    labelled: Any = None

    @classmethod
    def of(cls, pixels: ArrayLike) -> "Pixels":
        """Bands that are NaN in every pixel are not used."""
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
        used = np.isfinite(cube[len(cube) // 2]).any(axis=0)
        if not used.all():
            used = np.isfinite(cube).any(axis=(0, 1))
        if used.any() and not used.all():
            log.warning("%d bands are NaN in every pixel, and are left out", (~used).sum())
        return cls(cube, values.shape[:-1], used | ~used.any(), wavelengths, labelled)

    def scene(self) -> ArrayScene:
        return ArrayScene(self.values, None if self.used.all() else self.used)

    def screened(self, library: Endmembers | None, keep_suspect: bool) -> tuple["Pixels", Floats]:
        """These pixels without their suspect bands, and a few of them on the bands that remain."""
        few = glance(self.scene())
        if (scale := infer_scale(few)) != 1:
            log.warning(
                "the pixels look like reflectance times %g. Only a linear model, with endmembers "
                "on that scale, is right for them: divide them by it.",
                scale,
            )
        if keep_suspect:
            return self, few
        wavelengths = None if self.wavelengths is None else self.wavelengths[self.used]
        own = library and library.on_bands(self.used)
        suspect = find_suspect_bands(few, own, wavelengths, np.flatnonzero(self.used))
        used = self.used.copy()
        used[used] = ~suspect
        return replace(self, used=used), few[:, ~suspect]

    def library(self, spectra: ArrayLike, names: Sequence[str] | None) -> Endmembers:
        """A caller's endmembers, which may be NaN on the bands that are not used."""
        return as_endmembers(_bands_last(spectra)[0], names, self.used)

    def matched(self, library: Library, plan: UnmixPlan) -> tuple["Pixels", Endmembers]:
        """These pixels without the bands that a library lacks, and its spectra on all bands."""
        raster = raster_of(self.values, BandMetadata(wavelengths=self.wavelengths))
        bands, unused = np.flatnonzero(self.used), np.flatnonzero(~self.used).tolist()
        empty, as_is = dict.fromkeys(unused, "NaN"), Calibration(1.0, "file")
        cube = Cube(Path("the pixels"), raster, bands, empty, as_is, None, None)
        normalised = plan.options.get("normalize_brightness", False)
        cube, found = match_library(library, cube, normalised, plan.method.by_class)
        own = replace(self, used=np.isin(np.arange(len(self.used)), cube.bands))
        return own, Endmembers(own.on_all_bands(found.spectra), found.names)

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

    def on_all_bands(self, values: Floats) -> Floats:
        """Spectra `(n, n_used_bands)`, with NaN on the other bands."""
        whole = np.full((len(values), len(self.used)), np.nan)
        whole[:, self.used] = values
        return whole

    def completed(self, spectra: Floats) -> Floats:
        """Endmembers on all bands: on one left out as suspect, what their abundances suggest."""
        whole, measured = self.on_all_bands(spectra), self.used.copy()
        if not self.used.all():
            measured = np.asarray(np.isfinite(self.values).any(axis=(0, 1)))
        if (rest := measured & ~self.used).any():
            few = glance(ArrayScene(self.values, measured))
            abundances = fcls(few[:, self.used[measured]], spectra)
            whole[:, rest] = np.linalg.lstsq(abundances, few[:, rest[measured]])[0]
        return whole


def as_endmembers(
    spectra: ArrayLike, names: Sequence[str] | None, used: Mask | None = None
) -> Endmembers:
    values, n_bands = np.asarray(spectra, dtype=np.float64), None if used is None else len(used)
    if values.ndim != 2 or not values.size or n_bands not in (None, values.shape[1]):
        raise InputError(
            f"endmembers must be (n_endmembers, {n_bands or 'n_bands'}), not {values.shape}"
        )
    if not np.isfinite(values if used is None else values[:, used]).all():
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
