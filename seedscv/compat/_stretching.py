"""Superpixels of an image whose pixels are not square."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Labels
from seedscv._options.checked import MAX_SIGMA
from seedscv._segment.single import segment

_MOST_STRETCH, _MOST_PIXELS = 16, 2**26
"""Time and memory grow with the stretch."""


def segment_stretched(
    image: NDArray[Any],
    count: int,
    spacing: list[float],
    sigmas: list[float],
    mask: Bools | None,
    min_size: int | None = None,
    **options: Any,
) -> Labels:
    """Segment an (H, W, C) image with its lines repeated until its pixels are square."""
    shape, axis = image.shape[:2], int(spacing[1] > spacing[0])
    stretch = min(max(spacing) / min(spacing), _MOST_STRETCH, _MOST_PIXELS / math.prod(shape))
    side, longer = shape[axis], max(round(shape[axis] * stretch), shape[axis])
    sigma = _root_mean_square(*sigmas)
    if sigma <= MAX_SIGMA:  # Otherwise segment() refuses it, and names the value.
        sigma = min(_root_mean_square(sigmas[1 - axis], sigmas[axis] * longer / side), MAX_SIGMA)
    options |= {"channel_axis": 2}
    if longer == side:
        return segment(image, count, mask=mask, sigma=sigma, min_size=min_size, **options)
    lines, middles = (
        np.arange(longer) * side // longer,
        (2 * np.arange(side) + 1) * longer // (2 * side),
    )
    wide, inside = image.take(lines, axis), None if mask is None else mask.take(lines, axis)
    found = segment(wide, count, mask=inside, sigma=sigma, **options).take(middles, axis)
    # Without the lines between, a label may have come apart or gone. No sweep is made.
    options |= {"iterations": 0, "levels": 1, "backend": "reference", "compactness": None}
    return segment(image, count, mask=mask, init=found, min_size=min_size, **options)


def _root_mean_square(first: float, second: float) -> float:
    return first if first == second else math.hypot(first, second) / math.sqrt(2)
