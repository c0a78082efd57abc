"""Kernels that count a board's totals at the start of a climb."""

from seedscv._engines.compiled.jit import kernel
from seedscv._engines.compiled.state import (
    COLUMN,
    ROW,
    SIZE,
    Array,
    Image,
    add_at,
    at,
    bin_of,
    colour_sum,
)
from seedscv._engines.compiled.vectors import LANES, load


@kernel
def add_moments(
    image: Image, owners: Array, row_edges: Array, column_edges: Array, shapes: Array, sums: Array
) -> None:
    """Add the size, position and colour of some rows of cells to their owners', run by run."""
    for row in range(len(owners)):
        top, bottom, end = row_edges[row], row_edges[row + 1], 0
        while end < owners.shape[1]:
            label, left = owners[row, end], column_edges[end]
            while end < owners.shape[1] and owners[row, at(end)] == label:
                end += 1
            if label >= 0:
                right = column_edges[end]
                size = (bottom - top) * (right - left)
                shapes[label, SIZE] += size
                shapes[label, ROW] += size * (top + bottom)
                shapes[label, COLUMN] += size * (left + right)
                add_at(sums, label * LANES, colour_sum(image, (top, bottom, left, right)))


@kernel
def count_bins(
    image: Image, owners: Array, row_edges: Array, column_of: Array, histograms: Array
) -> None:
    """Count the pixels of each cell into its owner's histogram."""
    for row in range(len(owners)):
        in_row = owners[row]
        for y in range(row_edges[row], row_edges[row + 1]):
            for x in range(image.width):
                owner = in_row[at(column_of[at(x)])]
                if owner >= 0:
                    found = bin_of(image, y * image.width + x)
                    histograms[at(owner * image.histogram_size + found)] += 1


@kernel
def count_blocks(
    image: Image, row_edges: Array, column_of: Array, top: int, end: int, histograms: Array
) -> None:
    """Count the histograms of the blocks in these rows."""
    size = image.histogram_size
    length = (column_of[-1] + 1) * size
    for row in range(top, end):
        in_row = histograms[row * length : (row + 1) * length]
        in_row[:] = 0
        for y in range(row_edges[row], row_edges[row + 1]):
            for x in range(image.width):
                in_row[at(column_of[at(x)] * size + bin_of(image, y * image.width + x))] += 1


@kernel
def add_histograms(parts: Array, owners: Array, size: int, histograms: Array) -> None:
    """Set each owner's histogram to the sum of its cells'."""
    histograms[:] = 0
    for cell in range(len(owners)):
        if owners[cell] >= 0:
            for first in range(0, size, LANES):
                add_at(histograms, owners[cell] * size + first, load(parts, cell * size + first))
