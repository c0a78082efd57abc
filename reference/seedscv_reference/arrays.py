"""Type aliases for the numpy arrays that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Labels = NDArray[np.int32]

OUTSIDE = -1
"""The label of pixels that belong to no superpixel, such as those beyond the image."""
