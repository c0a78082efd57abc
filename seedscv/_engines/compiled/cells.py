"""numba helpers of the SEEDS optimiser: summing the colours of blocks, and upsampling label maps.

SEEDS works from coarse to fine. A *level* divides the image into a grid of *cells*, which are
rectangular blocks, or single pixels at the last level. Each level has a label map with one label
for each cell. All these maps lie in the flat array `labels`, each with a margin around it.

The sums of one fine level of blocks are computed once, and are kept in `block_sums`. Larger blocks
are added up from those, and smaller ones from their pixels on demand. The sums are SIMD vectors,
with a lane for each channel, one for the number of pixels, and one for texture, which is the
absolute difference between each pixel and the one above it.

`layout` is an integer array with a record for each level, and `level` is the offset of one record.
So ``get(layout, level + fields.ROWS)`` reads that level's number of rows. The "edges" in a record
are lists of the positions at which its rows and columns of cells begin. `colours` is the flattened
(H, W, C) image. `get` and `put` read and write an array at a flat index.
"""

from typing import Any

import numpy as np

from seedscv._core.arrays import OUTSIDE
from seedscv._engines.compiled import fields
from seedscv._engines.compiled.state import MARGIN, SIZE_LANE, TEXTURE_LANE
from seedscv._kernels.jit import Array, inlined
from seedscv._kernels.vectors import (
    CHANNEL_LANES,
    get,
    load_float64x8,
    put,
    store,
    with_lane,
    zero_float64x8,
)


@inlined
def sum_cells(
    layout: Array,
    colours: Array,
    block_sums: Array,
    level: int,
    row: int,
    first_column: int,
    end_column: int,
) -> Any:
    """Return the vector of sums over some consecutive cells of a row.

    The texture lane is valid only if the level uses `block_sums`. Elsewhere its weight is 0.
    """
    row_edge = get(layout, level + fields.ROW_SUM_EDGES) + row
    column_edges = get(layout, level + fields.COLUMN_SUM_EDGES)
    top, bottom = get(layout, row_edge), get(layout, row_edge + 1)
    left, right = get(layout, column_edges + first_column), get(layout, column_edges + end_column)
    width = get(layout, fields.WIDTH)
    channels = get(layout, fields.CHANNELS)
    sums = zero_float64x8()
    # A load from `colours` also fills the spare lanes, with bytes of the next pixels. Those lanes
    # get a weight of 0, or are overwritten.
    y = top
    while y < bottom:
        x = left
        if get(layout, level + fields.USES_BLOCK_SUMS):
            while x < right:
                block = y * get(layout, fields.BLOCK_SUMS_COLUMNS) + x
                sums = sums + load_float64x8(block_sums, block * CHANNEL_LANES)
                x += 1
        else:
            while x < right:
                sums = sums + load_float64x8(colours, (y * width + x) * channels)
                x += 1
        y += 1
    if get(layout, level + fields.USES_BLOCK_SUMS):
        return sums
    return with_lane(sums, SIZE_LANE, (bottom - top) * (right - left))


@inlined
def sum_blocks(
    layout: Array,
    colours: Array,
    block_sums: Array,
    column_sums: Array,
    level: int,
    first_row: int,
    end_row: int,
) -> None:
    """Fill `block_sums` for some rows of blocks.

    Each row of blocks is first summed down its columns of pixels, in a loop that LLVM vectorises,
    and then across. `column_sums` is working space: one image row of values, then one of texture.
    """
    channels = get(layout, fields.CHANNELS)
    columns = get(layout, level + fields.COLUMNS)
    row_length = get(layout, fields.WIDTH) * channels
    row_edges = get(layout, level + fields.ROW_EDGES)
    column_edges = get(layout, level + fields.COLUMN_EDGES)
    for row in range(first_row, end_row):
        for index in range(2 * row_length):
            put(column_sums, index, 0)
        top, bottom = get(layout, row_edges + row), get(layout, row_edges + row + 1)
        for y in range(top, bottom):
            row_start = y * row_length
            row_above = (y - (y > 0)) * row_length  # The first row is compared with itself.
            for index in range(row_length):
                value = get(colours, row_start + index)
                difference = np.int32(value - get(colours, row_above + index))
                put(column_sums, index, get(column_sums, index) + value)
                texture_index = row_length + index
                put(column_sums, texture_index, get(column_sums, texture_index) + abs(difference))

        x = 0
        for column in range(columns):
            right = get(layout, column_edges + column + 1)
            size = (bottom - top) * (right - x)
            sums = zero_float64x8()
            texture = 0
            while x < right:
                sums = sums + load_float64x8(column_sums, x * channels)
                # Only the first channel counts toward the texture.
                texture += get(column_sums, row_length + x * channels)
                x += 1
            sums = with_lane(with_lane(sums, TEXTURE_LANE, texture), SIZE_LANE, size)
            store(block_sums, (row * columns + column) * CHANNEL_LANES, sums)


@inlined
def upsample_labels(
    layout: Array,
    labels: Array,
    coarse_level: int,
    level: int,
    parents: int,
    first_row: int,
    end_row: int,
) -> None:
    """Give some rows of a level the labels of a coarser level, and fill the margin around them.

    `parents` is the offset of a list in the layout. It holds the coarse row of each row, and then
    the coarse column of each column.
    """
    rows, columns = get(layout, level + fields.ROWS), get(layout, level + fields.COLUMNS)
    origin = get(layout, level + fields.ORIGIN)
    stride = columns + 2 * MARGIN
    coarse_origin = get(layout, coarse_level + fields.ORIGIN)
    coarse_stride = get(layout, coarse_level + fields.COLUMNS) + 2 * MARGIN
    # The ranges that include the first and the last row also fill the margin above and below.
    for row in range(first_row - MARGIN * (first_row == 0), end_row + MARGIN * (end_row == rows)):
        row_start = origin + row * stride
        if row < 0 or row >= rows:
            for column in range(columns):
                put(labels, row_start + column, OUTSIDE)
        elif row > first_row and get(layout, parents + row) == get(layout, parents + row - 1):
            for column in range(columns):  # Copying the row above is quicker than the look-ups.
                put(labels, row_start + column, get(labels, row_start - stride + column))
        else:
            coarse_start = coarse_origin + get(layout, parents + row) * coarse_stride
            for column in range(columns):
                coarse_column = get(layout, parents + rows + column)
                put(labels, row_start + column, get(labels, coarse_start + coarse_column))
        for offset in range(MARGIN):
            put(labels, row_start - 1 - offset, OUTSIDE)
            put(labels, row_start + columns + offset, OUTSIDE)
