"""Several rasters on one grid, read as the bands of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.io.cubes.band_metadata import join_bands
from unmix_cli.io.cubes.stored import StoredRaster
from unmix_cli.io.libraries.band_labels import label_of_lone_band
from unmix_cli.scene import Window


@dataclass(frozen=True, eq=False)
class _StackReader:
    parts: tuple[StoredRaster, ...]
    by_line = False

    @property
    def tile_shape(self) -> tuple[int, int]:
        return max(part.tile_shape for part in self.parts)

    @property
    def probe_shape(self) -> tuple[int, int]:
        return max(part.probe_shape for part in self.parts)

    def read(self, window: Window, bands: Ints) -> Floats:
        planes, first = [], 0
        for part in self.parts:
            wanted = bands[(bands >= first) & (bands < first + part.band_count)] - first
            planes += [part.read(window, wanted).T] if len(wanted) else []
            first += part.band_count
        return np.concatenate(planes, dtype=np.result_type(*(p.dtype for p in self.parts))).T

    def read_mask(self, window: Window) -> Mask:
        return np.all([part.read_mask(window) for part in self.parts if part.read_mask], axis=0)

    def close(self) -> None:
        for part in self.parts:
            part.close()


def joined(parts: Sequence[StoredRaster], format_name: str) -> StoredRaster:
    """The parts' bands in the order given. The caller has checked that they share a grid."""
    bands = [(part.metadata, k) for part in parts for k in range(part.band_count)]
    reader = _StackReader(tuple(parts))
    return StoredRaster(
        files=tuple(dict.fromkeys(file for part in parts for file in part.files)),
        format=format_name,
        interleave="band",
        dtype=np.result_type(*(part.dtype for part in parts)),
        band_count=len(bands),
        grid=next((part.grid for part in parts if part.grid.transform), parts[0].grid),
        metadata=join_bands(bands),
        readers=(reader,),
        read_mask=reader.read_mask if any(part.read_mask for part in parts) else None,
        unpacks_serially=any(part.unpacks_serially for part in parts),
        quality=tuple(layer for part in parts for layer in part.quality),
    )


def names_of(path: Path, part: StoredRaster) -> Sequence[str]:
    """What a file's bands are called when it is one of several that make up a cube."""
    names = part.metadata.band_names or ("",) * part.band_count
    return names if part.band_count > 1 else [label_of_lone_band(path, names[0])]
