"""Products stored as HDF5, which NetCDF-4 is too. They need the `hdf5` extra."""
