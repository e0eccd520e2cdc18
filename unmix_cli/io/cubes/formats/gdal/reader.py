"""Opening a raster with any of GDAL's drivers that read files, and no service."""

from pathlib import Path
from typing import Any

import rasterio
from rasterio.errors import RasterioIOError

from unmix_cli.errors import InputError
from unmix_cli.io.cubes.formats.envi.header import TIFF_SUFFIXES, find_header
from unmix_cli.io.cubes.gdal_dataset import stored_dataset
from unmix_cli.io.cubes.stored import Source, StoredRaster
from unmix_cli.io.gdal import reading

# These fetch from a service, run a pipeline, or name sources that cannot be checked beforehand.
_NOT_FILES = {
    *("DAAS", "EEDAI", "GDALG", "GTI", "GeoRaster", "HTTP", "KMLSUPEROVERLAY", "MEM", "NGW"),
    *("OGCAPI", "PLMOSAIC", "PLSCENES", "PostGISRaster", "STACIT", "STACTA", "WCS", "WMS", "WMTS"),
}
_HAVE_OWN_READERS = {"ENVI", "EHdr", "GTiff", "VRT"}


def open_other(source: Source) -> StoredRaster:
    path = source.path
    with reading(path), _open(path) as dataset:
        if not dataset.count:
            example = next(iter(dataset.subdatasets), None)
            raise InputError(
                f"{path}: holds several rasters, or none. List them with gdalinfo, and pick one "
                f"with gdal_translate -of VRT {example or 'NAME'} cube.vrt."
            )
        return stored_dataset(source, dataset)


def _open(path: Path) -> Any:
    with rasterio.Env() as env:
        drivers = [name for name in env.drivers() if name not in _NOT_FILES | _HAVE_OWN_READERS]
    try:
        return rasterio.io.DatasetReader(str(path.absolute()), driver=drivers)
    except RasterioIOError as error:
        if "not recognized as" not in str(error):
            raise
    if path.is_dir():
        raise InputError(
            f"{path}: is a folder without the metadata of a Landsat, Sentinel-2, EnMAP or DESIS "
            "product, and holds no HLS granule. Name the cube in it, or its bands with --stack."
        )
    if path.suffix.lower() in TIFF_SUFFIXES:
        raise InputError(f"{path}: not a TIFF file, despite its name. It may be empty or damaged.")
    if path.suffix.lower() in (".zip", ".tar", ".gz", ".tgz", ".bz2", ".7z"):
        raise InputError(f"{path}: is an archive. Unpack it, and name the cube in it.")
    lack = "" if find_header(path) else f", and has no ENVI header ({path.stem}.hdr) beside it"
    raise InputError(f"{path}: is no raster that GDAL reads from a local file{lack}.")
