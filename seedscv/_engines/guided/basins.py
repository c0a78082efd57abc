"""Cut superpixels by the watershed basins of a boundary map.

A merge can only remove boundaries, so the ridges of the map must be boundaries before it. Each
pixel points to its lowest neighbour, and the pixels whose paths end in the same minimum form a
basin. This is the "rainfall" form of the watershed, which needs no priority queue.
"""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Ints, Labels
from seedscv._core.boundary_map import BoundaryMap
from seedscv._core.libraries.cv import load_cv2

_BLUR = np.array([1, 2, 1], np.float32)
"""The filter that smooths the map along each axis. A wider one gives fewer and rounder basins."""
_DIRECTION_BITS = 3
_LABEL_MULTIPLIER = 40_503
"""An odd number that spreads labels out, so that a label plus a basin's number names the pair."""


def cut_by_basins(labels: Labels, boundaries: BoundaryMap, compiled: bool) -> Labels:
    """Return a label map that changes wherever the given label or the basin changes.

    The new labels are arbitrary numbers, and one may have several connected components. Pixels
    outside the mask keep their label.
    """
    cv2 = load_cv2()
    heights = cv2.sepFilter2D(boundaries.pixel_strengths, cv2.CV_16S, _BLUR, _BLUR).view(np.uint16)
    parents = _lowest_neighbours(boundaries.enlarge(heights, labels.shape))
    if compiled:
        from seedscv._engines.guided.compiled import follow_to_roots

        follow_to_roots(parents)
    else:
        parents = _roots(parents)
    # The product may wrap around. In the rare case that two pairs get one number, a cut is missed.
    pairs = labels * np.int32(_LABEL_MULTIPLIER)
    pairs += parents.reshape(labels.shape)
    pairs &= np.iinfo(np.int32).max
    pairs[labels < 0] = OUTSIDE
    return pairs


def _lowest_neighbours(heights: Ints) -> Labels:
    """Return, in a flat array, the flat index of the lowest among each pixel and its neighbours.

    Of equally low pixels, the first in raster order wins, so that no path runs in a circle.
    """
    cv2 = load_cv2()
    width = heights.shape[1]
    # The low bits of a key name the direction, so the smallest key tells where the minimum is.
    heights = heights << _DIRECTION_BITS
    keys = heights + 2
    np.minimum(keys[1:], heights[:-1], out=keys[1:])
    np.minimum(keys[:, 1:], heights[:, :-1] + 1, out=keys[:, 1:])
    np.minimum(keys[:, :-1], heights[:, 1:] + 3, out=keys[:, :-1])
    np.minimum(keys[:-1], heights[1:] + 4, out=keys[:-1])
    steps = np.zeros(256, np.int32)
    steps[:5] = -width, -1, 0, 1, width
    parents = cv2.LUT(keys.astype(np.uint8) & (2**_DIRECTION_BITS - 1), steps).ravel()
    parents += np.arange(parents.size, dtype=np.int32)
    return np.asarray(parents)


def _roots(parents: Labels) -> Labels:
    """Return the end of each pixel's path. Each pass doubles the distance that is covered."""
    while True:
        grandparents = parents.take(parents)
        if np.array_equal(grandparents, parents):
            return parents
        parents = grandparents
