"""A detector's map of boundary strength, as bytes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes
from seedscv._prepare.scanning import slabs

_HOT_PIXELS, _FAR_OFF = 16, 4
"""So few values, so many times as strong as all others, would leave those no range."""


def edge_range(edges: NDArray[Any], mask: Bools | None) -> tuple[float, float]:
    """The weakest and the strongest value inside a mask that is not empty, less hot pixels."""
    inside = edges if mask is None else edges[mask]
    low, high = float(inside.min()), float(inside.max())
    near_top = inside > low + (high / _FAR_OFF - low / _FAR_OFF)
    if 0 < np.count_nonzero(near_top) <= min(_HOT_PIXELS, inside.size // 1000):
        rest = float(inside[~near_top].max())
        high = rest if rest > low else high
    return low, high


def edge_bytes(edges: NDArray[Any], mask: Bools | None, span: tuple[float, float]) -> Bytes | None:
    """The span stretched over 0..255, with 0 outside the mask. None if the span is one value."""
    low, high = span[0] / 2, span[1] / 2  # halves, whose difference cannot overflow
    if span[0] == span[1]:
        return None
    strength = np.empty(edges.shape, np.uint8)
    with np.errstate(all="ignore"):  # NaN outside the mask
        for rows in slabs(edges):
            share = (edges[rows].astype(np.float64) / 2 - low) / (high - low)
            strength[rows] = np.rint(255 * share).clip(0, 255)
    if mask is not None:
        strength *= mask
    return strength
