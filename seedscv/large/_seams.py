"""Stitching a seam, which is the straight boundary that two separately segmented tiles leave.

The superpixels that touch the seam are dissolved, and their pixels are segmented again into the
same number of superpixels. So the labels stay consecutive and connected, and nothing changes
outside the seam's window, which is a strip a few superpixels wide on each side of it. Moving single
pixels across the seam would not be enough, because in a uniform area no move improves the energy.

To *dissolve* a superpixel is to remove its label from its pixels. They are segmented again by
SEEDS, which starts from a regular grid of superpixels and moves their boundaries. `Seam.lines`
gives the axis and the position of each tile edge in the window. `Seam.open_sides` lists the sides
of the window beyond which a superpixel may continue.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._merging.min_size import MinSizeError
from seedscv._prepare.scanning import slabs
from seedscv.large._tiling import Seam
from seedscv.large._undersized import segment_into_at_most

SegmentMask = Callable[[Bools, int, float], Labels]
"""A function ``segment(mask, count, grid_shift)`` that segments part of a seam's window."""

_GRID_SHIFTS = (0.0, 0.3, 0.7)
"""Offsets of the starting grid to try, in sides of a superpixel. A line of the first grid may
happen to lie on the seam, and then survives in uniform areas."""
_SAMPLED_ROWS = 64
"""About how many rows of each plane of a volume are used to measure how visible a seam is."""


def stitch_seam(
    seam: Seam,
    labels: Labels,
    count: int,
    segment: SegmentMask,
    *,
    max_seam_ratio: float,
    may_lower_count: bool,
) -> Ints:
    """Stitch a seam in place, in its window's map of `count` labels. Return the dissolved labels.

    The new superpixels are numbered from `count` on. The seam ratio measures how visible the seam
    still is: the boundary density on the seam, divided by the mean density on parallel lines.
    While it exceeds `max_seam_ratio`, the next starting grid is tried, and the best result is kept.

    If `min_size` does not fit the ragged strip along the seam, all superpixels in the window are
    dissolved, to make more room. If that fails too, fewer superpixels are formed if
    `may_lower_count` is set. Otherwise the seam stays.
    """
    touches_seam = np.zeros(count + 1, bool)  # The last entry is for the label -1.
    for axis, position in seam.lines:
        touches_seam[labels.swapaxes(0, axis)[position - 1 : position + 1]] = True
    for candidates in touches_seam, np.ones_like(touches_seam):
        with suppress(MinSizeError):
            return _resegment(candidates, seam, labels, segment, max_seam_ratio)
    if not may_lower_count:
        return np.empty(0, np.intp)

    def segment_into_fewer(mask: Bools, count: int, grid_shift: float) -> Labels:
        return segment_into_at_most(count, mask, lambda fewer: segment(mask, fewer, grid_shift))

    return _resegment(touches_seam, seam, labels, segment_into_fewer, max_seam_ratio)


def _resegment(
    candidates: Bools, seam: Seam, labels: Labels, segment: SegmentMask, max_seam_ratio: float
) -> Ints:
    """Dissolve and re-form the candidate labels that lie wholly in the window. Return those."""
    is_dissolved = candidates.copy()
    for axis, end in seam.open_sides:  # Keep superpixels that may continue beyond the window.
        is_dissolved[labels.swapaxes(0, axis)[end]] = False
    is_dissolved[OUTSIDE] = False
    dissolved = np.flatnonzero(is_dissolved)
    mask = np.empty(labels.shape, bool)
    for rows in slabs(labels):  # In one step, numpy would copy all the labels to 64 bits.
        # With "wrap", the label -1 selects the last entry.
        is_dissolved.take(labels[rows], out=mask[rows], mode="wrap")
    crosses_seam = any(
        (mask.take(position - 1, axis) & mask.take(position, axis)).any()
        for axis, position in seam.lines
    )
    if dissolved.size < 2 or not crosses_seam:
        return dissolved[:0]

    attempts = []
    for grid_shift in _GRID_SHIFTS:
        new_labels = segment(mask, dissolved.size, grid_shift)
        ratio = max(_seam_ratio(new_labels, axis, position) for axis, position in seam.lines)
        attempts.append((ratio, new_labels))
        if ratio <= max_seam_ratio:
            break
    _, best_labels = min(attempts, key=lambda attempt: attempt[0])
    first_new_label = candidates.size - 1  # There is an entry for each old label, and one for -1.
    np.add(best_labels, first_new_label, out=labels, where=mask)
    return dissolved


def _seam_ratio(labels: Labels, axis: int, position: int) -> float:
    """Return the boundary density on a line, divided by the mean density on all parallel lines."""
    lines = labels.swapaxes(0, axis)
    if lines.ndim == 3:
        lines = lines[:, :: max(lines.shape[1] // _SAMPLED_ROWS, 1)]
    is_inside = (lines[1:] >= 0) & (lines[:-1] >= 0)
    is_boundary = is_inside & (lines[1:] != lines[:-1])
    boundary_on_seam = np.count_nonzero(is_boundary[position - 1])
    if not boundary_on_seam:
        return 0.0
    share_on_seam = boundary_on_seam / np.count_nonzero(is_inside[position - 1])
    return float(share_on_seam * np.count_nonzero(is_inside) / np.count_nonzero(is_boundary))
