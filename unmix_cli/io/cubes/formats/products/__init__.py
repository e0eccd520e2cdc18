"""Products that come as several files, in a folder or an archive."""
