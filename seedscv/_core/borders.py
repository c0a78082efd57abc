"""Which pixels lie on a boundary, and which lie near one."""

import math

import numpy as np

from seedscv_reference.arrays import Bools, Ints


def boundary_pixels(labels: Ints, mask: Bools | None = None) -> Bools:
    """Mark pixels whose right or lower neighbour has another label, both being inside the mask."""
    right = labels[:, :-1] != labels[:, 1:]
    lower = labels[:-1] != labels[1:]
    if mask is not None:
        right &= mask[:, :-1] & mask[:, 1:]
        lower &= mask[:-1] & mask[1:]
    boundary = np.zeros(labels.shape, bool)
    boundary[:, :-1] = right
    boundary[:-1] |= lower
    return boundary


def closer_than(distance: float, marked: Bools) -> Bools:
    """Mark the pixels at a Euclidean distance strictly under `distance` from a marked one."""
    height, width = marked.shape
    if distance > math.hypot(height, width):
        return np.full(marked.shape, marked.any())
    near = marked.copy()
    # A disc is a stack of rows that widen towards its middle, so one widening copy serves all.
    widened, reach = marked.copy(), 0
    for rise in reversed(range(min(math.ceil(distance), height))):
        while reach + 1 < width and math.hypot(reach + 1, rise) < distance:
            reach += 1
            widened[:, reach:] |= marked[:, :-reach]
            widened[:, :-reach] |= marked[:, reach:]
        near[rise:] |= widened[: height - rise]
        near[: height - rise] |= widened[rise:]
    return near
