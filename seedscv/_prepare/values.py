"""Between the type that an image has, the floats that are worked on, and bytes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bytes, Floats
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.scanning import slabs

_LARGEST = 2.0**1015
"""Sums and differences of a few hundred such values still fit in float64."""


def as_floats(values: NDArray[Any], unit: float | None = None) -> Floats:
    """A new array of float64. With the unit of 8-bit data, it holds those whole levels."""
    if unit is not None:
        return as_levels(values, unit).astype(np.float64)
    if values.dtype.kind == "f" and values.itemsize >= 8:
        values = values.clip(-_LARGEST, _LARGEST)
    return values.astype(np.float64, order="C")


def as_levels(values: NDArray[Any], unit: float) -> Bytes:
    """The nearest bytes to values × unit, in one contiguous array."""
    if unit == 1 and values.dtype.char == "B":
        return np.ascontiguousarray(values)
    if values.dtype.char in "BHhfd":
        return rounded(values, unit)
    levels = np.empty(values.shape, np.uint8)
    for rows in slabs(values):
        levels[rows] = rounded(as_floats(values[rows]), unit)
    return levels


def rounded(values: NDArray[Any], factor: float = 1, offset: float = 0) -> Bytes:
    """The nearest bytes to values × factor + offset. OpenCV saturates only within int32."""
    cv2, rows = load_cv2(), values.reshape(len(values), -1)
    levels: Bytes = cv2.addWeighted(rows, factor, rows, 0, offset, dtype=cv2.CV_8U)
    return levels.reshape(values.shape)


def likely_unit(lowest: float, highest: float) -> float | None:
    """The factor that would make bytes of 8-bit data with these extremes."""
    if lowest < 0 or highest > 65535:
        return None
    return 255.0 if highest <= 1 else 1.0 if highest <= 255 else 1 / 257


def are_levels(values: NDArray[Any], unit: float) -> bool:
    """Whether values × unit are whole numbers, as nearly as their type allows."""
    if values.dtype.kind != "f" and unit >= 1:
        return True
    precision = 1e-3 if values.dtype.kind == "f" and values.itemsize == 2 else 1e-6
    levels = values.astype(np.float64).ravel() * unit
    return int(np.count_nonzero(abs(levels - np.rint(levels)) <= precision * levels)) == levels.size
