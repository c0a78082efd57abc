"""What is remembered from one frame to the next."""

from dataclasses import dataclass, replace

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Ints, Labels
from seedscv._engines.job import Job
from seedscv._video.cells import Cells, Singles
from seedscv._video.frame import Frame

_LEARNING = 0.25
"""The share of a frame in a remembered colour: following the light against slipping off."""
_SETTLING = 2
"""A newcomer starts as blocks, and needs the sweeps of so many more frames to find its outline."""
_ENOUGH_CELLS = 16
"""A mean colour is taken from a quarter of the cells if that leaves a superpixel this many."""


@dataclass(frozen=True)
class Memory:
    """The last frame, and what is known of each of its superpixels.

    Attributes
    ----------
    labels, mask : (H, W) ndarray
        The last result, and its mask or None.
    owners : (rows, columns) ndarray of int
        The label at the middle of each cell.
    planes : (C, rows, columns) ndarray
        The colours of the cells. A superpixel at rest keeps those with which it came to rest, so
        that slow change adds up until it shows.
    edges : (rows, columns, 1) ndarray or None
        Those of the last frame in which something moved.
    colours : (C, count) ndarray
        The colour of each superpixel, averaged over its recent frames.
    remainders : (2, count) ndarray
        The part of a pixel by which each superpixel is behind its motion.
    new : (count,) ndarray of bool
        The labels that began in the last frame.
    settling : (count,) ndarray of int
        The frames for which each newcomer, and what is around it, may not yet rest.
    """

    cells: Cells
    labels: Ints
    mask: Bools | None
    owners: Ints
    planes: Singles
    edges: Bytes | None
    colours: Singles
    remainders: Singles
    new: Bools
    settling: Ints

    @property
    def count(self) -> int:
        """The number of superpixels."""
        return self.new.size

    @classmethod
    def of(cls, labels: Labels, frame: Frame) -> "Memory":
        """The memory of a frame that started afresh."""
        count, owners = int(labels.max()) + 1, frame.cells.sample(labels).astype(np.intp)
        none = np.zeros((len(frame.planes), count), np.float32)
        seen = _kept(labels, count), _copied(frame.job.mask), owners, frame.planes, frame.edges
        known = _mean_colours(owners, frame.planes, none), np.zeros((2, count), np.float32)
        return cls(frame.cells, *seen, *known, np.ones(count, bool), np.zeros(count, int))

    def has_ground_of(self, job: Job) -> bool:
        """Whether a job has the same pixels to segment, into as many superpixels."""
        if self.mask is None or job.mask is None:
            return self.mask is job.mask and self.count == job.count
        return self.count == job.count and np.array_equal(self.mask, job.mask)

    def for_count(self, count: int) -> "Memory":
        """The same, with the highest labels forgotten or with unused ones added."""
        if count == self.count:
            return self
        labels, owners = (np.where(x < count, x, OUTSIDE) for x in (self.labels, self.owners))
        room = (0, 0), (0, max(count - self.count, 0))
        colours, remainders = (np.pad(x[:, :count], room) for x in (self.colours, self.remainders))
        none = np.zeros(count, int)
        seen = _kept(labels, count), labels >= 0, owners, self.planes, self.edges
        return Memory(self.cells, *seen, colours, remainders, none > 0, none)

    def in_channels_of(self, frame: Frame) -> "Memory":
        """The same with a frame's number of channels, which many bands can project onto anew."""
        channels = len(frame.planes)
        if channels == len(self.planes):
            return self
        planes = np.concatenate([self.planes, frame.planes[len(self.planes) :]])[:channels]
        colours = _mean_colours(self.owners, planes, np.zeros((channels, self.count), np.float32))
        return replace(self, planes=planes, colours=colours)

    def after(self, labels: Labels, frame: Frame, resting: Bools, new: Bools) -> "Memory":
        """The memory of the next frame, in which some labels were at rest and some are new."""
        kept, planes = _kept(labels, self.count), frame.planes
        owners = self.cells.sample(kept).astype(np.intp)
        now = _mean_colours(owners, planes, self.colours)
        colours = np.where(new, now, self.colours + _LEARNING * (now - self.colours))
        if resting.any():
            planes = np.where(np.append(resting, False).take(owners), self.planes, planes)
        seen = kept, _copied(frame.job.mask), owners, planes, frame.edges
        settling = np.where(new, _SETTLING, np.maximum(self.settling - 1, 0))
        return Memory(self.cells, *seen, colours, self.remainders, new, settling)


def _copied(mask: Bools | None) -> Bools | None:
    return None if mask is None else mask.copy()  # the caller may refill its own


def _kept(labels: Ints, count: int) -> Ints:
    """A copy, in as few bytes as will hold `count` too: moving them is much of a frame's time."""
    return labels.astype(np.int16 if count < 2**15 else np.int32)


def _mean_colours(owners: Ints, planes: Singles, if_unseen: Singles) -> Singles:
    count = if_unseen.shape[1]
    step = 2 if owners.size >= 4 * _ENOUGH_CELLS * count else 1
    bins = (owners[::step, ::step] + 1).ravel()
    sizes = np.bincount(bins, minlength=count + 1)[1:]
    sums = [np.bincount(bins, plane[::step, ::step].ravel(), count + 1)[1:] for plane in planes]
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), if_unseen).astype(np.float32)
