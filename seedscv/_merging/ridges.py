"""Cut an oversegmentation along the ridges of a user's edge map, by a watershed.

A merge can only remove boundaries, so the boundaries that the map shows must exist before it. The
pixels where the map is strong are taken out, which cuts the superpixels apart. Each of those pixels
then follows the path of steepest descent, and joins the region in which that path ends.

An oversegmentation is a label map with more superpixels than are wanted, which are merged later.
A *ridge* is the pixels where the edge map exceeds a threshold. A *basin* is a connected piece of a
superpixel that is left when the ridges are taken out.
"""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Ints, Labels
from seedscv._core.components import connected_components

_MIN_RIDGE_STRENGTH = 48
"""Edges above this strength, out of 255, cut superpixels. Weaker ones would shatter them."""
_MAX_RIDGE_SHARE = 0.3
"""Where a map is strong nearly everywhere, only this share of its pixels counts as ridges."""
_MAX_DESCENT = 5
"""In pixels. A pixel that lies further up a slope also keeps the boundaries that it had, or a wide
ridge would become a few large regions."""
_SAMPLE_STEP = 3
"""The threshold is estimated from every third row and column, for speed."""


def ridge_threshold(
    edges: Bytes, min_strength: int = _MIN_RIDGE_STRENGTH, max_share: float = _MAX_RIDGE_SHARE
) -> float:
    """Return the strength above which a pixel or a voxel of an edge map lies on a ridge."""
    sample = edges[..., ::_SAMPLE_STEP, ::_SAMPLE_STEP]
    return max(float(np.quantile(sample, 1 - max_share)), min_strength)


def cut_along_ridges(labels: Labels, edges: Bytes) -> tuple[Labels, int]:
    """Return connected labels from 0 that follow the ridges of `edges`, and their number."""
    width = labels.shape[1]
    is_ridge = (edges > ridge_threshold(edges)) & (labels >= 0)
    basins, basin_count = connected_components(np.where(is_ridge, OUTSIDE, labels))
    rows, columns = np.nonzero(is_ridge)
    # Pixels outside the mask get the greatest height, so that no path descends into them.
    path_ends = _descend(np.where(labels < 0, np.uint8(255), edges), rows, columns)

    # A path may end on the ridge itself, in a hollow or on a plateau. Such pixels get new labels.
    new_labels = basins.ravel().astype(np.int64)
    end_basins = new_labels[path_ends]
    end_labels = np.where(end_basins < 0, basin_count + labels.ravel()[path_ends], end_basins)

    # A pixel far from its path's end is labelled by both that end and its own old label.
    is_far = abs(path_ends // width - rows) + abs(path_ends % width - columns) > _MAX_DESCENT
    # The two are combined like the digits of one number, in a base above every end label.
    label_step = end_labels.max(initial=basin_count) + basin_count
    offsets = is_far * label_step * (1 + labels[rows, columns])
    new_labels[rows * width + columns] = end_labels + offsets
    return connected_components(new_labels.reshape(labels.shape))


def _descend(heights: Bytes, rows: Ints, columns: Ints) -> Ints:
    """Return the flat index at which the steepest descent from each of some pixels ends.

    A path ends at a pixel that has no lower neighbour, or that is not one of the given pixels.
    """
    width = heights.shape[1]
    padded = np.pad(heights, 1, constant_values=255)
    starts = rows * width + columns
    lowest = heights[rows, columns]
    next_pixel = np.arange(heights.size, dtype=np.int32)
    for down, across in (-1, 0), (0, -1), (0, 1), (1, 0):
        neighbour = padded[rows + 1 + down, columns + 1 + across]
        is_lower = neighbour < lowest
        next_pixel[starts[is_lower]] = starts[is_lower] + down * width + across
        lowest = np.minimum(lowest, neighbour)

    # Pointer jumping: each pass doubles the distance that the paths have covered.
    ends = next_pixel[starts]
    while True:
        further = next_pixel[ends]
        if np.array_equal(further, ends):
            return np.asarray(ends)
        next_pixel[starts] = ends = further
