"""Names for the arrays that the folders pass to one another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Labels = NDArray[np.int32]

OUTSIDE = -1
"""The label of what lies outside the mask."""
