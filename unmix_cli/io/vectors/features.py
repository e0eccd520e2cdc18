"""Geometries with their attribute columns, from a vector file or a table of points."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.arrays import Ints

Geometries = np.ndarray[Any, np.dtype[np.object_]]  # of Shapely; any of them may be None

_FIRST_MULTIPART_TYPE = 4  # Shapely numbers MultiPoint and all other collections from here


@dataclass(frozen=True, eq=False)
class Features:
    """What a file holds.

    Attributes:
        crs: None for a table's x and y, which are in the coordinates of the cube.
        columns: each feature's attributes as text, by heading; "" where it has no value.
        numbers: each feature's place in the file, counted from 1.
    """

    path: Path
    crs: str | None
    geometries: Geometries
    columns: dict[str, tuple[str, ...]]
    numbers: Ints

    def __len__(self) -> int:
        return len(self.geometries)

    def in_parts(self) -> "Features":
        """Each point, line or polygon of a multi-part feature as a feature, with its attributes."""
        parts, owners = single_parts(self.geometries)
        without_parts = np.setdiff1d(np.arange(len(self)), owners)
        owners = np.concatenate([owners, without_parts])
        order = np.argsort(owners, kind="stable")
        parts = np.concatenate([parts, np.full(len(without_parts), None)])[order]
        rows = owners[order].tolist()
        columns = {key: tuple(cells[row] for row in rows) for key, cells in self.columns.items()}
        return replace(self, geometries=parts, columns=columns, numbers=self.numbers[rows])


def single_parts(geometries: Geometries) -> tuple[Geometries, Ints]:
    """The points, lines and polygons within geometries, and which geometry each is from."""
    import shapely

    parts, owners = shapely.get_parts(geometries, return_index=True)
    while (shapely.get_type_id(parts) >= _FIRST_MULTIPART_TYPE).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owners = owners[within]
    is_something = ~shapely.is_empty(parts)
    return parts[is_something], owners[is_something]
