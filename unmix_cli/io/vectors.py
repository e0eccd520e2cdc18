"""Points and polygons from a vector file, in the columns and rows of a grid."""

import logging
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unmix_cli.arrays import Floats
from unmix_cli.errors import InputError
from unmix_cli.extras import require_extra
from unmix_cli.io.grid import Grid

logger = logging.getLogger(__name__)

# A straight side bends in another projection. In this many pieces, one of 200 km is off by 0.1 m.
_PIECES = 128
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


@dataclass(frozen=True, eq=False)
class Features:
    """A layer's Shapely geometries, of which any may be None, and its columns as text."""

    path: Path
    crs: str
    geometries: list[Any]
    columns: dict[str, tuple[str, ...]]

    def on_grid(self, grid: Grid, cube: Path) -> list[Any]:
        """The geometries in columns and rows; None for one that is empty or has no place there."""
        import shapely
        from rasterio.warp import transform

        from unmix_cli.io.gdal import GDAL_ERRORS, quiet_gdal

        if not (grid.crs and grid.transform):
            raise InputError(
                f"{cube}: has no map coordinates, so {self.path} cannot be placed on it. "
                "Georeference it with gdalwarp, or use --mask."
            )

        def to_pixels(points: Floats) -> Floats:
            return grid.to_pixels(np.column_stack(transform(self.crs, grid.crs, *points.T)))

        def placed(geometry: Any) -> Any:
            if geometry is None or geometry.is_empty:
                return None
            with suppress(*GDAL_ERRORS):  # beyond what the grid's projection covers
                fine = (
                    geometry.segmentize(geometry.length / _PIECES) if geometry.length else geometry
                )
                moved = shapely.transform(fine, to_pixels)
                return moved if np.isfinite(moved.bounds).all() else None
            return None

        with quiet_gdal():
            return [placed(geometry) for geometry in self.geometries]


def vector_files(path: Path) -> list[Path]:
    """The files that a vector is read from."""
    others = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    beside = [path.with_suffix(e.upper() if path.suffix.isupper() else e) for e in others]
    beside.append(Path(f"{path}-wal"))  # a GeoPackage's edits, while it is open in QGIS
    return [own.absolute() for own in (path, *beside) if own.is_file() and own.stat().st_size]


def read_features(path: Path) -> Features:
    """Read a GeoJSON, GeoPackage or Shapefile with one layer of geometries and a known CRS."""
    for module in ("pyogrio", "shapely"):
        require_extra("vector", module, f"{path}: a vector file")
    import shapely
    from pyogrio import errors, list_layers, raw

    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [name for name, kind in list_layers(path.absolute()) if kind]
            if len(layers) != 1:
                raise InputError(
                    f"{path}: has {len(layers)} layers of geometries{': ' * bool(layers)}"
                    f"{', '.join(layers)}. Save the one that you mean as a file of its own."
                )
            facts, _, stored, values = raw.read(path.absolute(), layer=layers[0], force_2d=True)
            geometries = shapely.from_wkb(stored)
    except (errors.DataSourceError, errors.DataLayerError, shapely.errors.ShapelyError) as error:
        cause = " ".join(str(error).split())[:200].partition("; It might")[0].rstrip(".")
        raise InputError(f"{path}: cannot be read as a vector file: {cause}.") from error
    _check_crs(path, facts["crs"], shapely.get_coordinates(geometries))
    columns = {
        str(name): tuple(map(_as_text, own.tolist()))
        for name, own in zip(facts["fields"], values, strict=True)
    }
    return Features(path, facts["crs"], list(geometries), columns)


def read_polygons(path: Path, grid: Grid, cube: Path) -> list[Any]:
    """A file's polygons in the columns and rows of a grid."""
    features = read_features(path)
    if not any(own is not None and own.area for own in features.geometries):
        raise InputError(f"{path}: holds no polygon, so it encloses no area.")
    return [own for own in features.on_grid(grid, cube) if own is not None and own.area]


def _check_crs(path: Path, crs: str | None, points: Floats) -> None:
    remedy = "Assign one with ogr2ogr -a_srs, or export it again from your GIS."
    if not crs or "undefined" in crs[:40].casefold() or crs.startswith(("LOCAL_CS", "ENGCRS")):
        raise InputError(f"{path}: has no CRS. {remedy}")
    if crs in ("EPSG:4326", "EPSG:4979") and (np.abs(points) > (360, 90)).any():
        raise InputError(f"{path}: has no CRS that fits: its points are not in degrees. {remedy}")


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else " ".join(str(value).split())
