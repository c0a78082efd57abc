"""A numpy version of OpenCV's ``getLabelContourMask``, for labels that OpenCV did not make.

A pixel is on a contour if at least two of its eight neighbours have another label. For a thin
contour, OpenCV visits the pixels in row-major order and does not count neighbours that it has
already marked. This module gives the same result, but computes a whole row at a time.
"""

import numpy as np
from numpy.typing import NDArray

# The (row, column) offsets of the neighbours. Those above and on the left are visited earlier.
_ABOVE = ((-1, -1), (-1, 0), (-1, 1))
_LEFT = (0, -1)
_LATER = ((0, 1), (1, -1), (1, 0), (1, 1))


def contour_mask(labels: NDArray[np.int32], thick: bool) -> NDArray[np.uint8]:
    """Return an image that is 255 on the contours of a label map, and 0 elsewhere."""
    above = np.stack([_differs(labels, offset) for offset in _ABOVE], axis=1)
    left = _differs(labels, _LEFT)
    later = np.zeros(labels.shape, np.uint8)
    for offset in _LATER:
        later += _differs(labels, offset)
    drawn = above.sum(axis=1) + left + later >= 2 if thick else _thin_line(above, left, later)
    return drawn.astype(np.uint8) * np.uint8(255)


def _differs(labels: NDArray[np.int32], offset: tuple[int, int]) -> NDArray[np.bool_]:
    """Return where the neighbour at `offset` exists and has another label."""
    here = tuple(slice(max(-step, 0), -step if step > 0 else None) for step in offset)
    there = tuple(slice(max(step, 0), step if step < 0 else None) for step in offset)
    differs = np.zeros(labels.shape, bool)
    differs[here] = labels[here] != labels[there]
    return differs


def _thin_line(
    above: NDArray[np.bool_], left: NDArray[np.bool_], later: NDArray[np.uint8]
) -> NDArray[np.bool_]:
    """Return the thin contour, given which neighbours of each pixel have another label.

    `above` is (H, 3, W) and `left` is (H, W). `later` counts such neighbours among the other four.
    """
    height, width = left.shape
    columns = np.arange(width)
    # The result is padded with one row above it and one column on each side.
    drawn = np.zeros((height + 1, width + 2), bool)
    drawn_above = np.lib.stride_tricks.sliding_window_view(drawn, width, axis=1)
    for row in range(height):
        counts = later[row] + (above[row] & ~drawn_above[row]).sum(axis=0)
        # A pixel that needs its left neighbour to reach two is drawn only if that one is not. So a
        # run of such pixels alternates, starting from the independent pixel before the run.
        depends_on_left = (counts == 1) & left[row]
        last_independent = np.maximum.accumulate(np.where(depends_on_left, 0, columns))
        is_at_odd_distance = (columns - last_independent) % 2 == 1
        drawn[row + 1, 1:-1] = (counts[last_independent] >= 2) ^ is_at_odd_distance
    return drawn[1:, 1:-1]
