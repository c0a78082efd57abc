"""Scaling a user's map of boundary strength, the `edges` argument, linearly to bytes.

The method is min-max scaling inside the mask. If a few pixels are far stronger than all the others,
they are taken for hot pixels: they do not set the maximum, and are clipped to 255.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes
from seedscv._prepare.scanning import slabs

_OUTLIER_FACTOR = 4
"""Outliers are at least this many times as strong as every other value. Scaling to them would leave
the real edges few grey levels."""
_MAX_OUTLIERS = 16
"""More strong pixels than this are a real edge, and not hot pixels."""
_MIN_PIXELS_PER_OUTLIER = 1000
"""In a small map, at most one pixel in this many may be an outlier."""


def edge_range(edges: NDArray[Any], mask: Bools | None) -> tuple[float, float]:
    """Return the minimum and maximum inside a non-empty mask, ignoring a few hot pixels."""
    inside = edges if mask is None else edges[mask]
    low, high = float(inside.min()), float(inside.max())
    # Each end is divided before the subtraction, so that the difference cannot overflow.
    is_strong = inside > low + (high / _OUTLIER_FACTOR - low / _OUTLIER_FACTOR)
    max_outliers = min(_MAX_OUTLIERS, inside.size // _MIN_PIXELS_PER_OUTLIER)
    if 0 < np.count_nonzero(is_strong) <= max_outliers:
        highest_other = float(inside[~is_strong].max())
        if highest_other > low:
            high = highest_other
    return low, high


def quantise_edges(
    edges: NDArray[Any], mask: Bools | None, value_range: tuple[float, float]
) -> Bytes | None:
    """Map `value_range` to 0..255, with 0 outside the mask. Return None for a constant map."""
    low, high = value_range
    if low == high:
        return None
    strength = np.empty(edges.shape, np.uint8)
    with np.errstate(all="ignore"):  # There may be NaN outside the mask.
        for rows in slabs(edges):
            # Everything is halved, so that no difference can overflow.
            share = (edges[rows].astype(np.float64) / 2 - low / 2) / (high / 2 - low / 2)
            strength[rows] = np.rint(255 * share).clip(0, 255)
    if mask is not None:
        strength *= mask
    return strength
