"""NetCDF and HDF5 files. HDF5, which NetCDF-4 is too, needs the `hdf5` extra."""
