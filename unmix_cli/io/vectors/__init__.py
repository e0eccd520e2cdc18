"""Points and polygons: reading them, and finding the pixels that they stand for.

What is exported here loads neither Shapely nor pyogrio until a file is read.
"""

from unmix_cli.io.vectors.features import Features
from unmix_cli.io.vectors.reading import read_features, vector_files

__all__ = ["Features", "read_features", "vector_files"]
