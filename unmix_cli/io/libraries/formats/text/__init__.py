"""Libraries as delimited text: from cells, by way of their layout, to spectra."""
