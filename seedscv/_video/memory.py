"""What is remembered from one frame to the next."""

from dataclasses import dataclass, replace

import numpy as np

from seedscv._video.cells import Cells, Singles
from seedscv_reference.arrays import OUTSIDE, Bools, Ints, Labels

_LEARNING = 0.15
"""The share of a frame in a remembered colour: following the light against slipping off."""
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
    colours : (C, count) ndarray
        The colour of each superpixel, averaged over its recent frames.
    remainders : (2, count) ndarray
        The part of a pixel by which each superpixel is behind its motion.
    new : (count,) ndarray of bool
        The labels that began in the last frame.
    """

    cells: Cells
    labels: Labels
    mask: Bools | None
    owners: Ints
    planes: Singles
    colours: Singles
    remainders: Singles
    new: Bools

    @property
    def count(self) -> int:
        """The number of superpixels."""
        return self.new.size

    @classmethod
    def of(cls, labels: Labels, mask: Bools | None, cells: Cells, planes: Singles) -> "Memory":
        """The memory of a frame that started afresh."""
        count, owners = int(labels.max()) + 1, cells.sample(labels).astype(np.intp)
        colours = _mean_colours(owners, planes, np.zeros((len(planes), count), np.float32))
        remainders = np.zeros((2, count), np.float32)
        return cls(cells, labels, mask, owners, planes, colours, remainders, np.ones(count, bool))

    def for_count(self, count: int) -> "Memory":
        """The same, with the highest labels forgotten or with unused ones added."""
        if count == self.count:
            return self
        labels, owners = (np.where(x < count, x, OUTSIDE) for x in (self.labels, self.owners))
        room = (0, 0), (0, max(count - self.count, 0))
        colours, remainders = (np.pad(x[:, :count], room) for x in (self.colours, self.remainders))
        known = colours, remainders, np.zeros(count, bool)
        return Memory(self.cells, labels, labels >= 0, owners, self.planes, *known)

    def after(self, labels: Labels, planes: Singles, resting: Bools, new: Bools) -> "Memory":
        """The memory of the next frame, in which some labels were at rest and some are new."""
        owners = self.cells.sample(labels).astype(np.intp)
        seen = _mean_colours(owners, planes, self.colours)
        colours = np.where(new, seen, self.colours + _LEARNING * (seen - self.colours))
        if resting.any():
            planes = np.where(np.append(resting, False).take(owners), self.planes, planes)
        return replace(self, labels=labels, owners=owners, planes=planes, colours=colours, new=new)


def _mean_colours(owners: Ints, planes: Singles, if_unseen: Singles) -> Singles:
    count = if_unseen.shape[1]
    step = 2 if owners.size >= 4 * _ENOUGH_CELLS * count else 1
    bins = (owners[::step, ::step] + 1).ravel()
    sizes = np.bincount(bins, minlength=count + 1)[1:]
    sums = [np.bincount(bins, plane[::step, ::step].ravel(), count + 1)[1:] for plane in planes]
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), if_unseen).astype(np.float32)
