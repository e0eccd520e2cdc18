"""Known fractions, for `--reference` and `evaluate --truth`, and the pixels that they lie on."""
