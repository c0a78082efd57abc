"""Mending a seam: the superpixels that touch a tile edge are dissolved, and formed anew across it.

As many are formed as were dissolved, on the same pixels. So the labels stay consecutive and
connected, and nothing outside the window is affected. Pixel moves alone would not do: on a plain
ground nothing draws a boundary away from where it is.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._merging.min_size import MinSizeError
from seedscv._prepare.scanning import slabs
from seedscv.large._tiling import Seam
from seedscv.large._undersized import segment_into_at_most

Segment = Callable[[Bools, int, float], Labels]
"""Segments the pixels of a mask into a count, from a starting grid with a shift."""

_SHIFTS = (0.0, 0.3, 0.7)
"""Starting grids to try, in region sizes. A line of the first may happen to lie on the seam."""
_ROWS_JUDGED = 64


def mend(
    seam: Seam,
    labels: Labels,
    count: int,
    conspicuous: float,
    segment: Segment,
    may_lower_count: bool,
) -> Ints:
    """Take all trace of a seam out of its window's `count` labels, and tell which were dissolved.

    Their successors are numbered on from `count`. Another grid is tried while the seam is a
    boundary `conspicuous` times as often as other lines.
    """
    is_chosen = np.zeros(count + 1, bool)  # the last is for the outside
    for axis, at in seam.lines:
        is_chosen[labels.swapaxes(0, axis)[at - 1 : at + 1]] = True
    for is_loose in is_chosen, np.ones_like(is_chosen):
        with suppress(MinSizeError):
            return _form_anew(is_loose, seam, labels, conspicuous, segment)
    if not may_lower_count:
        return np.empty(0, np.intp)

    def segment_into_fewer(mask: Bools, count: int, shift: float) -> Labels:
        return segment_into_at_most(count, mask, lambda fewer: segment(mask, fewer, shift))

    return _form_anew(is_chosen, seam, labels, conspicuous, segment_into_fewer)


def _form_anew(
    is_loose: Bools, seam: Seam, labels: Labels, conspicuous: float, segment: Segment
) -> Ints:
    for axis, end in seam.open_sides:  # only those that lie wholly in the window
        is_loose[labels.swapaxes(0, axis)[end]] = False
    is_loose[OUTSIDE] = False
    loose, dissolved = np.flatnonzero(is_loose), np.empty(labels.shape, bool)
    for rows in slabs(labels):  # or numpy would copy all the labels to 64 bits
        is_loose.take(labels[rows], out=dissolved[rows], mode="wrap")
    lines = seam.lines
    if loose.size < 2 or not any(_pairs(dissolved, *line, np.logical_and).any() for line in lines):
        return loose[:0]
    attempts = []
    for shift in _SHIFTS:
        formed = segment(dissolved, loose.size, shift)
        excess = max(_excess(formed, *line) for line in lines)
        attempts.append((excess, formed))
        if excess <= conspicuous:
            break
    _, formed = min(attempts, key=lambda attempt: attempt[0])
    np.add(formed, is_loose.size - 1, out=labels, where=dissolved)
    return loose


def _pairs(values: Ints | Bools, axis: int, at: int, how: np.ufunc) -> Bools:
    return np.asarray(how(values.take(at - 1, axis), values.take(at, axis)))


def _excess(labels: Labels, axis: int, at: int) -> float:
    """How many times as often a line is a boundary as the lines parallel to it."""
    lines = labels.swapaxes(0, axis)
    if lines.ndim == 3:  # some rows of each plane tell enough
        lines = lines[:, :: max(lines.shape[1] // _ROWS_JUDGED, 1)]
    inside = (lines[1:] >= 0) & (lines[:-1] >= 0)
    cut = inside & (lines[1:] != lines[:-1])
    if not cut[at - 1].any():
        return 0.0
    on_the_line = np.count_nonzero(cut[at - 1]) / np.count_nonzero(inside[at - 1])
    return float(on_the_line * np.count_nonzero(inside) / np.count_nonzero(cut))
