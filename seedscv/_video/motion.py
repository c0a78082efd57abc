"""Estimates one translation for each superpixel, as the median of the optical flow over it.

The flow is OpenCV's Dense Inverse Search, DIS (Kroeger et al., ECCV 2016), computed at half the
resolution of the grid of *cells*, which are a few pixels wide. Dense flow is blurred across the
outline of a moving object, and would drag labels over that outline. A median over each superpixel
does not.
"""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Ints
from seedscv._core.libraries.cv import load_cv2
from seedscv._video.cells import Float32s, l1_distance, take_clamped
from seedscv._video.state import TrackingState

_MIN_FLOW_SIDE = 32
"""Images are padded to this many pixels a side, because DIS can crash on smaller ones."""
_NORMALISED_DEVIATION = 48
"""Each image is scaled to about this standard deviation, in grey levels, to cancel its exposure."""
_DEVIATION_OFFSET = 4
"""Grey levels added to an image's own deviation, so that a flat image's noise is not amplified."""
_CONTRAST_SAMPLING_STEP = 8
"""The channel with the most contrast is chosen from cells this far apart."""
_INDEPENDENT_SPEED = 0.25
"""A superpixel moves independently if it differs from the camera by this many cells a frame."""
_PATCH_STRIDE = 6
"""The distance between DIS patches, in its pixels. Less finds smaller objects, and takes longer."""
_DESCENT_ITERATIONS = 8
"""Gradient descent steps for each DIS patch. More are more precise, and take longer."""


@dataclass(frozen=True)
class SuperpixelMotion:
    """The translation of each superpixel into the current frame. Vectors are (down, right).

    Attributes
    ----------
    cell_shifts : (2, count) ndarray of float
        The translation in cells.
    pixel_shifts : (2, count) ndarray of int
        The translation in whole pixels, including what earlier frames left over.
    subpixel_remainders : (2, count) ndarray of float
        The fraction of a pixel that is left over for the next frame.
    is_static : (count,) ndarray of bool
        The superpixels that keep their exact pixels, because nothing changed near them.
    camera_shift : (2,) ndarray of float
        The median translation in cells, which is taken to be due to the camera.
    independence : (count,) ndarray of float
        From 0 for a superpixel that moves with the camera, to 1 for one that clearly does not.
    """

    cell_shifts: Float32s
    pixel_shifts: Ints
    subpixel_remainders: Float32s
    is_static: Bools
    camera_shift: Float32s
    independence: Float32s

    @classmethod
    def from_shifts(
        cls, previous: TrackingState, cell_shifts: Float32s, is_static: Bools
    ) -> "SuperpixelMotion":
        """Round the result of `estimate_shifts` to pixels. Static superpixels get no shift."""
        cell_shifts = cell_shifts * ~is_static
        exact = cell_shifts * previous.grid.cell_size + previous.subpixel_remainders
        rounded = np.rint(exact)
        camera_shift = median_shift(cell_shifts)
        relative_speed = l1_distance(cell_shifts, camera_shift[:, None])
        return cls(
            cell_shifts=cell_shifts,
            pixel_shifts=rounded.astype(np.intp),
            subpixel_remainders=exact - rounded,
            is_static=is_static,
            camera_shift=camera_shift,
            independence=np.minimum(relative_speed / _INDEPENDENT_SPEED, 1),
        )

    def warp_labels(
        self, previous: TrackingState, motion_labels: Ints, rows: Ints, columns: Ints
    ) -> Ints:
        """Return the previous frame's label at the point where each given cell's centre came from.

        The cell at `rows` and `columns` is assumed to move with the superpixel `motion_labels`.
        """
        centre_rows, centre_columns = previous.grid.centre_pixels
        source_rows = centre_rows.take(rows) - self.pixel_shifts[0].take(motion_labels)
        source_columns = centre_columns.take(columns) - self.pixel_shifts[1].take(motion_labels)
        return take_clamped(previous.labels, source_rows, source_columns)


def _prepare_for_flow(channel: Float32s) -> Bytes:
    """Halve a channel's size, normalise its brightness and contrast, and pad it if it is small."""
    cv2 = load_cv2()
    rows, columns = channel.shape
    even = cv2.copyMakeBorder(channel, 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE)
    half = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    mean, deviation = (value.item() for value in cv2.meanStdDev(half))
    gain = _NORMALISED_DEVIATION / (deviation + _DEVIATION_OFFSET)
    # The mean is mapped to mid-grey.
    grey = np.rint(gain * half + (128 - gain * mean)).clip(0, 255).astype(np.uint8)
    bottom, right = (max(_MIN_FLOW_SIDE - side, 0) for side in grey.shape)
    return np.asarray(cv2.copyMakeBorder(grey, 0, bottom, 0, right, cv2.BORDER_REPLICATE))


def _optical_flow(before: Float32s, after: Float32s) -> Float32s:
    """Return the flow of every second cell, in cells, with (right, down) on the last axis.

    Both frames are (C, rows, columns). Only the channel with the most contrast is used.
    """
    cv2 = load_cv2()
    sample = after[:, ::_CONTRAST_SAMPLING_STEP, ::_CONTRAST_SAMPLING_STEP]
    channel = sample.std(axis=(1, 2)).argmax()
    dis = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    dis.setFinestScale(0)
    dis.setPatchStride(_PATCH_STRIDE)
    dis.setGradientDescentIterations(_DESCENT_ITERATIONS)
    flow = dis.calc(_prepare_for_flow(before[channel]), _prepare_for_flow(after[channel]), None)
    # The flow was measured at half the resolution, so it is doubled. NaN becomes 0.
    return np.asarray(2 * cv2.patchNaNs(flow, 0))


def estimate_shifts(previous: TrackingState, cell_colours: Float32s) -> Float32s:
    """Return how many cells each superpixel moved down and right into a new frame, as (2, count).

    A superpixel that is too small to contain a flow vector gets the median shift of the others.
    """
    labels = previous.cell_labels[::2, ::2]  # The flow has a vector for every second cell.
    max_shift = max(previous.cell_labels.shape)
    flow = _optical_flow(previous.cell_colours, cell_colours).clip(-max_shift, max_shift)
    flow = flow[: labels.shape[0], : labels.shape[1]]  # Remove the padding.

    # Bin 0 counts the label -1, so a label's size is at index label + 1.
    sizes = np.bincount((labels + 1).ravel(), minlength=previous.count + 1)
    has_flow = sizes[1:] > 0
    measured = np.flatnonzero(has_flow)
    shifts = np.zeros((2, previous.count), np.float32)
    if measured.size:
        # Adding a large multiple of the label lets one sort order the flows within every label.
        label_spacing = 4.0 * max_shift
        offsets = labels * label_spacing
        # In that order, a label's median lies half its size before the end of its values.
        median_ranks = (sizes.cumsum() - (sizes + 1) // 2)[measured + 1]
        # The shifts are (down, right), whereas OpenCV's flow is (right, down).
        for axis_shifts, flow_axis in zip(shifts, (1, 0), strict=True):
            ordered = np.sort(offsets + flow[..., flow_axis], axis=None)
            axis_shifts[measured] = ordered[median_ranks] - measured * label_spacing
        shifts[:, ~has_flow] = median_shift(shifts[:, measured])[:, None]
    return shifts


def median_shift(shifts: Float32s) -> Float32s:
    """Return the median of (2, count) shifts along each axis."""
    return np.sort(shifts, axis=1)[:, shifts.shape[1] // 2]
