"""Reading the cells of a level, and handing their labels down to the next."""

from typing import Any

import numpy as np

from seedscv._core.arrays import OUTSIDE
from seedscv._engines.compiled import state as at
from seedscv._engines.compiled.state import MARGIN
from seedscv._kernels.jit import Array, inlined
from seedscv._kernels.vectors import CHANNEL_LANES, get, load_sums, put, store, with_lane, zero_sums


@inlined
def sum_of(
    layout: Array, colours: Array, table: Array, level: int, row: int, first: int, end: int
) -> Any:
    """The summed colour, texture and size of some cells in a row."""
    down, across = get(layout, level + at.ROW_PARTS) + row, get(layout, level + at.COLUMN_PARTS)
    top, bottom = get(layout, down), get(layout, down + 1)
    left, right = get(layout, across + first), get(layout, across + end)
    width, channels = get(layout, at.WIDTH), get(layout, at.CHANNELS)
    summed, y = zero_sums(), top
    while y < bottom:
        x = left
        if get(layout, level + at.IS_TABLED):
            while x < right:
                block = y * get(layout, at.TABLE_COLUMNS) + x
                summed, x = summed + load_sums(table, block * CHANNEL_LANES), x + 1
        else:
            while x < right:
                summed, x = summed + load_sums(colours, (y * width + x) * channels), x + 1
        y += 1
    if get(layout, level + at.IS_TABLED):
        return summed
    return with_lane(summed, at.LAST, (bottom - top) * (right - left))


@inlined
def fill_table(
    layout: Array, colours: Array, table: Array, line: Array, level: int, top: int, end: int
) -> None:
    """Sum the blocks in these rows: down their pixels in long vectors first, and then across."""
    channels, columns = get(layout, at.CHANNELS), get(layout, level + at.COLUMNS)
    length = get(layout, at.WIDTH) * channels
    down, across = get(layout, level + at.ROW_EDGES), get(layout, level + at.COLUMN_EDGES)
    for row in range(top, end):
        for place in range(2 * length):
            put(line, place, 0)
        first, last = get(layout, down + row), get(layout, down + row + 1)
        for y in range(first, last):
            here, above = y * length, (y - (y > 0)) * length
            for place in range(length):
                value = get(colours, here + place)
                step = np.int32(value - get(colours, above + place))
                put(line, place, get(line, place) + value)
                put(line, length + place, get(line, length + place) + abs(step))
        x = 0
        for column in range(columns):
            summed, texture, right = zero_sums(), 0, get(layout, across + column + 1)
            size = (last - first) * (right - x)
            while x < right:
                summed = summed + load_sums(line, x * channels)
                texture += get(line, length + x * channels)
                x += 1
            summed = with_lane(with_lane(summed, at.TEXTURE, texture), at.LAST, size)
            store(table, (row * columns + column) * CHANNEL_LANES, summed)


@inlined
def hand_down(
    layout: Array, labels: Array, source: int, level: int, owners: int, top: int, end: int
) -> None:
    """Give some rows of a level the labels of a coarser one, and their margins.

    `owners` is the place of a list: the source's row for each row, then its column for each column.
    """
    rows, columns = get(layout, level + at.ROWS), get(layout, level + at.COLUMNS)
    stride, source_stride = columns + 2 * MARGIN, get(layout, source + at.COLUMNS) + 2 * MARGIN
    origin, given = get(layout, level + at.ORIGIN), get(layout, source + at.ORIGIN)
    for row in range(top - MARGIN * (top == 0), end + MARGIN * (end == rows)):
        line = origin + row * stride
        if row < 0 or row >= rows:
            for column in range(columns):
                put(labels, line + column, OUTSIDE)
        elif row > top and get(layout, owners + row) == get(layout, owners + row - 1):
            for column in range(columns):
                put(labels, line + column, get(labels, line - stride + column))
        else:
            above = given + get(layout, owners + row) * source_stride
            for column in range(columns):
                put(labels, line + column, get(labels, above + get(layout, owners + rows + column)))
        for side in range(MARGIN):
            put(labels, line - 1 - side, OUTSIDE)
            put(labels, line + columns + side, OUTSIDE)
