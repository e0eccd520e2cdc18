"""ENVI's headers, georeferencing and raw data."""
