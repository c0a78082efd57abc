"""The state of a climb: who owns each cell, and running totals for each superpixel."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import OUTSIDE, Ints, Labels
from .colours import Picture
from .energy import colour_histograms
from .hierarchy import Lattice, Partition, block_histograms
from .plan import Stage

Cells = tuple[Ints, Ints]
"""The rows and the columns of some cells."""

# The columns of a table of moments. Positions are in half pixels, where every centre is whole.
SIZE, POSITION, COLOUR = 0, slice(1, 3), slice(3, None)

SIDES = np.array([(-1, 0), (0, 1), (1, 0), (0, -1)])
"""The four neighbours, clockwise from above. Of equally good ones, the first wins."""


def neighbours(windows: Ints, offsets: Ints = SIDES) -> Ints:
    """The labels on the four sides of each 5×5 window's centre, or at other offsets from it."""
    return windows[..., 2 + offsets[:, 0], 2 + offsets[:, 1]]


def mean_of(moments: Ints, part: slice, steps: int) -> Ints:
    """The mean position or colour, as a whole number of so many steps to a unit."""
    return np.asarray(moments[:, part] * steps // moments[:, SIZE, None])


class Board:
    """Superpixels on the cells of one level at a time.

    Attributes
    ----------
    labels : (rows, columns) ndarray of int32
        The label of each cell at the current level.
    windows : (rows, columns, 5, 5) ndarray of int32
        A live view of the labels around each cell.
    moments : (count, 3 + C) ndarray of int64
        The size, summed position and summed colour of each superpixel.
    histograms : (count, bins) ndarray of int64
        The colour histogram of each superpixel, in stages that go by histograms.
    """

    def __init__(self, picture: Picture, start: Partition, count: int, stages: list[Stage]) -> None:
        self.picture, self.count = picture, count
        self.colours: Ints = picture.colours
        self.weights = picture.weights
        counted = [stage.lattice for stage in stages if stage.level and not stage.by_means]
        self._block_histograms = block_histograms(picture, counted)
        self.set_up(start)

    def set_up(self, start: Partition) -> None:
        """Take these superpixels, and add up their moments."""
        self.lay_out(start.lattice, start.labels)
        cells = rows, columns = np.nonzero(self.labels >= 0)
        self.moments: Ints = np.zeros((self.count, 3 + self.colours.shape[2]), np.int64)
        for total, values in zip(self.moments.T, self.moments_of((rows, columns)).T, strict=True):
            np.add.at(total, self.labels[cells], values)

    def lay_out(self, lattice: Lattice, labels: Labels) -> None:
        """Work on the cells of this lattice, which have these labels."""
        padded = np.pad(labels, 2, constant_values=OUTSIDE)
        self.lattice, self.windows = lattice, sliding_window_view(padded, (5, 5))
        self.labels: Labels = padded[2:-2, 2:-2]
        pixels, colours = Lattice.of_pixels(*self.picture.shape), self.colours
        self._colour_sums = colours if lattice.is_pixels else lattice.join(pixels, colours)

    def descend(self, lattice: Lattice) -> None:
        """Hand each cell's label down to its cells at the next level."""
        self.lay_out(lattice, self.lattice.spread(lattice, self.labels))

    def enter(self, stage: Stage) -> None:
        """Go on to the next stage."""
        self.stage, picture = stage, self.picture
        self.descend(stage.lattice)
        if not stage.by_means:
            labels = self.pixels()
            self.histograms = colour_histograms(labels, picture.bins, self.count, picture.bin_count)

    def pixels(self) -> Labels:
        """The label map as it stands."""
        return Partition(self.lattice, self.labels).pixels()

    def extent(self, cells: Cells) -> tuple[Ints, Ints, Ints, Ints]:
        """The top, bottom, left and right of each cell, in pixels."""
        (rows, columns), down, across = cells, self.lattice.edges(0), self.lattice.edges(1)
        return down[rows], down[rows + 1], across[columns], across[columns + 1]

    def moments_of(self, cells: Cells) -> Ints:
        """The size, summed position and summed colour of each cell."""
        top, bottom, left, right = self.extent(cells)
        size = (bottom - top) * (right - left)
        return np.column_stack(
            [size, size * (top + bottom), size * (left + right), self._colour_sums[cells]]
        )

    def histograms_of(self, cells: Cells) -> Ints:
        """The colour histogram of each cell. That of a pixel is a single 1."""
        if self.lattice.is_pixels:
            return np.asarray(
                self.picture.bins[cells][:, None] == range(self.picture.bin_count), int
            )
        return self._block_histograms[self.lattice][cells]

    def move(self, cells: Cells, targets: Ints) -> None:
        """Give the cells to the target superpixels: subtract them here, add them there."""
        sources, moments = self.labels[cells], self.moments_of(cells)
        np.subtract.at(self.moments, sources, moments)
        np.add.at(self.moments, targets, moments)
        if not self.stage.by_means:
            cell, in_bin, pixels = self._filled_bins(cells)
            np.subtract.at(self.histograms, (sources[cell], in_bin), pixels)
            np.add.at(self.histograms, (targets[cell], in_bin), pixels)
        self.labels[cells] = targets

    def _filled_bins(self, cells: Cells) -> tuple[Ints, Ints, Ints]:
        """`histograms_of` without its zeros: which cell, which bin, and how many pixels."""
        if self.lattice.is_pixels:
            bins = self.picture.bins[cells]
            return np.arange(bins.size), bins, np.ones(bins.size, np.int64)
        histograms = self.histograms_of(cells)
        cell, in_bin = np.nonzero(histograms)
        return cell, in_bin, histograms[cell, in_bin]
