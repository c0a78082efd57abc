"""The state of a climb: who owns each cell, and running totals for each superpixel."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import OUTSIDE, Ints, Labels
from .energy import colour_histograms
from .hierarchy import Lattice, block_histograms
from .regrouping import regrouped
from .scene import Scene
from .settings import Stage
from .start import Start

Cells = tuple[Ints, Ints]
"""The rows and the columns of some cells."""

# The columns of a table of moments. Positions are in half pixels, where every centre is whole.
SIZE, POSITION, COLOUR = 0, slice(1, 3), slice(3, None)


class Board:
    """Superpixels on the cells of one level at a time.

    Attributes
    ----------
    labels : (rows, columns) ndarray of int32
        The label of each cell at the current level.
    windows : (rows, columns, 5, 5) ndarray of int32
        A live view of the labels around each cell.
    moments : (count, 3 + C) ndarray of int64
        The size, summed position and summed colour of each superpixel. If any stage weighs
        texture, that is one more channel.
    histograms : (count, bins) ndarray of int64
        The colour histogram of each superpixel, in stages that go by histograms.
    """

    def __init__(self, scene: Scene, start: Start, stages: list[Stage]) -> None:
        self.scene, self.count = scene, start.count
        counted = [stage.lattice for stage in stages if stage.level and not stage.by_means]
        self._block_histograms = block_histograms(scene, counted)
        self._values: Ints = scene.colours
        if any(stage.texture for stage in stages):
            self._values = np.dstack([scene.colours, scene.texture])
        self._partition, lattice = start.partition, start.partition.lattice
        if start.regroups and stages:
            self._partition = regrouped(lattice, self._values, self._weights(stages[0]), self.count)
        self._lay_out(lattice)
        rows, columns = np.nonzero(self.labels >= 0)
        self.moments: Ints = np.zeros((self.count, 3 + self._values.shape[2]), np.int64)
        for total, values in zip(self.moments.T, self.moments_of((rows, columns)).T, strict=True):
            np.add.at(total, self.labels[rows, columns], values)

    def _weights(self, stage: Stage) -> tuple[int, ...]:
        return (*self.scene.weights, stage.texture)[: self._values.shape[2]]

    def _lay_out(self, lattice: Lattice) -> None:
        self.lattice = lattice
        padded = np.pad(self._partition.at(lattice), 2, constant_values=OUTSIDE)
        self.labels: Labels = padded[2:-2, 2:-2]
        self.windows = sliding_window_view(padded, (5, 5))
        self._colour_sums = self._values
        if not lattice.is_pixels:
            pixels = Lattice.of_pixels(*self.scene.shape)
            self._colour_sums = lattice.join(pixels, self._values)

    def enter(self, stage: Stage) -> None:
        """Go on to the next stage."""
        self._partition = self._partition.updated(self.lattice, self.labels)
        self.stage = stage
        self.weights = self._weights(stage)
        self._lay_out(stage.lattice)
        if not stage.by_means:
            self.histograms = colour_histograms(
                self.pixels(), self.scene.bins, self.count, self.scene.bin_count
            )

    def pixels(self) -> Labels:
        """The label map as it stands."""
        return self._partition.updated(self.lattice, self.labels).pixels()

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
            return np.asarray(self.scene.bins[cells][:, None] == range(self.scene.bin_count), int)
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
            bins = self.scene.bins[cells]
            return np.arange(bins.size), bins, np.ones(bins.size, np.int64)
        histograms = self.histograms_of(cells)
        cell, in_bin = np.nonzero(histograms)
        return cell, in_bin, histograms[cell, in_bin]
