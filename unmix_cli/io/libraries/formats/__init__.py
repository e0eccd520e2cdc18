"""One module or folder for each format, and the table of them."""
