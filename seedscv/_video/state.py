"""The state that the tracker keeps from one video frame to the next.

It holds the previous frame's labels and downsampled colours, and an appearance model for each
superpixel: an exponential moving average of its mean colour. A state is never modified. Each method
returns a new one, so a frame that raises an error leaves the tracker as it was.

A *cell* is one pixel of the downsampled frame. A *weighted* colour has been multiplied by the
weights of its channels, so that colours can be compared by their L1 distance.
"""

from dataclasses import dataclass, replace

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Ints, Labels
from seedscv._engines.job import Job
from seedscv._video.cells import CellGrid, Float32s
from seedscv._video.frame import DownsampledFrame

_COLOUR_UPDATE_RATE = 0.25
"""The weight of the newest frame in a superpixel's average colour.

Higher follows changes of light sooner, but lets a superpixel drift off its object.
"""
_SETTLING_FRAMES = 2
"""A new superpixel starts as whole cells, so it is always refined for this many more frames."""
_MIN_SAMPLES_PER_SUPERPIXEL = 16
"""Mean colours use only a quarter of the cells, if a mean superpixel still has this many."""


@dataclass(frozen=True)
class TrackingState:
    """The previous frame, and what is known about each of its superpixels.

    A superpixel is *static* in a frame if nothing changed near it. It then keeps its exact pixels.

    Attributes
    ----------
    grid : CellGrid
        The division of the frame into cells.
    labels : (H, W) ndarray of int16 or int32
        The label map, with -1 outside the mask.
    mask : (H, W) ndarray of bool, or None
        The pixels that were segmented.
    cell_labels : (rows, columns) ndarray of int
        The label at the centre of each cell.
    cell_colours : (C, rows, columns) ndarray
        The weighted colours of the cells. A static superpixel keeps the colours that it had when it
        became static, so that slow changes add up until they are detected.
    cell_edges : (rows, columns, 1) ndarray of uint8, or None
        The downsampled edge map of the last frame in which something moved.
    mean_colours : (C, count) ndarray
        The weighted colour of each superpixel, averaged over its recent frames.
    subpixel_remainders : (2, count) ndarray
        The motion, down and right, that has not been applied because it is less than a pixel.
    is_new : (count,) ndarray of bool
        The labels that were given to a new superpixel in this frame.
    settling_frames : (count,) ndarray of int
        The number of frames for which a new superpixel and its neighbours may not become static.
    """

    grid: CellGrid
    labels: Ints
    mask: Bools | None
    cell_labels: Ints
    cell_colours: Float32s
    cell_edges: Bytes | None
    mean_colours: Float32s
    subpixel_remainders: Float32s
    is_new: Bools
    settling_frames: Ints

    @property
    def count(self) -> int:
        """The number of superpixels."""
        return self.is_new.size

    @classmethod
    def initial(cls, labels: Labels, frame: DownsampledFrame) -> "TrackingState":
        """Return the state after a frame that was segmented from scratch."""
        count = int(labels.max()) + 1
        cell_labels = frame.grid.sample(labels).astype(np.intp)
        zeros = np.zeros((len(frame.cell_colours), count), np.float32)
        return cls(
            grid=frame.grid,
            labels=_compact_copy(labels, count),
            mask=_copy_mask(frame.job.mask),
            cell_labels=cell_labels,
            cell_colours=frame.cell_colours,
            cell_edges=frame.cell_edges,
            mean_colours=_mean_colours(cell_labels, frame.cell_colours, zeros),
            subpixel_remainders=np.zeros((2, count), np.float32),
            is_new=np.ones(count, bool),
            settling_frames=np.zeros(count, int),
        )

    def has_same_mask_and_count(self, job: Job) -> bool:
        """Return whether a job divides the same pixels into the same number of superpixels."""
        if self.mask is None or job.mask is None:
            return self.mask is job.mask and self.count == job.count
        return self.count == job.count and np.array_equal(self.mask, job.mask)

    def with_count(self, count: int) -> "TrackingState":
        """Return the state for `count` labels: drop the highest labels, or add unused ones."""
        if count == self.count:
            return self
        labels = np.where(self.labels < count, self.labels, OUTSIDE)
        padding = (0, 0), (0, max(count - self.count, 0))
        return replace(
            self,
            labels=_compact_copy(labels, count),
            mask=labels >= 0,
            cell_labels=np.where(self.cell_labels < count, self.cell_labels, OUTSIDE),
            mean_colours=np.pad(self.mean_colours[:, :count], padding),
            subpixel_remainders=np.pad(self.subpixel_remainders[:, :count], padding),
            is_new=np.zeros(count, bool),
            settling_frames=np.zeros(count, int),
        )

    def with_channels_of(self, frame: DownsampledFrame) -> "TrackingState":
        """Return the state with as many channels as `frame`, which supplies any that are missing.

        The number can change because each frame with many bands is projected to channels
        separately.
        """
        channels = len(frame.cell_colours)
        if channels == len(self.cell_colours):
            return self
        added = frame.cell_colours[len(self.cell_colours) :]
        cell_colours = np.concatenate([self.cell_colours, added])[:channels]
        zeros = np.zeros((channels, self.count), np.float32)
        mean_colours = _mean_colours(self.cell_labels, cell_colours, zeros)
        return replace(self, cell_colours=cell_colours, mean_colours=mean_colours)

    def advanced(
        self, labels: Labels, frame: DownsampledFrame, is_static: Bools, is_new: Bools
    ) -> "TrackingState":
        """Return the state after `frame`, given its labels and which of them are static or new."""
        stored_labels = _compact_copy(labels, self.count)
        cell_labels = self.grid.sample(stored_labels).astype(np.intp)
        observed = _mean_colours(cell_labels, frame.cell_colours, self.mean_colours)
        averaged = self.mean_colours + _COLOUR_UPDATE_RATE * (observed - self.mean_colours)
        cell_colours = frame.cell_colours
        if is_static.any():
            # The appended False is the entry for the label -1.
            is_static_cell = np.append(is_static, False).take(cell_labels)
            cell_colours = np.where(is_static_cell, self.cell_colours, cell_colours)
        frames_left = np.maximum(self.settling_frames - 1, 0)
        return replace(
            self,
            labels=stored_labels,
            mask=_copy_mask(frame.job.mask),
            cell_labels=cell_labels,
            cell_colours=cell_colours,
            cell_edges=frame.cell_edges,
            mean_colours=np.where(is_new, observed, averaged),
            is_new=is_new,
            settling_frames=np.where(is_new, _SETTLING_FRAMES, frames_left),
        )


def _copy_mask(mask: Bools | None) -> Bools | None:
    return None if mask is None else mask.copy()  # The caller may reuse its array.


def _compact_copy(labels: Ints, count: int) -> Ints:
    """Copy labels to int16 if that can hold `count` too. Moving them is much of a frame's time."""
    return labels.astype(np.int16 if count < 2**15 else np.int32)


def _mean_colours(cell_labels: Ints, cell_colours: Float32s, fallback: Float32s) -> Float32s:
    """Return the (C, count) mean colours. A label with no sampled cell keeps its `fallback`."""
    count = fallback.shape[1]
    step = 2 if cell_labels.size >= 4 * _MIN_SAMPLES_PER_SUPERPIXEL * count else 1
    # Bin 0 collects the label -1, and is dropped.
    bins = (cell_labels[::step, ::step] + 1).ravel()
    sizes = np.bincount(bins, minlength=count + 1)[1:]
    sums = [
        np.bincount(bins, channel[::step, ::step].ravel(), count + 1)[1:]
        for channel in cell_colours
    ]
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), fallback).astype(np.float32)
