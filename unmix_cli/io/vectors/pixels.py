"""The pixels that each feature stands for, grouped so that a storage block is read only once."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from unmix_cli.arrays import Floats, Ints
from unmix_cli.io.cubes.lookup import bounding_window
from unmix_cli.io.gdal import draw
from unmix_cli.io.grid import Grid, window_within
from unmix_cli.io.vectors.features import Features, Geometries
from unmix_cli.io.vectors.footprint import MOST_DEGREES, WGS84, Footprint, Placed
from unmix_cli.scene import Scene, Tiling, Window, plan_windows

logger = logging.getLogger(__name__)

_LINE_STEP = 0.5  # pixels between the points that stand for a line


class BlockPixels(NamedTuple):
    """The features' pixels within one storage block. Features may share a pixel.

    Attributes:
        window: the smallest that holds them.
        features: for each pixel, its feature, counted from 0. They ascend.
        places: for each pixel, its place among the window's in row order.
    """

    window: Window
    features: Ints
    places: Ints


def pixels_by_block(
    features: Features, grid: Grid, tiling: Scene | Tiling, cube: object
) -> Iterator[BlockPixels]:
    """Each storage block that has pixels of the features, once. `cube` names the grid in messages.

    A polygon stands for the pixels whose centres it holds, or else for the one under its middle.
    A point or a line stands for the pixels under it.
    """
    pieces, owners, *_ = _place(features, grid, cube)
    is_drawn = np.array([_holds_a_centre(piece, grid.shape) for piece in pieces], bool)
    polygons, polygon_owners = pieces[is_drawn], owners[is_drawn]
    is_rest = ~np.isin(owners, polygon_owners)
    points, point_owners = _points_of(pieces[is_rest], owners[is_rest])
    # At their pixels' centres, points belong to one window each.
    shapes = np.concatenate([polygons, shapely.points(np.floor(points) + 0.5)])
    tree, windows = shapely.STRtree(shapes), plan_windows(tiling)
    for window in windows:
        corners = window.col, window.row, window.col + window.width, window.row + window.height
        near = tree.query(shapely.box(*corners))
        if not len(near):
            continue
        under = near[near >= len(polygons)] - len(polygons)
        found = [np.column_stack([point_owners[under], np.floor(points[under, ::-1]).astype(int)])]
        for k in near[near < len(polygons)]:
            inside = _centres_within(polygons[k], window)
            found.append(np.column_stack([np.full(len(inside), polygon_owners[k]), inside]))
        yield from _by_block(np.concatenate(found), window, tiling)


def _place(features: Features, grid: Grid, cube: object) -> Placed:
    """A table's x and y are the grid's coordinates, unless only degrees put a point on it."""
    placed = Footprint.of(grid, features.crs, cube, features.path).place(features.geometries)
    if features.crs or len(placed.pieces) or not (grid.crs and grid.transform):
        return placed
    if (np.abs(shapely.get_coordinates(features.geometries)) <= MOST_DEGREES).all():
        placed = Footprint.of(grid, WGS84, cube, features.path).place(features.geometries)
    if len(placed.pieces):
        logger.info("%s: x and y are taken to be longitude and latitude.", features.path)
    return placed


def _holds_a_centre(piece: Any, shape: tuple[int, int]) -> bool:
    if not piece.area or (box := window_within(piece.bounds, shape)) is None:
        return False
    if piece.contains(shapely.Point(np.floor(piece.centroid.coords[0]) + 0.5)):
        return True  # the usual case, which needs no drawing
    strips = plan_windows(Tiling(box[2:], 1, (1, box.width)))
    in_grid = (strip._replace(row=strip.row + box.row, col=box.col) for strip in strips)
    return any(len(_centres_within(piece, strip)) for strip in in_grid)


def _centres_within(polygon: Any, window: Window) -> Ints:
    """The rows and columns `(n, 2)` of a window's pixels whose centres a polygon holds."""
    corner = np.array([window.col, window.row])
    box = window_within(np.reshape(polygon.bounds, (2, 2)) - corner, window[2:])
    if box is None:
        return np.empty((0, 2), int)
    box = box._replace(row=box.row + window.row, col=box.col + window.col)
    return np.argwhere(draw([polygon], box)) + box[:2]


def _points_of(pieces: Geometries, owners: Ints) -> tuple[Floats, Ints]:
    """A point within each polygon, points along each line, or the points themselves."""
    is_polygon = shapely.get_dimensions(pieces) == 2
    pieces = np.where(is_polygon, shapely.point_on_surface(pieces), pieces)
    points, within = shapely.get_coordinates(
        shapely.segmentize(pieces, _LINE_STEP), return_index=True
    )
    return points, owners[within]


def _by_block(found: Ints, window: Window, tiling: Scene | Tiling) -> Iterator[BlockPixels]:
    """Split a window's pixels, each given as feature, row and column, by storage block."""
    if not len(found):
        return
    features, rows, cols = found.T
    (height, width), (top, left) = tiling.tile_shape, tiling.tile_corner
    size = window.height * window.width
    in_window = (rows - window.row) * window.width + cols - window.col
    distinct = np.unique(features * size + in_window, return_index=True)[1]
    blocks = ((rows + top) // height * (tiling.shape[1] + left) + (cols + left) // width)[distinct]
    order = np.argsort(blocks, kind="stable")
    for chosen in np.split(distinct[order], np.flatnonzero(np.diff(blocks[order])) + 1):
        box = bounding_window(rows[chosen], cols[chosen])
        places = (rows[chosen] - box.row) * box.width + cols[chosen] - box.col
        yield BlockPixels(box, features[chosen], places)
