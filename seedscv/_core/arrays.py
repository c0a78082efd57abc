"""Type aliases for numpy arrays, and the label that marks pixels outside a mask."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Labels = NDArray[np.int32]
"""A label map: the number of each pixel's superpixel."""

OUTSIDE = -1
"""The label of the pixels outside the mask, until `start_label` is applied."""


def area_of(shape: tuple[int, ...], mask: Bools | None) -> int:
    """Count the pixels inside a mask, or all the pixels of this shape if there is no mask."""
    return math.prod(shape) if mask is None else int(np.count_nonzero(mask))
