"""Names for the arrays that the folders pass to one another, and the area under a mask."""

import math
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


def area_of(shape: tuple[int, ...], mask: Bools | None) -> int:
    """The pixels inside a mask of this shape; all of them if there is none."""
    return math.prod(shape) if mask is None else int(np.count_nonzero(mask))
