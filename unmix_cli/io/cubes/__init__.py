"""From a raster on disk to a cube: its format, bands, fills and scale."""
