"""Detects scene cuts, changes of exposure, camera motion, and the static parts of a frame.

The frames are downsampled to *cells* of a few pixels each. A superpixel is *static* if nothing has
changed near it, and then keeps its exact pixels.

`compare_frames` samples a few hundred cells, and compares the two frames after motion compensation.
A large residual means a cut. A change of exposure is modelled as a gain and an offset for each
channel. If the camera is still, the difference between the frames gives an estimate of the noise.

`find_changed_cells` and `find_static_superpixels` then apply frame differencing, with a threshold
that follows that noise. All colour distances are L1 distances between weighted 8-bit colours.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools
from seedscv._core.libraries.cv import load_cv2
from seedscv._video.cells import Float32s, box_blur, l1_distance, label_sizes, sample_bilinear
from seedscv._video.frame import DownsampledFrame
from seedscv._video.state import TrackingState

_MIN_SAMPLED_CELLS = 600
"""About this many cells or more are compared. More give steadier decisions, and take longer."""
_CUT_THRESHOLD = 0.58
"""A mean residual above this fraction of the contrast is a cut. Lower restarts more often."""
_CONTRAST_OFFSET = 4
"""Grey levels added to the contrast, so that a featureless scene is not taken for a cut."""
_CONTRAST_PER_FINE_DETAIL = 0.6
"""This fraction of the fine detail is also added, so that noise on a plain wall is not a cut."""
_EXPOSURE_INLIER_FRACTION = 0.8
"""Exposure is fitted to this fraction of the cells. The rest may show different objects."""
_MAX_EXPOSURE_RESIDUAL = 0.9
"""An exposure correction is applied if it leaves less than this fraction of the difference."""
_MAX_PAN_RESIDUAL = 0.87
"""The camera counts as moving if motion compensation leaves less than this fraction of the
difference between the frames. Higher notices slower pans, but may take noise for one."""
_MIN_PAN_SPEED = 0.3
"""To count as moving, the camera must also shift the frame by more than this many pixels."""
_ROBUST_QUANTILE = 0.75
"""The quantile that summarises colour distances. It ignores moving objects, as long as they cover
less than a quarter of the frame."""
_CHANGE_PER_NOISE = 4.5
"""A cell has changed if it differs by this many times the noise. Higher is steadier, but lags."""
_MIN_CHANGE = 6.0
"""The lowest threshold for a change, as a colour distance. It applies to video without noise."""
_MAX_LOCAL_NOISE = 3.0
"""If most cells do not change at all, as in black bars, the others may have this much noise."""
_ROUNDING_ERROR = 0.01
"""A colour distance up to this counts as no change at all."""
_MIN_EDGE_CHANGE = 24
"""A cell has also changed if its mean in the caller's edge map changes by this much, out of 255."""


class FrameComparison(NamedTuple):
    """The result of comparing two frames of the same scene."""

    previous: TrackingState
    """The previous state, with its colours adjusted to the new frame's exposure."""
    noise: float | None
    """The colour distance that noise causes between the frames, or None if the camera moves."""


class _SampledColours(NamedTuple):
    """The blurred colours of the sampled cells, each as a (C, samples) array."""

    before: Float32s
    """In the previous frame."""
    unshifted: Float32s
    """In the new frame, at the same positions."""
    shifted: Float32s
    """In the new frame, at the positions to which the cells have moved."""
    fine_detail: np.float32
    """The mean absolute effect of the blur on the new frame, which measures noise and texture."""


def _sample_colours(
    previous: TrackingState, cell_colours: Float32s, shifts: Float32s
) -> _SampledColours | None:
    """Sample the labelled cells that stay in view on a regular grid. Return None if none does."""
    labelled_cells = np.count_nonzero(previous.cell_labels >= 0)
    step = max(math.isqrt(labelled_cells // _MIN_SAMPLED_CELLS), 1)
    labels = previous.cell_labels[::step, ::step]
    destinations = previous.grid.coordinates[:, ::step, ::step] + shifts.take(labels, 1)
    grid_shape = np.reshape(previous.cell_labels.shape, (2, 1, 1))
    stays_in_view = ((destinations > -1) & (destinations < grid_shape)).all(axis=0)
    usable = np.flatnonzero((labels >= 0) & stays_in_view)
    if not usable.size:
        return None

    def keep_usable(samples: Float32s) -> Float32s:
        return samples.reshape(len(samples), -1).take(usable, 1)

    blurred_before = np.array([box_blur(channel) for channel in previous.cell_colours])
    blurred_after = np.array([box_blur(channel) for channel in cell_colours])
    unshifted = keep_usable(blurred_after[:, ::step, ::step])
    return _SampledColours(
        before=keep_usable(blurred_before[:, ::step, ::step]),
        unshifted=unshifted,
        shifted=keep_usable(sample_bilinear(blurred_after, destinations)),
        fine_detail=abs(keep_usable(cell_colours[:, ::step, ::step]) - unshifted).mean(),
    )


def _mean_and_deviation(colours: Float32s) -> tuple[Float32s, Float32s]:
    """Return each channel's mean and its mean absolute deviation, as (C, 1) arrays."""
    mean = colours.mean(axis=1, keepdims=True)
    return mean, abs(colours - mean).mean(axis=1, keepdims=True)


def _normalise(colours: Float32s, fine_detail: np.float32) -> Float32s:
    """Subtract each channel's mean and divide by the contrast, which cancels the exposure."""
    mean, deviation = _mean_and_deviation(colours)
    contrast = deviation.mean() + _CONTRAST_OFFSET + _CONTRAST_PER_FINE_DETAIL * fine_detail
    return np.asarray((colours - mean) / contrast)


def _fit_exposure(before: Float32s, after: Float32s) -> tuple[Float32s, Float32s]:
    """Return the (C, 1) gain and offset that give `before` the mean and deviation of `after`."""
    old_mean, old_deviation = _mean_and_deviation(before)
    new_mean, new_deviation = _mean_and_deviation(after)
    # One grey level is added to both, so that a flat channel gets a gain of 1.
    gain = (new_deviation + 1) / (old_deviation + 1)
    return gain, new_mean - gain * old_mean


def _quantile(values: Float32s, fraction: float) -> float:
    """Return a quantile without interpolation, or 0 if there are no values."""
    rank = int(fraction * values.size)
    return float(np.partition(values, rank)[rank]) if values.size else 0.0


def _robust_distance(first: Float32s, second: Float32s) -> float:
    """Return the upper quartile of the distances between two (C, samples) arrays of colours."""
    return _quantile(l1_distance(first, second), _ROBUST_QUANTILE)


def _estimate_noise(distances: Float32s) -> float:
    """Return the upper quartile of the colour distances that noise causes between still frames."""
    # Areas without noise, such as black bars, can pull the quartile to 0. The quartile of the other
    # cells then stands in, but is capped because those cells may show real motion.
    where_nonzero = _quantile(distances[distances > _ROUNDING_ERROR], _ROBUST_QUANTILE)
    return max(_quantile(distances, _ROBUST_QUANTILE), min(where_nonzero, _MAX_LOCAL_NOISE))


def compare_frames(
    previous: TrackingState, cell_colours: Float32s, shifts: Float32s
) -> FrameComparison | None:
    """Compare a new frame's colours with the previous frame. Return None at a scene cut.

    `shifts` is the (2, count) motion of the superpixels, in cells.
    """
    samples = _sample_colours(previous, cell_colours, shifts)
    if samples is None:
        return None
    before, unshifted, shifted, fine_detail = samples
    residuals = l1_distance(_normalise(before, fine_detail), _normalise(shifted, fine_detail))
    # The residuals are sums over the channels, and the threshold is for one channel.
    if residuals.mean() > _CUT_THRESHOLD * len(cell_colours):
        return None

    # This corrects both the camera's exposure and the range to which each frame was quantised.
    is_inlier = residuals <= _quantile(residuals, _EXPOSURE_INLIER_FRACTION)
    gain, offset = _fit_exposure(before.compress(is_inlier, 1), shifted.compress(is_inlier, 1))
    corrected = gain * before + offset
    difference = _robust_distance(before, shifted)
    corrected_difference = _robust_distance(corrected, shifted)
    if corrected_difference < _MAX_EXPOSURE_RESIDUAL * difference:
        before = corrected
        difference = corrected_difference
        previous = replace(
            previous,
            cell_colours=gain[..., None] * previous.cell_colours + offset[..., None],
            mean_colours=gain * previous.mean_colours + offset,
        )

    # The median speed of the superpixels, in pixels per frame along their faster axis.
    speed = _quantile(abs(shifts * previous.grid.cell_size).max(axis=0), 0.5)
    if speed > _MIN_PAN_SPEED:
        unshifted_difference = _robust_distance(before, unshifted)
        if difference < _MAX_PAN_RESIDUAL * unshifted_difference:
            return FrameComparison(previous, noise=None)
    return FrameComparison(previous, _estimate_noise(l1_distance(before, unshifted)))


def find_changed_cells(previous: TrackingState, frame: DownsampledFrame, noise: float) -> Bools:
    """Mark the labelled cells whose colour or edge strength has changed by more than noise."""
    differences = frame.cell_colours - previous.cell_colours
    # Blurring the signed differences lets noise cancel, while a real change remains.
    distance = sum(abs(box_blur(channel)) for channel in differences)
    has_changed = distance > max(_CHANGE_PER_NOISE * noise, _MIN_CHANGE)
    if frame.cell_edges is not None or previous.cell_edges is not None:
        new_edges = 0 if frame.cell_edges is None else frame.cell_edges[..., 0].astype(int)
        old_edges = 0 if previous.cell_edges is None else previous.cell_edges[..., 0].astype(int)
        has_changed |= abs(new_edges - old_edges) > _MIN_EDGE_CHANGE
    return np.asarray(has_changed & (previous.cell_labels >= 0))


def find_static_superpixels(previous: TrackingState, has_changed: Bools) -> Bools:
    """Mark the superpixels with no active cell within about one superpixel's width.

    A cell is active if it has changed, or if it belongs to a new superpixel that is still settling.
    """
    # The appended False is the entry for the label -1.
    is_settling = np.append(previous.settling_frames > 0, False).take(previous.cell_labels)
    is_active = has_changed | is_settling
    if not is_active.any():
        return np.ones(previous.count, bool)
    sizes = label_sizes(previous.cell_labels, previous.count)
    radius = round(math.sqrt(sizes.mean()))
    footprint = np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)
    is_near_active = load_cv2().dilate(is_active.view(np.uint8), footprint).view(bool)
    cells_near_active = label_sizes(previous.cell_labels[is_near_active], previous.count)
    return np.asarray((sizes > 0) & (cells_near_active == 0))
