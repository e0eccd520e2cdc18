"""Spectral libraries: their formats, their classes, and fitting them to a cube."""
