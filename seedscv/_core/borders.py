"""Finding the boundary pixels of a label map, and dilating them by a Euclidean distance.

Both work on images and on volumes. The dilation is a binary one by a disc or a ball, made of
shifted copies of the array, so it needs no distance transform.
"""

import math

import numpy as np

from seedscv._core.arrays import Bools, Ints


def boundary_pixels(labels: Ints, mask: Bools | None = None) -> Bools:
    """Mark pixels whose next neighbour along any axis has another label, both inside the mask."""
    boundary = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        here, ahead = neighbours_along(axis)
        differs = labels[here] != labels[ahead]
        if mask is not None:
            differs &= mask[here] & mask[ahead]
        boundary[here] |= differs
    return boundary


def neighbours_along(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Return two indices that select each element, and its next neighbour along `axis`."""
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


def dilate_by_distance(distance: float, marked: Bools) -> Bools:
    """Mark the pixels at a Euclidean distance strictly under `distance` from a marked pixel."""
    if distance > math.hypot(*marked.shape):
        return np.full(marked.shape, marked.any())
    dilated = _dilate_by_disc(distance, marked, 0)
    if marked.ndim == 3:  # A ball is a stack of discs.
        for slice_offset in range(1, min(math.ceil(distance), len(marked))):
            discs = _dilate_by_disc(distance, marked, slice_offset)
            dilated[slice_offset:] |= discs[:-slice_offset]
            dilated[:-slice_offset] |= discs[slice_offset:]
    return dilated


def _dilate_by_disc(radius: float, marked: Bools, slice_offset: int) -> Bools:
    """Dilate each slice by the cross-section of a ball, `slice_offset` slices from its centre."""
    height, width = marked.shape[-2:]
    dilated = marked.copy()
    # A disc is a stack of rows that widen towards its middle. Going inwards from its top, one copy
    # of the marks is widened step by step, and serves every row.
    widened = marked.copy()
    half_width = 0
    for row_offset in reversed(range(min(math.ceil(radius), height))):
        if math.hypot(row_offset, slice_offset) >= radius:
            continue
        while (
            half_width + 1 < width and math.hypot(half_width + 1, row_offset, slice_offset) < radius
        ):
            half_width += 1
            widened[..., half_width:] |= marked[..., :-half_width]
            widened[..., :-half_width] |= marked[..., half_width:]
        dilated[..., row_offset:, :] |= widened[..., : height - row_offset, :]
        dilated[..., : height - row_offset, :] |= widened[..., row_offset:, :]
    return dilated
