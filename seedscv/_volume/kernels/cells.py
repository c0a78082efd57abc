"""Passes over all cells: between the levels, and adding up each supervoxel."""

from typing import Any

import numpy as np

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.runs import run_ends
from seedscv._kernels.vectors import BITS, WIDTH, bits, load_cells, lowest_bit

SIZE, PLACE, VALUES = 0, 1, 4
"""The columns of a tally: the count of cells, the sums of z, y and x, and of each channel."""


@inlined
def label_steps(shape: Any) -> Any:
    """How far apart neighbours along each axis are in the framed labels."""
    return (shape[1] + 2) * (shape[2] + 2), shape[2] + 2, 1


@inlined
def row_start(shape: Any, z: int, y: int) -> Any:
    """Where a row begins in the framed labels."""
    return ((z + 1) * (shape[1] + 2) + y + 1) * (shape[2] + 2) + 1


@kernel
def tally(
    values: Any, labels: Any, shape: Any, sums: Any, running: Any, first: int, end: int
) -> None:
    """Add the cells to their labels' sums, a run of equal labels at a time."""
    _, height, width = shape
    for z in range(first, end):
        for y in range(height):
            at, cell = row_start(shape, z, y), (z * height + y) * width
            for channel in range(len(values)):
                line, totals, total = values[channel, cell : cell + width], running[channel, 1:], 0
                for x in range(width):
                    total += line[x]
                    totals[x] = total
            start = 0
            for x in range(0, width, BITS):
                ends = run_ends(labels, at + x, width - x)
                while ends:
                    stop = x + lowest_bit(ends) + 1
                    ends &= ends - 1
                    entry, length = sums[np.uint32(labels[np.uint64(at + start)])], stop - start
                    entry[SIZE] += length
                    entry[PLACE] += length * z
                    entry[PLACE + 1] += length * y
                    entry[PLACE + 2] += length * (start + stop - 1) >> 1
                    for channel in range(len(values)):
                        entry[VALUES + channel] += (
                            running[channel, np.uint64(stop)] - running[channel, np.uint64(start)]
                        )
                    start = stop


@kernel
def find_solid(labels: Any, shape: Any, is_solid: Any, first: int, end: int) -> None:
    """Mark each label that fills a block of 2×2×2 cells."""
    _, height, width = shape
    plane, row, _ = label_steps(shape)
    for z in range(first, min(end, shape[0] - 1)):
        for y in range(height - 1):
            for x in range(0, width, WIDTH):
                at = row_start(shape, z, y) + x
                own = load_cells(labels, at)
                fills = own == load_cells(labels, at + 1)
                for step in (row, plane, row + plane):
                    fills = fills & (own == load_cells(labels, at + step))
                    fills = fills & (own == load_cells(labels, at + step + 1))
                found = bits(fills)
                found &= ~(found << 1)  # the first of each run
                while found:
                    is_solid[np.uint32(labels[np.uint64(at + lowest_bit(found))])] = True
                    found &= found - 1


@kernel
def inherit(coarse: Any, shifts: Any, inside: Any, fine: Any, first: int, end: int) -> None:
    """Give each cell the label of its block. All three arrays are 3-D, the labels with frames."""
    width = fine.shape[2] - 2
    for z in range(first, end):
        for y in range(fine.shape[1] - 2):
            blocks = coarse[(z >> shifts[0]) + 1, (y >> shifts[1]) + 1, 1:]
            cells = fine[z + 1, y + 1, 1:]
            if shifts[2]:
                for x in range((width + 1) // 2):
                    cells[2 * x] = cells[2 * x + 1] = blocks[x]
                cells[width] = 0
            else:
                for x in range(width):
                    cells[x] = blocks[x]
            if inside.size:
                for x in range(width):
                    cells[x] *= inside[z, y, x]


@kernel
def rename(labels: Any, names: Any, renamed: Any, first: int, end: int) -> None:
    """``renamed = names[labels]``, for 3-D arrays of any strides."""
    for z in range(first, end):
        for y in range(labels.shape[1]):
            for x in range(labels.shape[2]):
                renamed[z, y, x] = names[np.uint32(labels[z, y, x])]


@kernel
def shrink(
    fine: Any, inside: Any, shifts: Any, coarse: Any, sums: Any, first: int, end: int
) -> None:
    """Average one channel over the cells of each block that are inside."""
    depth, height, width = fine.shape
    totals, counts = sums[0], sums[1]
    for z in range(first, end):
        for y in range(coarse.shape[1]):
            for x in range(width + 1):
                totals[x] = counts[x] = 0
            for plane in range(z << shifts[0], min((z + 1) << shifts[0], depth)):
                for row in range(y << shifts[1], min((y + 1) << shifts[1], height)):
                    line = fine[plane, row]
                    for x in range(width):
                        weight = inside[plane, row, x] if inside.size else True
                        totals[x] += line[x] * weight
                        counts[x] += weight
            means = coarse[z, y]
            if shifts[2]:
                for x in range(len(means)):
                    totals[x] = totals[2 * x] + totals[2 * x + 1]
                    counts[x] = counts[2 * x] + counts[2 * x + 1]
            for x in range(len(means)):
                means[x] = np.float32(totals[x]) / np.float32(max(counts[x], 1)) + np.float32(0.5)
