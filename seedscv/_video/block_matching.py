"""Corrects the motion of superpixels that the optical flow has lost, by block matching.

The flow works from coarse to fine, so it loses an object that moves further than about a quarter of
its own width: at the scale where the motion is small, the object is too small to see.

1. A superpixel is *lost* if its shift predicts its colours much worse than is usual in the frame.
2. A few cells of each lost superpixel are compared with the new frame at every shift in range.
3. The superpixels vote for the shifts that match well, as in a Hough transform. The parts of an
   object agree, whereas the chance matches of background that has been covered do not.
4. Each winning shift is refined, and is given to the lost superpixels that it predicts well.
5. Background that has been covered has no match. So the other lost superpixels move with the
   camera, if one of those objects lands on them, or if that fits them much better than the flow.

A *cell* is one pixel of the downsampled frame. Shifts are (down, right), in cells. Errors are mean
L1 distances between weighted 8-bit colours.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._video.cells import Float32s, l1_distance, label_sizes, sample_bilinear, take_clamped
from seedscv._video.motion import median_shift
from seedscv._video.state import TrackingState

_LOST_ERROR_IN_MEDIANS = 3
"""A lost superpixel has this many times the frame's median error. Less searches more often."""
_MIN_LOST_ERROR = 24
"""A lost superpixel has at least this error. Less follows fainter objects, and is slower."""
_MAX_ERROR_RATIO = 0.6
"""A match must leave less than this share of the flow's error. More accepts chance matches."""
_MAX_CAMERA_ERROR_RATIO = 0.7
"""The camera's shift replaces the flow's below this share of its error. More stops real motion."""
_MIN_CORRECTION = 0.5
"""A shift must differ from the flow's by this many cells. Within that, the flow is more precise."""
_SEARCH_RANGE = 1 / 7
"""The largest shift along each axis, as a share of the frame's longer side."""
_MAX_SEARCH_STEPS = 20
"""The most shifts tried in each direction. More find finer textures, and take longer."""
_MAX_VOTERS = 16
"""The most lost superpixels that are searched for. More find more objects, and take longer."""
_CELLS_PER_VOTER = 8
"""The cells that are compared for each superpixel. Fewer are quicker, but match more by chance."""
_MIN_VOTES = 1.2
"""A shift needs this many votes to win. Fewer find smaller objects, and more chance matches."""
_MAX_OBJECTS = 3
"""The most shifts that can win in one frame."""
_FINEST_STEP = 0.25
"""The step, in cells, at which the refinement of a shift ends."""
_MAX_CELLS_PER_CALL = 2**14
"""OpenCV's `remap` cannot handle a much longer row of positions."""
_NEIGHBOURS = np.array([(0, 0, 0, -1, -1, -1, 1, 1, 1), (0, -1, 1) * 3], np.float32)
"""The directions in which the refinement looks, as (2, 9). The first is to stay."""


class _Cells(NamedTuple):
    """Some cells of the previous frame."""

    labels: Ints
    positions: Float32s
    """Their rows and columns, (2, cells)."""
    colours: Float32s
    """Their colours, (C, cells)."""

    def take(self, indices: Ints) -> "_Cells":
        """Return the cells with these indices."""
        return _Cells(self.labels[indices], self.positions[:, indices], self.colours[:, indices])

    def sample(self, image: Float32s, shifts: Float32s) -> Float32s:
        """Return an image's (C, N, cells) colours where each of (2, N) shifts takes the cells."""
        destinations = self.positions[:, None] + shifts[..., None]
        starts = range(0, self.labels.size, _MAX_CELLS_PER_CALL)
        parts = [destinations[..., start : start + _MAX_CELLS_PER_CALL] for start in starts]
        return np.concatenate([sample_bilinear(image, part) for part in parts], axis=-1)


def correct_lost_shifts(
    previous: TrackingState, new_colours: Float32s, shifts: Float32s
) -> Float32s:
    """Return the (2, count) `shifts` of the flow, with better ones for the lost superpixels."""
    flow_errors = _errors_of_flow(previous, new_colours, shifts)
    threshold = max(_LOST_ERROR_IN_MEDIANS * float(np.median(flow_errors)), _MIN_LOST_ERROR)
    is_lost = flow_errors > threshold
    if not is_lost.any():
        return shifts

    cells = _cells_of(previous, is_lost)
    sizes = np.maximum(np.bincount(cells.labels, minlength=previous.count), 1)
    errors_to_beat = _MAX_ERROR_RATIO * flow_errors
    camera_shift = median_shift(shifts)[:, None]

    def mean_by_label(cell_errors: Float32s) -> Floats:
        return np.bincount(cells.labels, cell_errors.ravel(), previous.count) / sizes

    corrected = shifts.copy()
    is_found = np.zeros(previous.count, bool)
    for shift in _winning_shifts(cells, new_colours, errors_to_beat):
        colours_now = cells.sample(new_colours, shift)
        errors = mean_by_label(l1_distance(colours_now, cells.colours[:, None]))
        # A superpixel must also explain its destination better than what was there before.
        colours_before = cells.sample(previous.cell_colours, shift - camera_shift)
        explains_destination = errors < mean_by_label(l1_distance(colours_now, colours_before))
        agrees_with_flow = l1_distance(shifts, shift) < _MIN_CORRECTION
        is_better = is_lost & (errors < errors_to_beat) & explains_destination & ~agrees_with_flow
        if is_better.any():
            corrected[:, is_better] = shift
            errors_to_beat = np.where(is_better, errors, errors_to_beat)
            is_found |= is_better | agrees_with_flow

    # Step 5: lost superpixels that found no match may be background, which moves with the camera.
    with_camera = cells.sample(new_colours, camera_shift)
    camera_errors = mean_by_label(l1_distance(with_camera, cells.colours[:, None]))
    is_background = camera_errors < _MAX_CAMERA_ERROR_RATIO * flow_errors
    if is_found.any():
        is_background |= _covered_superpixels(previous, corrected - camera_shift, is_found)
    corrected[:, is_background & is_lost & ~is_found] = camera_shift
    return corrected


def _covered_superpixels(previous: TrackingState, shifts: Float32s, is_moving: Bools) -> Bools:
    """Mark the superpixels on which the moving ones land, if only those follow their `shifts`."""
    cells = _cells_of(previous, is_moving)
    rows, columns = np.rint(cells.positions + shifts.take(cells.labels, 1)).astype(np.intp)
    return label_sizes(take_clamped(previous.cell_labels, rows, columns), previous.count) > 0


def _errors_of_flow(previous: TrackingState, new_colours: Float32s, shifts: Float32s) -> Floats:
    """Return each superpixel's error, on every second cell. Cells that leave the frame have 0."""
    labels = previous.cell_labels[::2, ::2]
    destinations = previous.grid.coordinates[:, ::2, ::2] + shifts.take(labels, 1)
    predicted = previous.cell_colours[:, ::2, ::2]
    errors = l1_distance(sample_bilinear(new_colours, destinations), predicted)
    grid_shape = np.array(previous.cell_labels.shape, np.float32)[:, None, None]
    errors *= ((destinations > -1) & (destinations < grid_shape)).all(axis=0)
    # Average the errors by label. Bin 0 collects the label -1, and is dropped.
    bins = (labels + 1).ravel()
    sizes = np.bincount(bins, minlength=previous.count + 1)
    return (np.bincount(bins, errors.ravel(), previous.count + 1) / np.maximum(sizes, 1))[1:]


def _cells_of(previous: TrackingState, is_chosen: Bools) -> _Cells:
    """Return every second cell of the chosen superpixels, sorted by label."""
    labels = previous.cell_labels[::2, ::2]
    rows, columns = np.nonzero(np.append(is_chosen, False).take(labels))
    order = np.argsort(labels[rows, columns], kind="stable")
    rows, columns = 2 * rows[order], 2 * columns[order]
    positions = np.array([rows, columns], np.float32)
    colours = previous.cell_colours[:, rows, columns]
    return _Cells(previous.cell_labels[rows, columns], positions, colours)


def _winning_shifts(
    cells: _Cells, new_colours: Float32s, errors_to_beat: Floats
) -> Iterator[Float32s]:
    """Yield the (2, 1) shifts that suit the most lost superpixels."""
    labels, starts, sizes = np.unique(cells.labels, return_index=True, return_counts=True)
    # The superpixels with the largest total error vote, each with evenly spaced cells of its own.
    voters = np.argsort(-sizes * errors_to_beat[labels], kind="stable")[:_MAX_VOTERS]
    spread = (np.arange(_CELLS_PER_VOTER) + 0.5) / _CELLS_PER_VOTER
    indices = starts[voters, None] + (sizes[voters, None] * spread).astype(np.intp)
    offsets, errors = _search(cells.take(indices.ravel()), new_colours)
    step = float(offsets[1] - offsets[0])

    # A vote falls from 1 for a perfect match, to 0 for the worst match that would be accepted.
    votes = np.maximum(
        1 - errors / errors_to_beat[labels[voters], None, None].astype(np.float32), 0
    )
    for _ in range(_MAX_OBJECTS):
        total = votes.sum(axis=0)
        row, column = divmod(int(total.argmax()), offsets.size)
        if total[row, column] < _MIN_VOTES:
            break
        is_supporter = votes[:, row, column] > 0
        votes[is_supporter] = 0  # Each superpixel supports only one winning shift.
        supporters = cells.take(indices[is_supporter].ravel())
        shift = np.array([[offsets[row]], [offsets[column]]], np.float32)
        yield _refine(supporters, new_colours, shift, step)


def _search(cells: _Cells, new_colours: Float32s) -> tuple[Ints, Float32s]:
    """Try every shift in range on each voter, whose `_CELLS_PER_VOTER` cells are consecutive.

    Return the N offsets that were tried along each axis, and the (voters, N, N) errors.
    """
    radius = math.ceil(_SEARCH_RANGE * max(new_colours.shape[1:]))
    step = math.ceil(radius / _MAX_SEARCH_STEPS)
    radius = math.ceil(radius / step) * step
    offsets = np.arange(-radius, radius + 1, step)
    rows, columns = cells.positions.astype(np.intp)
    # The sum of absolute differences over the channels, for each cell and each shift.
    totals = np.zeros((rows.size, offsets.size, offsets.size), np.int16)
    for old, new in zip(cells.colours.astype(np.int16), new_colours, strict=True):
        padded = np.pad(new.astype(np.int16), radius, mode="edge")
        windows = sliding_window_view(padded, (2 * radius + 1,) * 2)[..., ::step, ::step]
        differences = windows[rows, columns]
        differences -= old[:, None, None]
        totals += np.abs(differences, out=differences)
    by_voter = totals.reshape(-1, _CELLS_PER_VOTER, offsets.size, offsets.size)
    return offsets, by_voter.sum(axis=1, dtype=np.float32) / np.float32(_CELLS_PER_VOTER)


def _refine(cells: _Cells, new_colours: Float32s, shift: Float32s, step: float) -> Float32s:
    """Improve a (2, 1) shift that was found in steps of `step`, by a pattern search."""
    while step > _FINEST_STEP:
        step /= 2
        candidates = shift + np.float32(step) * _NEIGHBOURS
        errors = l1_distance(cells.sample(new_colours, candidates), cells.colours[:, None])
        best = errors.sum(axis=1).argmin()
        shift = candidates[:, best, None]
    return shift
