"""Opening a NetCDF or HDF5 file as the product that it is, or else by its own description."""

from unmix_cli.extras import require_extra
from unmix_cli.io.cubes.formats.hdf5.emit import open_emit
from unmix_cli.io.cubes.formats.hdf5.general import open_general
from unmix_cli.io.cubes.formats.hdf5.neon import open_neon
from unmix_cli.io.cubes.formats.hdf5.prisma import open_prisma
from unmix_cli.io.cubes.formats.hdf5.tanager import open_tanager
from unmix_cli.io.cubes.formats.hdf5.variables import open_file, reading
from unmix_cli.io.cubes.stored import Source, StoredRaster


def open_hdf5(source: Source) -> StoredRaster:
    path = source.path
    require_extra("hdf5", "h5py", f"{path}: an HDF5 or NetCDF-4 file")
    with reading(path), open_file(path) as file:
        return (
            open_emit(source, file)
            or open_neon(path, file)
            or open_prisma(path, file)
            or open_tanager(path, file)
            or open_general(path, file)
        )


def open_classic_netcdf(source: Source) -> StoredRaster:
    with reading(source.path), open_file(source.path) as file:
        return open_general(source.path, file)
