"""Mending a seam: the superpixels that touch a tile edge are dissolved, and formed anew across it.

As many are formed as were dissolved, on the same pixels. So the labels stay consecutive and
connected, and nothing outside the window is affected. Pixel moves alone would not do: on a plain
ground nothing draws a boundary away from where it is.
"""

from collections.abc import Callable

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._merging.resizing import NoRoomError
from seedscv.large._tiling import Seam

Segment = Callable[[Bools, int, float], Labels]
"""Segments the pixels of a mask into a count, from a starting grid with a shift."""

_SHIFTS = (0.0, 0.3, 0.7)
"""Starting grids to try, in region sizes. A line of the first may happen to lie on the seam."""


def mended(seam: Seam, labels: Labels, conspicuous: float, segment: Segment) -> Labels:
    """The labels of a seam's window, which run from 0, with no trace of the seam.

    Another grid is tried while it is a boundary `conspicuous` times as often as other lines.
    """
    touching = [labels.take([at - 1, at], axis).ravel() for axis, at in seam.lines]
    try:
        return _formed_anew(np.concatenate(touching), seam, labels, conspicuous, segment)
    except NoRoomError:  # for the scraps of a mask, so the other superpixels make some
        return _formed_anew(labels, seam, labels, conspicuous, segment)


def _formed_anew(
    chosen: Ints, seam: Seam, labels: Labels, conspicuous: float, segment: Segment
) -> Labels:
    is_loose = np.zeros(labels.max() + 2, bool)
    is_loose[chosen] = True
    for axis, end in seam.open_sides:  # only those that lie wholly in the window
        is_loose[labels.take(end, axis)] = False
    is_loose[OUTSIDE] = False
    loose, dissolved = np.flatnonzero(is_loose).astype(np.int32), is_loose.take(labels)
    lines = seam.lines
    if loose.size < 2 or not any(_pairs(dissolved, *line, np.logical_and).any() for line in lines):
        return labels
    attempts = []
    for shift in _SHIFTS:
        formed = segment(dissolved, loose.size, shift)
        excess = max(_excess(formed, *line) for line in lines)
        attempts.append((excess, formed))
        if excess <= conspicuous:
            break
    _, formed = min(attempts, key=lambda attempt: attempt[0])
    return np.where(dissolved, loose.take(formed), labels)


def _pairs(values: Ints | Bools, axis: int, at: int, how: np.ufunc) -> Bools:
    return np.asarray(how(values.take(at - 1, axis), values.take(at, axis)))


def _excess(labels: Labels, axis: int, at: int) -> float:
    """How many times as often a line is a boundary as the lines parallel to it."""
    lines = labels.swapaxes(0, axis)
    inside = (lines[1:] >= 0) & (lines[:-1] >= 0)
    cut = inside & (lines[1:] != lines[:-1])
    if not cut[at - 1].any():
        return 0.0
    on_the_line = np.count_nonzero(cut[at - 1]) / np.count_nonzero(inside[at - 1])
    return float(on_the_line * np.count_nonzero(inside) / np.count_nonzero(cut))
