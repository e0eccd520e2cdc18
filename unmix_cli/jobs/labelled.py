"""Results with the dimensions and coordinates of the xarray DataArray that they came from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray

from unmix_cli.arrays import Floats


class Labelled(xarray.DataArray):
    """A DataArray that still serves programs written for the NumPy arrays of the first release."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith("_") or not hasattr(np.ndarray, name):
                raise
            return getattr(self.values, name)  # such as `reshape`

    def __getitem__(self, key: Any) -> Any:
        return self.values[_plain(key)] if _is_numpy_only(key) else super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_numpy_only(key):
            self.values[_plain(key)] = value
        else:
            super().__setitem__(key, value)

    def __matmul__(self, other: Any) -> Any:
        return self.values @ np.asarray(other)


def _is_numpy_only(key: Any) -> bool:
    """Whether xarray would refuse an index, or misread it: new axes, masks, pairs of lists."""
    parts = key if isinstance(key, tuple) else (key,)
    lists = [part for part in parts if isinstance(part, list | np.ndarray)]
    is_mask = any(getattr(part, "ndim", 0) > 1 and part.dtype == bool for part in parts)
    return is_mask or len(lists) > 1 or any(part is None for part in parts)


def _plain(key: Any) -> Any:
    parts = key if isinstance(key, tuple) else (key,)
    return tuple(part.values if isinstance(part, xarray.DataArray) else part for part in parts)


def label_map(values: Floats, like: Any, name: str, bands: Sequence[str] | None) -> Labelled:
    """A map of the pixels `like`, whose bands come last. A map without `bands` holds spectra."""
    if bands is None:
        return Labelled(values, like.coords, like.dims, name)
    *places, spectral = like.dims
    coords = {key: axis for key, axis in like.coords.items() if spectral not in axis.dims}
    if values.ndim > len(places):
        places.append("pair" if all("*" in band for band in bands) else "material")
        coords[places[-1]] = list(bands)
    return Labelled(values, coords, places, name)


def label_spectra(spectra: Floats, like: Any, names: Sequence[str]) -> Labelled:
    """Endmembers on the bands of the pixels `like`."""
    spectral = like.dims[-1]
    coords = {key: axis for key, axis in like.coords.items() if axis.dims == (spectral,)}
    return Labelled(spectra, coords | {"endmember": list(names)}, ("endmember", spectral))
