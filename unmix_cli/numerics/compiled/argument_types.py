"""The types of a kernel's arguments, on which its compiler and its callers must agree."""

import numpy as np

WIDTH = 16  # pixels in one value of a kernel. It fills several registers, which hides their latency
LANES = np.dtype((np.void, 8 * WIDTH))  # one such value, as NumPy holds it: `WIDTH` float64s
Kind = tuple[np.dtype, int]  # an argument's type and its number of dimensions
