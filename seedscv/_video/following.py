"""One frame's labels from the last frame's: move, renew, mend and climb.

Decisions are taken on cells of up to 6 pixels: about an eighth of a superpixel across, or a twelfth
with the accurate preset.

1. Each superpixel moves as one piece, by the median of OpenCV's DIS flow over it. The flow itself
   is blurred across an object's outline.
2. A cell that the move does not explain goes to the nearby superpixel whose colour over recent
   frames is nearest. Uncovered ground would else stay with the object that left it.
3. What is unlike both the last frame and its superpixel, or enters in a colour of its own, gets a
   label that is free, or that a cheap merge frees: a superpixel that takes in something new slips
   onto it. Spare labels halve large superpixels, in the background first.
4. Pixels are swept only near a change, as the climb never settles by itself.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._engines.builtin import refine_tracked_labels
from seedscv._engines.job import Job
from seedscv._segment.pipeline import segment_job
from seedscv._video.carrying import carry_cells, carry_pixels
from seedscv._video.cells import Cells, sizes_of
from seedscv._video.change import at_rest, compare, stirred_cells
from seedscv._video.frame import Frame
from seedscv._video.memory import Memory
from seedscv._video.mending import mend
from seedscv._video.motion import Motion, shifts_of
from seedscv._video.renewing import renew

_CELLS_ACROSS = {"default": 8, "accurate": 12}
"""Cells across a superpixel: thin limbs and precise motion against time."""
_LEAST_SMOOTHING = 1.25
"""Boundaries that are swept in every frame fray. More is steadier and faster, and loses detail."""
_SMALLER = 5
"""The climb takes superpixels for so many times smaller than they are, and so protects only the
smallest. Newcomers could otherwise not shed pixels, and covered superpixels would never end."""


def _looked_up(table: NDArray[Any], outside: int, labels: Ints, compiled: bool) -> NDArray[Any]:
    """The table's entry for the label of each pixel."""
    table = np.insert(table, 0, outside)
    if not compiled:
        return np.asarray(table.take(labels + 1))
    from seedscv._video.kernels import look_up

    values = np.empty(labels.shape, table.dtype)
    look_up(table, labels.ravel(), values.ravel())
    return values


def _climbed(labels: NDArray[Any], moving: Bools, frame: Frame) -> Labels:
    """Sweep the pixels of the moving labels. Blocks would undo the detail that was carried."""
    job, names = frame.job, np.flatnonzero(moving).astype(np.int32)
    smoothing = max(frame.smoothing, _LEAST_SMOOTHING)
    if names.size < moving.size:
        labels = _looked_up(moving.cumsum(dtype=np.int32) - 1, OUTSIDE, labels, frame.compiled)
    climbed = refine_tracked_labels(job, labels, names.size, smoothing, _SMALLER, frame.compiled)
    if names.size < moving.size:
        return _looked_up(names, OUTSIDE, climbed, frame.compiled)
    return climbed


def _moved(last: Memory, frame: Frame, motion: Motion) -> tuple[Labels, Memory]:
    """The labels of a frame in which something moves."""
    mask, resting = frame.job.mask, motion.resting
    # Superpixels at rest are shut away as if they were masked.
    shut = held = _looked_up(resting, False, last.labels, frame.compiled) if resting.any() else None
    if mask is not None or last.mask is not None:
        hidden = np.zeros(last.labels.shape, bool) if mask is None else ~mask
        shut = hidden if held is None else hidden | held

    carried = carry_cells(last, frame, motion, None if shut is None else frame.cells.sample(shut))
    renewal = renew(last, frame, motion, carried)
    labels = carry_pixels(last, frame, motion, carried, renewal.owners)
    if shut is not None:
        # What came out from there gets a label that nothing keeps.
        names = np.where(resting, last.count, np.arange(last.count)).astype(labels.dtype)
        labels = _looked_up(names, last.count, labels, frame.compiled)
        np.copyto(labels, OUTSIDE, where=shut)
    renewal.new[mend(labels, ~resting, frame, renewal.colours)] = True
    climbed = _climbed(labels, ~resting, frame)
    if held is not None:
        np.copyto(climbed, last.labels, where=held)
    last = replace(last, colours=renewal.colours, remainders=motion.remainders * ~renewal.new)
    return climbed, last.after(climbed, frame, resting, renewal.new)


def _followed(last: Memory, frame: Frame) -> tuple[Labels, Memory] | None:
    """The labels of a frame, or None if it is unrelated to the last."""
    may_rest = last.has_ground_of(frame.job)
    last = last.for_count(frame.job.count).in_channels_of(frame)
    shifts = shifts_of(last, frame.planes)
    if (comparison := compare(last, frame.planes, shifts)) is None:
        return None
    last, noise = comparison
    if noise is None or not may_rest:
        return _moved(last, frame, Motion.of(last, shifts, np.zeros(last.count, bool)))
    stirred = stirred_cells(last, frame, noise)
    resting = at_rest(last, stirred)
    if resting.all():
        return last.labels.astype(np.int32), replace(last, new=~resting, settling=0 * last.settling)
    labels, memory = _moved(last, frame, Motion.of(last, shifts, resting))
    # A label that began where nothing changed must not keep the scene awake for the next.
    is_idle = memory.new & (sizes_of(memory.owners[stirred], last.count) == 0)
    return labels, replace(memory, settling=memory.settling * ~is_idle)


def next_frame(last: Memory | None, job: Job) -> tuple[Labels, Memory]:
    """Segment a frame: on from the last if that is related to it, and otherwise afresh."""
    if last is not None and last.labels.shape == job.image.shape:
        frame = Frame.of(job, last.cells)
        if followed := _followed(last, frame):
            return followed
    across = _CELLS_ACROSS[job.options.preset]
    frame = Frame.of(job, Cells.for_superpixels(job.image.shape, job.area / job.count, across))
    labels = segment_job(job, try_opencv=False)
    return labels, Memory.of(labels, frame)
