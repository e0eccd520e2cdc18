"""Any other raster that GDAL opens from local files."""
