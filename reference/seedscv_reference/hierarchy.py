"""The starting grid, and the hierarchy of blocks below it (the SEEDS paper, Section 5.1).

Each superpixel of the starting grid is 2×2 of the largest blocks. Each block is 2×2 blocks of the
next level, down to blocks of 2 or 3 pixels a side. A *cell* is one rectangle of such a grid: a
starting superpixel, a block, or a single pixel. A *lattice* is the grid of one level, that is, of
one size of cell. The paper shows the hierarchy in its Figure 4.
"""

from dataclasses import dataclass
from math import ceil, log, sqrt

import numpy as np

from .arrays import Ints, Labels
from .colours import BinnedImage
from .energy import colour_histograms

_MIN_BLOCK_SIDE = 2
"""The side of the smallest blocks, in pixels. Smaller blocks would only repeat the pixel level."""
_SURPLUS_CELL_WEIGHT = 6
"""The weight of (rows × columns − count) / count in the cost of a grid. The other term is the
absolute logarithm of a cell's aspect ratio. A higher weight gives superpixels of more equal size
that are less square."""
_ROW_SEARCH_RADIUS = 3
"""The grid may have this many rows more or fewer than the one with square cells."""


@dataclass(frozen=True)
class Lattice:
    """A height × width image divided into rows × columns cells, as evenly as pixels allow."""

    height: int
    width: int
    rows: int
    columns: int

    @classmethod
    def of_pixels(cls, height: int, width: int) -> "Lattice":
        """Return the lattice whose cells are single pixels."""
        return cls(height, width, height, width)

    @property
    def is_pixels(self) -> bool:
        """Whether the cells are single pixels."""
        return (self.rows, self.columns) == (self.height, self.width)

    @property
    def cells(self) -> int:
        """The number of cells."""
        return self.rows * self.columns

    def edges(self, axis: int) -> Ints:
        """Return the first pixel of each row (axis 0) or column (axis 1) of cells, then the end."""
        pixels, cells = (self.width, self.columns) if axis else (self.height, self.rows)
        return np.arange(cells + 1) * pixels // cells

    def parent_indices(self, finer: "Lattice", axis: int) -> Ints:
        """For each row (axis 0) or column (axis 1) of a finer lattice, find the one it lies in."""
        return self.edges(axis).searchsorted(finer.edges(axis)[:-1], "right") - 1

    def cell_indices(self) -> Labels:
        """Return a (rows, columns) array that numbers the cells in reading order."""
        return np.arange(self.cells, dtype=np.int32).reshape(self.rows, self.columns)

    def subdivided(self) -> "Lattice":
        """Return the next finer level: each cell is split 2×2, but not below one pixel."""
        rows = min(2 * self.rows, self.height)
        columns = min(2 * self.columns, self.width)
        return Lattice(self.height, self.width, rows, columns)

    def pool(self, finer: "Lattice", values: Ints, reduce: np.ufunc = np.add) -> Ints:
        """Reduce the (rows, columns, ...) values of a finer lattice to one for each cell."""
        for axis in (1, 0):
            first_children = finer.edges(axis).searchsorted(self.edges(axis)[:-1])
            values = reduce.reduceat(values, first_children, axis, np.int64)
        return values

    def upsample(self, finer: "Lattice", labels: Labels) -> Labels:
        """Copy the label of each cell to all the cells of a finer lattice that lie in it."""
        if finer == self:
            return labels.copy()
        widened = labels.take(self.parent_indices(finer, 1), axis=1)
        return widened.take(self.parent_indices(finer, 0), axis=0)


@dataclass(frozen=True)
class Partition:
    """A partition into superpixels (Equation 1), stored as one label for each cell of a lattice."""

    lattice: Lattice
    labels: Labels

    @classmethod
    def of_pixels(cls, labels: Labels) -> "Partition":
        """Return the partition that an (H, W) label map describes."""
        return cls(Lattice.of_pixels(*labels.shape), labels)

    def labels_on(self, finer: Lattice) -> Labels:
        """Return the label of each cell of a finer lattice."""
        return self.lattice.upsample(finer, self.labels)

    def label_map(self) -> Labels:
        """Return the label of each pixel, as an (H, W) array."""
        return self.labels_on(Lattice.of_pixels(self.lattice.height, self.lattice.width))


def grid_lattice(height: int, width: int, count: int) -> Lattice:
    """Choose the lattice of the starting grid: nearly square cells, `count` or a few more."""

    def cost(rows: int) -> float:
        columns = ceil(count / rows)
        elongation = abs(log(height * columns / (width * rows)))
        return elongation + _SURPLUS_CELL_WEIGHT * (rows * columns - count) / count

    min_rows = ceil(count / width)
    max_rows = min(height, count)
    square_rows = min(max(round(sqrt(count * height / width)), min_rows), max_rows)
    first = max(square_rows - _ROW_SEARCH_RADIUS, min_rows)
    last = min(square_rows + _ROW_SEARCH_RADIUS, max_rows)
    rows = min(range(first, last + 1), key=cost)
    return Lattice(height, width, rows, ceil(count / rows))


def starting_grid(grid: Lattice, count: int) -> Partition:
    """Return the first partition: exactly `count` superpixels, each 2×2 of the largest blocks.

    If the grid has more cells than `count`, some rows get one superpixel fewer, so that their
    superpixels are wider.
    """
    blocks = grid.subdivided()
    first_label = np.arange(grid.rows + 1) * count // grid.rows
    grid_row = (np.arange(blocks.rows) * grid.rows // blocks.rows)[:, None]
    count_in_row = first_label[grid_row + 1] - first_label[grid_row]
    labels = first_label[grid_row] + np.arange(blocks.columns) * count_in_row // blocks.columns
    return Partition(blocks, labels.astype(np.int32))


def block_levels(grid: Lattice, max_levels: int | None = None) -> list[Lattice]:
    """List the lattices of blocks, from a quarter of a superpixel down to 2 or 3 pixels a side.

    `max_levels` ends the list sooner. It counts the grid itself, so 1 means no blocks.
    """
    levels = []
    blocks = grid.subdivided()
    while max(grid.height / blocks.rows, grid.width / blocks.columns) >= _MIN_BLOCK_SIDE:
        levels.append(blocks)
        blocks = blocks.subdivided()
    return levels if max_levels is None else levels[: max_levels - 1]


def block_histograms(image: BinnedImage, levels: list[Lattice]) -> dict[Lattice, Ints]:
    """Return the (rows, columns, bins) colour histograms of each level, given largest first.

    Only the smallest blocks are counted from pixels. Each larger block is the sum of its parts.
    """
    histograms: dict[Lattice, Ints] = {}
    finer = None
    for level in reversed(levels):
        if finer is None:
            block_of_pixel = Partition(level, level.cell_indices()).label_map()
            counts = colour_histograms(block_of_pixel, image.bins, level.cells, image.bin_count)
            histograms[level] = counts.reshape(level.rows, level.columns, -1)
        else:
            histograms[level] = level.pool(finer, histograms[finer])
        finer = level
    return histograms
