"""Computes one video frame's superpixels from those of the previous frame.

`segment_frame` is the entry point. Steps 1 to 4 work on a grid of cells that are up to 6 pixels
wide: about an eighth of a superpixel's width, or a twelfth with the accurate preset.

1. Each superpixel gets one translation, the median of the DIS optical flow over it (`motion`).
   Where that predicts the new frame badly, a better one is searched for (`block_matching`).
2. The frames are compared (`change_detection`). After a scene cut, the frame is segmented from
   scratch. If the camera is still, the superpixels far from any change are *static*, and keep their
   exact pixels. This is needed because repeated pixel moves never come to a stop by themselves.
3. The other labels are moved by their translations (`propagation`).
4. New content gets labels, which vanished or merged superpixels have freed (`lifecycle`).
5. The result is applied to the pixels, and each label is made connected (`connectivity`).
6. The built-in engine refines the boundaries by pixel moves. It makes no block moves, because those
   would destroy the detail that was kept from the previous frame.

A *cell* is one pixel of the downsampled frame. A *job* is the prepared frame together with its
count and its options. The *engine* is seedscv's implementation of SEEDS, in which a *move* gives a
pixel or a block of pixels on a boundary to the neighbouring superpixel that it fits best.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._engines.builtin import refine_tracked_labels
from seedscv._engines.job import Job
from seedscv._segment.pipeline import segment_job
from seedscv._video.block_matching import correct_lost_shifts
from seedscv._video.cells import CellGrid, label_sizes
from seedscv._video.change_detection import (
    compare_frames,
    find_changed_cells,
    find_static_superpixels,
)
from seedscv._video.connectivity import enforce_connectivity
from seedscv._video.frame import DownsampledFrame
from seedscv._video.lifecycle import create_and_end_superpixels
from seedscv._video.motion import SuperpixelMotion, estimate_shifts
from seedscv._video.propagation import propagate_cells, propagate_pixels
from seedscv._video.state import TrackingState

_CELLS_PER_SUPERPIXEL_SIDE = {"default": 8, "accurate": 12, "learned": 12}
"""By preset. More cells follow thin limbs and small motions better, and take longer."""
_MIN_SMOOTHING = 1.25
"""The lowest factor on the smoothness prior, since boundaries that move in every frame get ragged.

Higher is steadier and faster, but loses detail.
"""
_PRIOR_SIZE_DIVISOR = 5
"""The engine's priors act as if superpixels were this many times smaller than they are.

The engine stops small superpixels from shrinking. At the true size, new superpixels could not give
up pixels, and occluded ones would never end.
"""


def _map_labels(
    table: NDArray[Any], outside_value: int, labels: Ints, compiled: bool
) -> NDArray[Any]:
    """Return ``table[labels]``, with `outside_value` where the label is -1."""
    table = np.insert(table, 0, outside_value)
    if not compiled:
        return np.asarray(table.take(labels + 1))
    from seedscv._video.kernels import map_labels

    result = np.empty(labels.shape, table.dtype)
    map_labels(table, labels.ravel(), result.ravel())
    return result


def _refine_boundaries(labels: NDArray[Any], is_moving: Bools, frame: DownsampledFrame) -> Labels:
    """Refine by pixel moves a label map that holds only the moving labels, and -1 elsewhere."""
    moving_labels = np.flatnonzero(is_moving).astype(np.int32)
    needs_renumbering = moving_labels.size < is_moving.size  # The engine needs consecutive labels.
    if needs_renumbering:
        consecutive = is_moving.cumsum(dtype=np.int32) - 1
        labels = _map_labels(consecutive, OUTSIDE, labels, frame.compiled)
    smoothing = max(frame.smoothing, _MIN_SMOOTHING)
    refined = refine_tracked_labels(
        frame.job, labels, moving_labels.size, smoothing, _PRIOR_SIZE_DIVISOR, frame.compiled
    )
    if needs_renumbering:
        return _map_labels(moving_labels, OUTSIDE, refined, frame.compiled)
    return refined.astype(np.int32, copy=False)  # The numpy engine keeps the int16 of its input.


def _move_superpixels(
    previous: TrackingState, frame: DownsampledFrame, motion: SuperpixelMotion
) -> tuple[Labels, TrackingState]:
    """Take steps 3 to 6 for a frame in which something moves. Return its labels and the state."""
    mask = frame.job.mask
    count = previous.count
    is_static = motion.is_static

    # Frozen pixels are those outside the mask or in a static superpixel. The steps skip both alike.
    static_pixels = None
    if is_static.any():
        static_pixels = _map_labels(is_static, False, previous.labels, frame.compiled)
    frozen_pixels = static_pixels
    if mask is not None or previous.mask is not None:
        outside = np.zeros(previous.labels.shape, bool) if mask is None else ~mask
        frozen_pixels = outside if static_pixels is None else outside | static_pixels
    frozen_cells = None if frozen_pixels is None else frame.grid.sample(frozen_pixels)

    cells = propagate_cells(previous, frame, motion, frozen_cells)
    update = create_and_end_superpixels(previous, frame, motion, cells)
    labels = propagate_pixels(previous, frame, motion, cells, update.cell_labels)
    if frozen_pixels is not None:
        # Pixels that were copied from a frozen area get the invalid label `count`, which
        # `enforce_connectivity` replaces with that of a neighbour.
        valid_labels = np.where(is_static, count, np.arange(count)).astype(labels.dtype)
        labels = _map_labels(valid_labels, count, labels, frame.compiled)
        np.copyto(labels, OUTSIDE, where=frozen_pixels)
    restarted_labels = enforce_connectivity(labels, ~is_static, frame, update.mean_colours)
    update.is_new[restarted_labels] = True

    refined = _refine_boundaries(labels, ~is_static, frame)
    if static_pixels is not None:
        np.copyto(refined, previous.labels, where=static_pixels)
    # A new superpixel does not inherit the fraction of a pixel that its label still had to move.
    remainders = motion.subpixel_remainders * ~update.is_new
    state = replace(previous, mean_colours=update.mean_colours, subpixel_remainders=remainders)
    return refined, state.advanced(refined, frame, is_static, update.is_new)


def _track(previous: TrackingState, frame: DownsampledFrame) -> tuple[Labels, TrackingState] | None:
    """Return a frame's labels and the new state, or None if there is a scene cut before it."""
    allows_static = previous.has_same_mask_and_count(frame.job)
    previous = previous.with_count(frame.job.count).with_channels_of(frame)
    shifts = estimate_shifts(previous, frame.cell_colours)
    shifts = correct_lost_shifts(previous, frame.cell_colours, shifts)
    comparison = compare_frames(previous, frame.cell_colours, shifts)
    if comparison is None:
        return None
    previous, noise = comparison
    no_labels = np.zeros(previous.count, bool)
    if noise is None or not allows_static:  # Without a noise estimate, the camera is moving.
        motion = SuperpixelMotion.from_shifts(previous, shifts, is_static=no_labels)
        return _move_superpixels(previous, frame, motion)

    has_changed = find_changed_cells(previous, frame, noise)
    is_static = find_static_superpixels(previous, has_changed)
    if is_static.all():
        settled = np.zeros_like(previous.settling_frames)
        state = replace(previous, is_new=no_labels, settling_frames=settled)
        return previous.labels.astype(np.int32), state

    motion = SuperpixelMotion.from_shifts(previous, shifts, is_static)
    labels, state = _move_superpixels(previous, frame, motion)
    # A superpixel that was created where nothing changed needs no time to settle. Otherwise each
    # new one could cause the next, and the scene would never become static.
    is_unchanged = label_sizes(state.cell_labels[has_changed], state.count) == 0
    settling_frames = state.settling_frames * ~(state.is_new & is_unchanged)
    return labels, replace(state, settling_frames=settling_frames)


def segment_frame(previous: TrackingState | None, job: Job) -> tuple[Labels, TrackingState]:
    """Return a frame's labels, and the state to pass in with the next frame.

    The frame is segmented from scratch if it is the first, has a new size, or follows a scene cut.
    """
    if previous is not None and previous.labels.shape == job.image.shape:
        tracked = _track(previous, DownsampledFrame.from_job(job, previous.grid))
        if tracked is not None:
            return tracked
    cells_per_side = _CELLS_PER_SUPERPIXEL_SIDE[job.options.preset]
    grid = CellGrid.for_superpixels(job.image.shape, job.area / job.count, cells_per_side)
    frame = DownsampledFrame.from_job(job, grid)
    labels = segment_job(job, try_opencv=False)
    return labels, TrackingState.initial(labels, frame)
