"""Fractions of classes, from a library that has several spectra of each."""
