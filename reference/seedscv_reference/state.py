"""The state of SEEDS's hill climbing: the label of each cell, and running totals per superpixel.

A *cell* is a block or a pixel, and moving one changes only two superpixels. Their totals are
updated by subtracting the cell from one and adding it to the other, so nothing is counted again
from the pixels (Section 5.3.3 of the SEEDS paper, https://arxiv.org/abs/1309.3848).

A *level* is one size of cell, and its *lattice* is the grid of those cells. A *stage* is a number
of passes over one level, which compare colours either by histograms or by their means.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import OUTSIDE, Ints, Labels
from .colours import BinnedImage
from .energy import colour_histograms
from .hierarchy import Lattice, Partition, block_histograms
from .plan import Stage

Cells = tuple[Ints, Ints]
"""The row indices and the column indices of some cells, as `numpy.nonzero` returns them."""

# The columns of a table of moments, which has one row for each superpixel or cell.
SIZE = 0
"""The number of pixels."""
POSITION = slice(1, 3)
"""The sums of the pixels' rows and columns, in half pixels so that every centre is an integer."""
COLOUR = slice(3, None)
"""The sum of each colour channel."""

SIDES = np.array([(-1, 0), (0, 1), (1, 0), (0, -1)])
"""The (row, column) offsets of a cell's four neighbours: above, right, below and left."""


def neighbours(windows: Ints, offsets: Ints = SIDES) -> Ints:
    """Return the (..., 4) labels at the offsets from the centres of (..., 5, 5) windows."""
    return windows[..., 2 + offsets[:, 0], 2 + offsets[:, 1]]


def fixed_point_mean(moments: Ints, columns: slice, scale: int) -> Ints:
    """Return the mean POSITION or COLOUR of each row of moments, times `scale`, rounded down."""
    return np.asarray(moments[:, columns] * scale // moments[:, SIZE, None])


class SuperpixelState:
    """A partition into `count` superpixels, held on the cells of one level at a time.

    Attributes
    ----------
    stage : Stage
        The current stage, which `enter` sets.
    labels : (rows, columns) ndarray of int32
        The label of each cell at the current level.
    windows : (rows, columns, 5, 5) ndarray of int32
        The labels around each cell, with OUTSIDE beyond the image. This is a view of `labels`.
    moments : (count, 3 + C) ndarray of int64
        The SIZE, summed POSITION and summed COLOUR of each superpixel.
    histograms : (count, bins) ndarray of int64
        The colour histogram of each superpixel. Stages that compare means do not update it.
    """

    def __init__(
        self, image: BinnedImage, start: Partition, count: int, stages: list[Stage]
    ) -> None:
        self.image = image
        self.count = count
        self.colours: Ints = image.colours
        self.weights = image.weights
        levels = [stage.lattice for stage in stages if stage.level and not stage.by_means]
        self._block_histograms = block_histograms(image, levels)
        self.initialise(start)

    def initialise(self, start: Partition) -> None:
        """Start from this partition, and add up the moments of its superpixels."""
        self.set_level(start.lattice, start.labels)
        rows, columns = np.nonzero(self.labels >= 0)
        labels = self.labels[rows, columns]
        self.moments: Ints = np.zeros((self.count, 3 + self.colours.shape[2]), np.int64)
        for total, values in zip(self.moments.T, self.cell_moments((rows, columns)).T, strict=True):
            np.add.at(total, labels, values)

    def set_level(self, lattice: Lattice, labels: Labels) -> None:
        """Work on the cells of this lattice from now on. `labels` has one label for each."""
        self.lattice = lattice
        padded = np.pad(labels, 2, constant_values=OUTSIDE)
        self.windows = sliding_window_view(padded, (5, 5))
        self.labels: Labels = padded[2:-2, 2:-2]
        if lattice.is_pixels:
            self._colour_sums = self.colours
        else:
            self._colour_sums = lattice.pool(Lattice.of_pixels(*self.image.shape), self.colours)

    def descend(self, lattice: Lattice) -> None:
        """Go to a finer level, whose cells inherit the label of the cell that they lie in."""
        self.set_level(lattice, self.lattice.upsample(lattice, self.labels))

    def enter(self, stage: Stage) -> None:
        """Begin a stage: go to its level, and count the histograms if it needs them."""
        self.stage = stage
        self.descend(stage.lattice)
        if not stage.by_means:
            self.histograms = colour_histograms(
                self.label_map(), self.image.bins, self.count, self.image.bin_count
            )

    def label_map(self) -> Labels:
        """Return the current label of each pixel, as a new (H, W) array."""
        return Partition(self.lattice, self.labels).label_map()

    def cell_bounds(self, cells: Cells) -> tuple[Ints, Ints, Ints, Ints]:
        """Return the top, bottom, left and right edge of each cell, in pixels."""
        rows, columns = cells
        row_edges = self.lattice.edges(0)
        column_edges = self.lattice.edges(1)
        return (
            row_edges[rows],
            row_edges[rows + 1],
            column_edges[columns],
            column_edges[columns + 1],
        )

    def cell_moments(self, cells: Cells) -> Ints:
        """Return the (cells, 3 + C) table of each cell's SIZE, summed POSITION and COLOUR."""
        top, bottom, left, right = self.cell_bounds(cells)
        size = (bottom - top) * (right - left)
        return np.column_stack(
            [size, size * (top + bottom), size * (left + right), self._colour_sums[cells]]
        )

    def cell_histograms(self, cells: Cells) -> Ints:
        """Return the (cells, bins) colour histograms. A pixel's histogram holds a single 1."""
        if self.lattice.is_pixels:
            return np.asarray(self.image.bins[cells][:, None] == range(self.image.bin_count), int)
        return self._block_histograms[self.lattice][cells]

    def move(self, cells: Cells, targets: Ints) -> None:
        """Give each cell to its target superpixel, and update the totals (Section 5.3.3)."""
        sources = self.labels[cells]
        moments = self.cell_moments(cells)
        np.subtract.at(self.moments, sources, moments)
        np.add.at(self.moments, targets, moments)
        if not self.stage.by_means:
            cell, colour_bin, pixel_count = self._sparse_histograms(cells)
            np.subtract.at(self.histograms, (sources[cell], colour_bin), pixel_count)
            np.add.at(self.histograms, (targets[cell], colour_bin), pixel_count)
        self.labels[cells] = targets

    def _sparse_histograms(self, cells: Cells) -> tuple[Ints, Ints, Ints]:
        """Return the cell, the bin and the count of each non-zero entry of `cell_histograms`."""
        if self.lattice.is_pixels:
            bins = self.image.bins[cells]
            return np.arange(bins.size), bins, np.ones(bins.size, np.int64)
        histograms = self.cell_histograms(cells)
        cell, colour_bin = np.nonzero(histograms)
        return cell, colour_bin, histograms[cell, colour_bin]
