"""numba loops over a label volume: sums for each label, relabelling, and resampling by two.

The volume is held as a pyramid of resolutions. A *cell* is one element of such a resolution: a
voxel at the finest, and a block of voxels at the others. A *run* is a sequence of equal labels in a
row. The label 0 marks the cells outside the mask.

Unless a kernel says otherwise, `labels` is a flat array with one cell of padding around a volume of
`shape` cells, and only planes `start` to `stop` are visited. Indices are cast to unsigned types so
that numba omits its check for negative indices.
"""

from typing import Any

import numpy as np

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.runs import run_ends
from seedscv._kernels.vectors import (
    MASK_BITS,
    SIMD_WIDTH,
    load_int32x16,
    lowest_set_bit,
    to_bitmask,
)

SIZE = 0
"""The column of a table of region sums that counts the cells."""
FIRST_COORDINATE = 1
"""The first of the three columns that sum z, y and x."""
VALUES = 4
"""The first of the columns that sum the channels."""


@inlined
def padded_strides(shape: Any) -> Any:
    """Return the difference in flat index between neighbours along z, y and x in padded labels."""
    return (shape[1] + 2) * (shape[2] + 2), shape[2] + 2, 1


@inlined
def padded_row_start(shape: Any, z: int, y: int) -> Any:
    """Return the flat index of the cell (z, y, 0) in padded labels."""
    return ((z + 1) * (shape[1] + 2) + y + 1) * (shape[2] + 2) + 1


@kernel
def sum_regions(
    values: Any, labels: Any, shape: Any, sums: Any, prefix_sums: Any, start: int, stop: int
) -> None:
    """Add each cell's count, coordinates and values to its label's row of `sums`.

    `values` is (channels, cells), without padding. A run of equal labels is added in one step, from
    the prefix sums of its row. `prefix_sums` is zeroed scratch of shape (channels, width + 1).
    """
    _, height, width = shape
    for z in range(start, stop):
        for y in range(height):
            label_row = padded_row_start(shape, z, y)
            value_row = (z * height + y) * width
            for channel in range(len(values)):
                row_values = values[channel, value_row : value_row + width]
                row_sums = prefix_sums[channel, 1:]
                total = 0
                for x in range(width):
                    total += row_values[x]
                    row_sums[x] = total
            run_start = 0
            for x in range(0, width, MASK_BITS):
                # Bit i of `ends` is set if a run ends at the cell x + i.
                ends = run_ends(labels, label_row + x, width - x)
                while ends:
                    run_stop = x + lowest_set_bit(ends) + 1
                    ends &= ends - 1  # Clear the lowest set bit.
                    entry = sums[np.uint32(labels[np.uint64(label_row + run_start)])]
                    length = run_stop - run_start
                    entry[SIZE] += length
                    entry[FIRST_COORDINATE] += length * z
                    entry[FIRST_COORDINATE + 1] += length * y
                    # The run's x coordinates are an arithmetic series: n × (first + last) / 2.
                    entry[FIRST_COORDINATE + 2] += length * (run_start + run_stop - 1) >> 1
                    for channel in range(len(values)):
                        entry[VALUES + channel] += (
                            prefix_sums[channel, np.uint64(run_stop)]
                            - prefix_sums[channel, np.uint64(run_start)]
                        )
                    run_start = run_stop


@kernel
def mark_thick_labels(labels: Any, shape: Any, is_thick: Any, start: int, stop: int) -> None:
    """Set ``is_thick[label]`` for each label that contains a cube of 2×2×2 cells."""
    _, height, width = shape
    plane_stride, row_stride, _ = padded_strides(shape)
    for z in range(start, min(stop, shape[0] - 1)):
        for y in range(height - 1):
            for x in range(0, width, SIMD_WIDTH):
                index = padded_row_start(shape, z, y) + x
                corner = load_int32x16(labels, index)
                is_cube = corner == load_int32x16(labels, index + 1)
                for step in (row_stride, plane_stride, row_stride + plane_stride):
                    is_cube = is_cube & (corner == load_int32x16(labels, index + step))
                    is_cube = is_cube & (corner == load_int32x16(labels, index + step + 1))
                found = to_bitmask(is_cube)
                found &= ~(found << 1)  # Adjacent cubes share a label, so keep only the first.
                while found:
                    is_thick[np.uint32(labels[np.uint64(index + lowest_set_bit(found))])] = True
                    found &= found - 1  # Clear the lowest set bit.


@kernel
def upsample_labels(coarse: Any, shifts: Any, mask: Any, fine: Any, start: int, stop: int) -> None:
    """Give each cell of `fine` the label of its block in `coarse`, or 0 outside the mask.

    Both label maps are 3-D and padded. `mask` is 3-D without padding, or empty if there is none.
    `shifts` is 1 for each axis along which a block spans two cells, and otherwise 0.
    """
    width = fine.shape[2] - 2
    for z in range(start, stop):
        for y in range(fine.shape[1] - 2):
            blocks = coarse[(z >> shifts[0]) + 1, (y >> shifts[1]) + 1, 1:]
            cells = fine[z + 1, y + 1, 1:]
            if shifts[2]:
                for x in range((width + 1) // 2):
                    cells[2 * x] = cells[2 * x + 1] = blocks[x]
                cells[width] = 0  # With an odd width, the loop has written into the padding.
            else:
                for x in range(width):
                    cells[x] = blocks[x]
            if mask.size:
                for x in range(width):
                    cells[x] *= mask[z, y, x]


@kernel
def relabel(labels: Any, new_labels: Any, out: Any, start: int, stop: int) -> None:
    """Write ``new_labels[labels]`` to `out`. Both are 3-D without padding, and of any strides."""
    for z in range(start, stop):
        for y in range(labels.shape[1]):
            for x in range(labels.shape[2]):
                out[z, y, x] = new_labels[np.uint32(labels[z, y, x])]


@kernel
def downsample_values(
    fine: Any, mask: Any, shifts: Any, coarse: Any, scratch: Any, start: int, stop: int
) -> None:
    """Set each block of `coarse` to the rounded mean of its cells in `fine` that are in the mask.

    Both hold one channel, and are 3-D without padding. `mask` is empty if there is none. `shifts`
    is 1 for each axis that is halved. `scratch` is (2, width + 1). The planes are those of
    `coarse`.
    """
    depth, height, width = fine.shape
    totals = scratch[0]
    counts = scratch[1]
    for z in range(start, stop):
        for y in range(coarse.shape[1]):
            # For each x, sum over the block's planes and rows. With an odd width, the spare last
            # entry stays 0 and completes the last block.
            for x in range(width + 1):
                totals[x] = counts[x] = 0
            for fine_z in range(z << shifts[0], min((z + 1) << shifts[0], depth)):
                for fine_y in range(y << shifts[1], min((y + 1) << shifts[1], height)):
                    row_values = fine[fine_z, fine_y]
                    for x in range(width):
                        weight = mask[fine_z, fine_y, x] if mask.size else True
                        totals[x] += row_values[x] * weight
                        counts[x] += weight
            means = coarse[z, y]
            if shifts[2]:
                for x in range(len(means)):
                    totals[x] = totals[2 * x] + totals[2 * x + 1]
                    counts[x] = counts[2 * x] + counts[2 * x + 1]
            for x in range(len(means)):
                # Storing as an integer truncates, so adding 0.5 rounds to the nearest.
                means[x] = np.float32(totals[x]) / np.float32(max(counts[x], 1)) + np.float32(0.5)
