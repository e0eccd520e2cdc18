"""The per-pixel mixing models, fitted by least squares."""
