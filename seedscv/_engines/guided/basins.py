"""Split superpixels along the watershed lines of a boundary map.

The map gives the strength of a boundary at each pixel. The result is the intersection of the
superpixels with the map's basins. These pieces are later merged into the final superpixels. Merging
can only remove boundaries, so the ridges of the map must be made into boundaries first.

Each pixel points to its lowest neighbour, and the pixels whose paths end in the same minimum form a
basin. This is the "rainfall" form of the watershed, which needs no priority queue.

The map is first sharpened, which separates ridges that lie close together. Its faintest ridges are
noise, and would make thousands of needless regions. So the map is then flooded up to a level, and
each connected flooded area, a *lake*, counts as one minimum.
"""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Ints, Labels
from seedscv._core.boundary_map import BoundaryMap
from seedscv._core.libraries.cv import load_cv2

_BLUR = np.array([1, 2, 1], np.float32)
"""The filter that smooths the map along each axis. A wider one gives fewer and rounder basins."""
_SHARPENING_WINDOW = (7, 7)
"""The pixels of the local mean that sharpening subtracts. A smaller window gives more basins."""
_SHARPENING_SHIFT = 2
"""The sum over that window is shifted by this many bits. It then weighs 12¼ where the blurred map
weighs 16, so about three quarters of the local mean are subtracted."""
_FLOODED_SHARE = 0.5
"""The share of the pixels that are flooded. More is faster, and loses more faint boundaries."""
_FLOODED_SHARE_FOR_SMALL_SUPERPIXELS = 0.75
"""Small superpixels are cut less, because there are many regions already. This saves a fifth of
the memory, and costs about 0.0002 of achievable segmentation accuracy (ASA)."""
_SMALL_SUPERPIXEL_SIZE = 120
"""Superpixels count as small if their mean size is below this many pixels."""
_SAMPLE_STEP = 7
"""The level of the flood is estimated from every seventh row and column, for speed."""
_DIRECTION_BITS = 3
"""Enough bits to number the five choices: up, left, the pixel itself, right and down."""

_LABEL_MULTIPLIER = 40_503
"""A pair of a label and a basin is hashed as ``label * this + basin``. It is odd, so that different
labels give different products even when they wrap around."""


def cut_by_basins(
    labels: Labels, boundaries: BoundaryMap, mean_size: float, compiled: bool
) -> Labels:
    """Return a label map that changes wherever the given label or the basin changes.

    `mean_size` is that of the final superpixels. The new labels are arbitrary numbers, and one may
    have several connected components. Pixels outside the mask keep their label.
    """
    heights = _sharpened(boundaries.pixel_strengths)
    is_small = mean_size < _SMALL_SUPERPIXEL_SIZE
    flooded_share = _FLOODED_SHARE_FOR_SMALL_SUPERPIXELS if is_small else _FLOODED_SHARE
    parents = _drainage(boundaries.enlarge(heights, labels.shape), flooded_share)
    if compiled:
        from seedscv._engines.guided.compiled import follow_to_roots

        follow_to_roots(parents)
    else:
        parents = _roots(parents)
    # The product may wrap around. In the rare case that two pairs get one number, a cut is missed.
    pairs = labels * np.int32(_LABEL_MULTIPLIER)
    pairs += parents[: labels.size].reshape(labels.shape)
    pairs &= np.iinfo(np.int32).max  # Clear the sign bit, since negative labels mean outside.
    pairs[labels < 0] = OUTSIDE
    return pairs


def _sharpened(strengths: Bytes) -> Ints:
    """Return the heights of the watershed, as uint16 below 2¹³, by unsharp masking of the map."""
    cv2 = load_cv2()
    blurred = cv2.sepFilter2D(strengths, cv2.CV_16S, _BLUR, _BLUR).view(np.uint16)
    # Adding the inverted map subtracts the local mean, and keeps the heights above zero.
    inverted_sums = cv2.boxFilter(~strengths, cv2.CV_16U, _SHARPENING_WINDOW, normalize=False)
    return np.asarray(blurred + (inverted_sums >> _SHARPENING_SHIFT))


def _drainage(heights: Ints, flooded_share: float) -> Labels:
    """Return a forest whose nodes are the pixels, in raster order, and then the lakes.

    Each entry is the index of a node's parent. A flooded pixel's parent is its lake, and any other
    pixel's is its lowest neighbour. Lakes and dry minima are their own parents.
    """
    cv2 = load_cv2()
    sample = heights[::_SAMPLE_STEP, ::_SAMPLE_STEP].ravel()
    rank = int(flooded_share * sample.size)
    is_flooded = (heights <= np.partition(sample, rank)[rank]).view(np.uint8)
    # Unlike OpenCV's other algorithms, this one always numbers the components in raster order.
    lake_count, lakes = cv2.connectedComponentsWithAlgorithm(
        is_flooded, 4, cv2.CV_32S, cv2.CCL_SAUF
    )
    parents = np.arange(heights.size + lake_count, dtype=np.int32)
    pixel_parents = parents[: heights.size].reshape(heights.shape)
    pixel_parents += _steps_downhill(heights)
    lakes += heights.size  # In the forest, the lakes are numbered after the pixels.
    cv2.copyTo(lakes, is_flooded, pixel_parents)
    return parents


def _steps_downhill(heights: Ints) -> Labels:
    """Return the flat offset from each pixel to the lowest among it and its four neighbours.

    Of equally low pixels, the first in raster order wins, so that no path runs in a circle.
    """
    cv2 = load_cv2()
    width = heights.shape[1]
    # The low bits of a key name the direction, so the smallest key tells where the minimum is.
    # The directions are 0 for up, 1 for left, 2 for the pixel itself, 3 for right and 4 for down.
    heights = heights << _DIRECTION_BITS
    keys = heights + 2
    np.minimum(keys[1:], heights[:-1], out=keys[1:])
    np.minimum(keys[:, 1:], heights[:, :-1] + 1, out=keys[:, 1:])
    np.minimum(keys[:, :-1], heights[:, 1:] + 3, out=keys[:, :-1])
    np.minimum(keys[:-1], heights[1:] + 4, out=keys[:-1])
    steps = np.zeros(256, np.int32)
    steps[:5] = -width, -1, 0, 1, width
    return np.asarray(cv2.LUT(keys.astype(np.uint8) & (2**_DIRECTION_BITS - 1), steps))


def _roots(parents: Labels) -> Labels:
    """Return the end of each pixel's path. Each pass doubles the distance that is covered."""
    while True:
        grandparents = parents.take(parents)
        if np.array_equal(grandparents, parents):
            return parents
        parents = grandparents
