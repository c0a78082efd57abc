"""Which pixels or voxels lie on a boundary, and which lie near one."""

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
    """Two indices of an array, which pair each element with the next one along `axis`."""
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


def closer_than(distance: float, marked: Bools) -> Bools:
    """Mark the pixels at a Euclidean distance strictly under `distance` from a marked one."""
    if distance > math.hypot(*marked.shape):
        return np.full(marked.shape, marked.any())
    near = _within_slices(distance, marked, 0)
    if marked.ndim == 3:  # A ball is a stack of discs.
        for depth in range(1, min(math.ceil(distance), len(marked))):
            discs = _within_slices(distance, marked, depth)
            near[depth:] |= discs[:-depth]
            near[:-depth] |= discs[depth:]
    return near


def _within_slices(distance: float, marked: Bools, depth: int) -> Bools:
    """Spread each mark over the disc that its ball cuts from a slice `depth` away."""
    height, width = marked.shape[-2:]
    near = marked.copy()
    # A disc is a stack of rows that widen towards its middle, so one widening copy serves all.
    widened, reach = marked.copy(), 0
    for rise in reversed(range(min(math.ceil(distance), height))):
        if math.hypot(rise, depth) >= distance:
            continue
        while reach + 1 < width and math.hypot(reach + 1, rise, depth) < distance:
            reach += 1
            widened[..., reach:] |= marked[..., :-reach]
            widened[..., :-reach] |= marked[..., reach:]
        near[..., rise:, :] |= widened[..., : height - rise, :]
        near[..., : height - rise, :] |= widened[..., rise:, :]
    return near
