"""Opening an HDF5 file as the product that it is, or else through GDAL."""

import logging

from unmix_cli.extras import require_extra
from unmix_cli.io.cubes.stored import Source, StoredRaster

logger = logging.getLogger(__name__)


def open_hdf5(source: Source) -> StoredRaster:
    require_extra("hdf5", "h5py", f"{source.path}: an HDF5 or NetCDF-4 file")
    from unmix_cli.io.cubes.formats.gdal.reader import open_other
    from unmix_cli.io.cubes.formats.hdf5.arrays import open_file, reading
    from unmix_cli.io.cubes.formats.hdf5.emit import open_emit
    from unmix_cli.io.cubes.formats.hdf5.neon import open_neon

    with reading(source.path), open_file(source.path) as file:
        product = open_emit(source.path, file) or open_neon(source.path, file)
    raster = product or open_other(source)
    if not (product or raster.grid.transform):
        message = (
            "%s: is read as %d bands of %d x %d pixels. If its bands come last, that is wrong."
        )
        logger.warning(message, source.path, raster.band_count, *raster.grid.shape)
    return raster
