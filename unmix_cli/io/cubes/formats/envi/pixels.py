"""ENVI pixels, read through Spectral Python's memory map of the data file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.arrays import Floats, Ints
from unmix_cli.io.cubes.formats.envi.header import DATA_TYPES, EnviHeader
from unmix_cli.io.cubes.raw_reader import RawReader, copy_bands
from unmix_cli.scene import Window

_TYPE_CODES = {kind: code for code, kind in DATA_TYPES.items()}
_TO_PIXELS = {"bil": (0, 2, 1), "bip": (0, 1, 2), "bsq": (1, 2, 0)}


def cleaned_fields(header: EnviHeader) -> dict[str, Any]:
    """The keys that place the pixels, in the one spelling that Spectral Python accepts."""
    return {
        "samples": header.samples,
        "lines": header.lines,
        "bands": header.bands,
        "header offset": header.offset,
        "data type": _TYPE_CODES[header.dtype.str[1:]],
        "byte order": int(header.dtype.str.startswith(">")),
        "interleave": header.interleave,
    }


@dataclass(frozen=True, eq=False)
class MappedReader:
    """Windows of a data file. It is mapped anew for each, so the pages read do not add up.

    Attributes:
        direct: reads the same file where it cannot be mapped: under `ulimit -v`, on some network
            drives, or once it has been removed or cut short, for which it gives the error.
    """

    fields: dict[str, Any]
    direct: RawReader
    _opened: dict[str, Any] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return MappedReader, (self.fields, self.direct)

    @property
    def by_line(self) -> bool:
        return self.direct.by_line

    @property
    def tile_shape(self) -> tuple[int, int]:
        return self.direct.tile_shape

    @property
    def probe_shape(self) -> tuple[int, int]:
        return self.direct.probe_shape

    def read(self, window: Window, bands: Ints) -> Floats:
        # Mapping a BIL or BIP file anew for each line would add over a tenth to a linear run.
        is_one_line = self.by_line and window.height == 1
        mapped = None if is_one_line else self._mapped()
        if mapped is None:
            return self.direct.read(window, bands)
        stored = mapped[window.slices]
        native = stored.dtype.newbyteorder("=")
        if self.fields["interleave"] == "bip":
            pixels = np.empty((window.height, window.width, len(bands)), native)
            copy_bands(stored, bands, pixels)
            return pixels.reshape(-1, len(bands))
        planes = np.empty((len(bands), window.height, window.width), native)
        copy_bands(stored, bands, planes.transpose(1, 2, 0))
        return planes.reshape(len(bands), -1).T

    def close(self) -> None:
        self._opened.clear()
        self.direct.close()

    def _mapped(self) -> Floats | None:
        """The whole cube as `(rows, cols, bands)`."""
        try:
            if (image := self._opened.get("image")) is None:
                image = self._opened["image"] = _open_image(self.direct.path, self.fields)
            mapped = image.open_memmap(interleave="source")
        except OSError:
            return None
        if mapped is None:
            return None
        return np.asarray(mapped).transpose(_TO_PIXELS[self.fields["interleave"]])


def _open_image(path: Path, fields: dict[str, Any]) -> Any:
    from spectral.io import bilfile, bipfile, bsqfile, envi, spyfile

    kinds = {"bil": bilfile.BilFile, "bip": bipfile.BipFile, "bsq": bsqfile.BsqFile}
    parameters = envi.gen_params(fields)
    parameters.filename = str(path)
    try:
        image = kinds[fields["interleave"]](parameters)
    except spyfile.FileNotFoundError as error:  # which is no OSError
        raise FileNotFoundError(path) from error
    image.fid.close()  # only its slow, unmapped reads would use it
    return image
