"""The levels of blocks, from pixels up to the starting grid."""

from dataclasses import dataclass
from math import ceil, log, sqrt

import numpy as np

from .arrays import Ints, Labels
from .colours import Picture
from .energy import colour_histograms

_SMALLEST_BLOCK_SIDE = 2
_SHORT_ROW_COST = 6
"""How much a grid prefers full rows (superpixels of equal size) to square superpixels."""


@dataclass(frozen=True)
class Lattice:
    """An image cut into rows × columns cells, as evenly as whole pixels allow."""

    height: int
    width: int
    rows: int
    columns: int

    @classmethod
    def of_pixels(cls, height: int, width: int) -> "Lattice":
        """The lattice whose cells are single pixels."""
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
        """The pixel at which each row (axis 0) or column (axis 1) of cells begins, then the end."""
        pixels, cells = (self.width, self.columns) if axis else (self.height, self.rows)
        return np.arange(cells + 1) * pixels // cells

    def owners_of(self, finer: "Lattice", axis: int) -> Ints:
        """The row (axis 0) or column (axis 1) of cells that holds each of a finer level's."""
        return self.edges(axis).searchsorted(finer.edges(axis)[:-1], "right") - 1

    def numbers(self) -> Labels:
        """A label of its own for each cell."""
        return np.arange(self.cells, dtype=np.int32).reshape(self.rows, self.columns)

    def halved(self) -> "Lattice":
        """The level below: each cell cut 2×2, as far as it has pixels for that."""
        rows, columns = min(2 * self.rows, self.height), min(2 * self.columns, self.width)
        return Lattice(self.height, self.width, rows, columns)

    def join(self, finer: "Lattice", values: Ints, how: np.ufunc = np.add) -> Ints:
        """Combine a finer level's values, (rows, columns, ...), into one for each cell."""
        for axis in (1, 0):
            firsts = finer.edges(axis).searchsorted(self.edges(axis)[:-1])
            values = how.reduceat(values, firsts, axis, np.int64)
        return values

    def spread(self, finer: "Lattice", labels: Labels) -> Labels:
        """Hand each cell's label down to its cells at a finer level."""
        if finer == self:
            return labels.copy()
        return labels.take(self.owners_of(finer, 1), 1).take(self.owners_of(finer, 0), 0)


@dataclass(frozen=True)
class Partition:
    """Superpixels, given as the label of each cell of a lattice."""

    lattice: Lattice
    labels: Labels

    @classmethod
    def of_pixels(cls, labels: Labels) -> "Partition":
        """The partition that a label map describes."""
        return cls(Lattice.of_pixels(*labels.shape), labels)

    def at(self, finer: Lattice) -> Labels:
        """The label of each cell of a finer level."""
        return self.lattice.spread(finer, self.labels)

    def pixels(self) -> Labels:
        """The label map."""
        return self.at(Lattice.of_pixels(self.lattice.height, self.lattice.width))


def grid_lattice(height: int, width: int, count: int) -> Lattice:
    """The nearly square cells, `count` or a few more, that the starting grid is made from."""

    def cost(rows: int) -> float:
        columns = ceil(count / rows)
        elongation = abs(log(height * columns / (width * rows)))
        return elongation + _SHORT_ROW_COST * (rows * columns - count) / count

    fewest, most = ceil(count / width), min(height, count)
    square = min(max(round(sqrt(count * height / width)), fewest), most)
    rows = min(range(max(square - 3, fewest), min(square + 3, most) + 1), key=cost)
    return Lattice(height, width, rows, ceil(count / rows))


def starting_grid(grid: Lattice, count: int) -> Partition:
    """Exactly `count` superpixels, each 2×2 of the largest blocks.

    Where the count does not fill the grid, some rows share their blocks among one superpixel fewer.
    """
    blocks = grid.halved()
    first_label = np.arange(grid.rows + 1) * count // grid.rows
    row = (np.arange(blocks.rows) * grid.rows // blocks.rows)[:, None]
    in_row = first_label[row + 1] - first_label[row]
    labels = first_label[row] + np.arange(blocks.columns) * in_row // blocks.columns
    return Partition(blocks, labels.astype(np.int32))


def block_levels(grid: Lattice, most_levels: int | None = None) -> list[Lattice]:
    """The lattices of blocks, largest first: a quarter of a superpixel, down to 2 or 3 pixels.

    `most_levels` stops them sooner. It counts the grid itself, so 1 means no blocks.
    """
    levels, blocks = [], grid.halved()
    while max(grid.height / blocks.rows, grid.width / blocks.columns) >= _SMALLEST_BLOCK_SIDE:
        levels.append(blocks)
        blocks = blocks.halved()
    return levels if most_levels is None else levels[: most_levels - 1]


def block_histograms(picture: Picture, levels: list[Lattice]) -> dict[Lattice, Ints]:
    """The histograms of all blocks: counted in the smallest, and summed 2×2 from there up."""
    histograms: dict[Lattice, Ints] = {}
    below = None
    for level in reversed(levels):
        if below is None:
            block = Partition(level, level.numbers()).pixels()
            counts = colour_histograms(block, picture.bins, level.cells, picture.bin_count)
            histograms[level] = counts.reshape(level.rows, level.columns, -1)
        else:
            histograms[level] = level.join(below, histograms[below])
        below = level
    return histograms
