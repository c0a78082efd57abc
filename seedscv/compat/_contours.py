"""Contour masks in OpenCV's manner, for labels that OpenCV did not make."""

import numpy as np
from numpy.typing import NDArray

_ABOVE = ((-1, -1), (-1, 0), (-1, 1))
_LEFT = (0, -1)
_LATER = ((0, 1), (1, -1), (1, 0), (1, 1))


def contour_mask(labels: NDArray[np.int32], thick: bool) -> NDArray[np.uint8]:
    """255 where at least two of a pixel's eight neighbours have another label, else 0.

    A thin line is drawn in reading order, and neighbours that are already drawn do not count.
    """
    above = np.stack([_differs(labels, offset) for offset in _ABOVE], axis=1)
    left = _differs(labels, _LEFT)
    later = np.zeros(labels.shape, np.uint8)
    for offset in _LATER:
        later += _differs(labels, offset)
    drawn = above.sum(axis=1) + left + later >= 2 if thick else _thin_line(above, left, later)
    return drawn.astype(np.uint8) * np.uint8(255)


def _differs(labels: NDArray[np.int32], offset: tuple[int, int]) -> NDArray[np.bool_]:
    """Where the neighbour at `offset` exists and has another label."""
    here = tuple(slice(max(-step, 0), -step if step > 0 else None) for step in offset)
    there = tuple(slice(max(step, 0), step if step < 0 else None) for step in offset)
    differs = np.zeros(labels.shape, bool)
    differs[here] = labels[here] != labels[there]
    return differs


def _thin_line(
    above: NDArray[np.bool_], left: NDArray[np.bool_], later: NDArray[np.uint8]
) -> NDArray[np.bool_]:
    height, width = left.shape
    columns = np.arange(width)
    drawn = np.zeros((height + 1, width + 2), bool)  # A blank row above and column on each side.
    drawn_above = np.lib.stride_tricks.sliding_window_view(drawn, width, axis=1)
    for row in range(height):
        votes = later[row] + (above[row] & ~drawn_above[row]).sum(axis=0)
        # A pixel one vote short is drawn only if its left neighbour is not. So along a run of
        # such pixels the line alternates, starting from the settled pixel before the run.
        unsettled = (votes == 1) & left[row]
        settled = np.maximum.accumulate(np.where(unsettled, 0, columns))
        drawn[row + 1, 1:-1] = (votes[settled] >= 2) ^ ((columns - settled) % 2 == 1)
    return drawn[1:, 1:-1]
