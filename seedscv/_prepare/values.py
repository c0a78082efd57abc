"""Conversions between an image's own type, float64 and bytes.

Many images are 8-bit data held in another type: as floats in 0..1, as floats or integers in 0..255,
or as uint16 multiplied by 257. The byte factor of such an image is the number that turns its values
back into the original bytes. Restoring those first gives one picture the same labels in every type.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bytes, Floats
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.scanning import slabs

TINY = 2.0**-1000
"""A positive floor for divisors, far below any real data."""
_MAX_MAGNITUDE = 2.0**1015
"""Values are clipped to this, so that sums of a few hundred of them still fit in float64."""
_OPENCV_TYPES = "BHhfd"
"""The type codes that OpenCV converts directly: uint8, uint16, int16, float32 and float64."""
_WHOLE_TOLERANCE = 1e-6
"""The relative error that a restored byte may have. It covers a few roundings in float32. A larger
one would take more images of higher precision for 8-bit data."""
_WHOLE_TOLERANCE_IN_FLOAT16 = 1e-3
"""The relative error that is allowed for float16, which has only about three decimal digits."""


def as_floats(values: NDArray[Any], byte_factor: float | None = None) -> Floats:
    """Return a new float64 array. With a byte factor, it holds the restored 8-bit levels."""
    if byte_factor is not None:
        return restore_bytes(values, byte_factor).astype(np.float64)
    if values.dtype.kind == "f" and values.itemsize >= 8:
        values = values.clip(-_MAX_MAGNITUDE, _MAX_MAGNITUDE)
    return values.astype(np.float64, order="C")


def restore_bytes(values: NDArray[Any], byte_factor: float) -> Bytes:
    """Round ``values * byte_factor`` to contiguous bytes. The result may be the input itself."""
    if byte_factor == 1 and values.dtype.char == "B":
        return np.ascontiguousarray(values)
    if values.dtype.char in _OPENCV_TYPES:
        return round_to_bytes(values, byte_factor)
    levels = np.empty(values.shape, np.uint8)
    for rows in slabs(values):
        levels[rows] = round_to_bytes(as_floats(values[rows]), byte_factor)
    return levels


def round_to_bytes(values: NDArray[Any], factor: float = 1, offset: float = 0) -> Bytes:
    """Round ``values * factor + offset`` to bytes, in one pass of OpenCV.

    Results are clipped to 0..255, but OpenCV does that correctly only for those that fit in int32.
    """
    cv2 = load_cv2()
    rows = values.reshape(len(values), -1)
    # `addWeighted` needs a second image. The same one is passed, with a weight of 0.
    levels: Bytes = cv2.addWeighted(rows, factor, rows, 0, offset, dtype=cv2.CV_8U)
    return levels.reshape(values.shape)


def guess_byte_factor(minimum: float, maximum: float) -> float | None:
    """Return the byte factor that 8-bit data with this range would have, or None if none fits."""
    if minimum < 0 or maximum > 65535:
        return None
    if maximum <= 1:
        return 255.0
    return 1.0 if maximum <= 255 else 1 / 257


def are_whole_levels(values: NDArray[Any], byte_factor: float) -> bool:
    """Whether ``values * byte_factor`` are whole numbers, to the precision of their type."""
    if values.dtype.kind != "f" and byte_factor >= 1:
        return True
    is_float16 = values.dtype.kind == "f" and values.itemsize == 2
    relative_tolerance = _WHOLE_TOLERANCE_IN_FLOAT16 if is_float16 else _WHOLE_TOLERANCE
    levels = values.astype(np.float64).ravel() * byte_factor
    is_whole = abs(levels - np.rint(levels)) <= relative_tolerance * levels
    return int(np.count_nonzero(is_whole)) == levels.size
