"""`--at`: a library of the spectra at points, or of the means of polygons."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmix_cli.arrays import Floats, Mask
from unmix_cli.endmembers import Endmembers
from unmix_cli.errors import InputError, unlogged
from unmix_cli.io.cubes.areas import draw, window_within
from unmix_cli.io.cubes.cube import Cube
from unmix_cli.io.cubes.opening import open_cube
from unmix_cli.io.cubes.views import Part
from unmix_cli.io.libraries.library import Library
from unmix_cli.io.libraries.names import feature_names
from unmix_cli.io.vectors import Features, read_features
from unmix_cli.jobs.outputs import library_on_bands
from unmix_cli.scene import Tiling, Window, plan_windows

log = logging.getLogger(__name__)


class Places(NamedTuple):
    """The features of --at, and each one's class or name."""

    features: Features
    names: tuple[str, ...]

    @classmethod
    def read(cls, path: Path, class_column: str | None) -> "Places":
        features = read_features(path)
        count = len(features.geometries)
        return cls(features, feature_names(path, features.columns, count, class_column))


def read_library_at(places: Places, cube: Cube) -> Library:
    """The cube's spectra at the features, also at those beyond the part that is unmixed."""
    options = replace(cube.options, bbox=None, area=None)
    with ExitStack() as stack:
        if options != cube.options:
            with unlogged():
                cube = stack.enter_context(open_cube(Path(cube.label), options))
        library = library_on_bands(read_spectra_at(places, [cube])[0], cube)
    return replace(
        library, files=(places.features.path,), scale=cube.scale, scale_source=cube.scale_source
    )


def read_spectra_at(
    places: Places, cubes: Sequence[Cube]
) -> tuple[Endmembers, list[dict[str, Any]]]:
    """A spectrum for each feature in each cube that has data there, and where each is from.

    The cubes have the same bands in use.
    """
    (features, names), path = places, places.features.path
    spectra, inside, used = [], set(), set()
    found: list[dict[str, Any]] = []
    for cube in map(Cube.on_map, cubes):
        for k, geometry in enumerate(features.on_grid(cube.grid, Path(cube.label))):
            total, count = np.zeros(cube.n_bands), 0
            for window, chosen in _pixels_of(geometry, cube):
                pixels, valid = cube.read(window)
                inside.add(k)
                total += pixels[valid & chosen].sum(axis=0, dtype=np.float64)
                count += int(np.count_nonzero(valid & chosen))
            if count:
                used.add(k)
                spectra.append(total / count)
                origin = {"cube": os.path.abspath(cube.label)} if len(cubes) > 1 else {}
                found.append({"name": names[k], **origin, "feature": k + 1, "pixels": count})
    causes = Counter(
        "on nodata" if k in inside else "outside the cube"
        for k in range(len(names))
        if k not in used
    )
    lost = " and ".join(f"{count} {cause}" for cause, count in sorted(causes.items())[::-1])
    if not spectra:
        raise InputError(
            f"{path}: none of its {len(names)} features gives a spectrum{': ' * bool(lost)}{lost}. "
            "Check its CRS, and --bbox, --area and --mask."
        )
    if lost:
        gone = [name for name in dict.fromkeys(names) if name not in {own["name"] for own in found}]
        classes = (
            f" That leaves nothing of {', '.join(gone[:5])}."
            if gone and len(set(names)) < len(names)
            else ""
        )
        log.warning("%s: of its %d features, %s are left out.%s", path, len(names), lost, classes)
    return Endmembers.named(np.array(spectra), [own["name"] for own in found]), found


def _pixels_of(geometry: Any, cube: Cube) -> Iterator[tuple[Window, Mask]]:
    """Windows, and which of their pixels a geometry stands for.

    Those are the ones whose centres a polygon holds; else the ones under its points.
    """
    if geometry is None:
        return
    box, is_found = window_within(geometry.bounds, cube.shape) if geometry.area else None, False
    if box:
        strips = plan_windows(Tiling(box[2:], cube.n_bands, (1, box.width)))
        for window in map(Part(box).in_whole, strips):
            if (chosen := draw([geometry.__geo_interface__], window)).any():
                is_found = True
                yield window, chosen.ravel()
    if not is_found:
        for col, row in np.unique(np.floor(_points(geometry)), axis=0).tolist():
            if 0 <= row < cube.shape[0] and 0 <= col < cube.shape[1]:
                yield Window(int(row), int(col), 1, 1), np.ones(1, bool)


def _points(geometry: Any) -> Floats:
    """A point within a polygon, points along a line, or the points themselves."""
    from shapely import get_coordinates

    return get_coordinates(geometry.point_on_surface() if geometry.area else geometry)
