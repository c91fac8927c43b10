"""Names for the two kinds of array. A docstring gives the shape where it matters."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
