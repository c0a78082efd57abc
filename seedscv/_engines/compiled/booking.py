"""`seedscv_reference.board.Board.move`, and the totals that it keeps.

What a move changes in the sums is booked as soon as it is decided, by the thread that decided it
and while its pixels are in the cache. What moves are judged by changes only after the phase.
"""

from typing import Any

from seedscv._engines.compiled import state as at
from seedscv._engines.compiled.terms import mean_of
from seedscv._kernels.jit import Array, inlined
from seedscv._kernels.vectors import (
    CHANNEL_LANES,
    get,
    last_lane,
    load_scores,
    load_sums,
    put,
    store,
    unsigned_divide,
    with_lane,
    zero_sums,
)


@inlined
def add_position(
    layout: Array, positions: Array, slot: int, level: int, cells: tuple[Any, ...], size: int
) -> None:
    """Add to a summed position that of some cells: a row, its first column and its end."""
    down, across = (
        get(layout, level + at.ROW_EDGES) + cells[0],
        get(layout, level + at.COLUMN_EDGES),
    )
    row = get(layout, down) + get(layout, down + 1)
    column = get(layout, across + cells[1]) + get(layout, across + cells[2])
    put(positions, 2 * slot, get(positions, 2 * slot) + size * row)
    put(positions, 2 * slot + 1, get(positions, 2 * slot + 1) + size * column)


@inlined
def refresh(
    layout: Array, sums: Array, positions: Array, means: Array, shapes: Array, level: int
) -> None:
    """Work out each superpixel's mean colour and shape from its sums."""
    count = get(layout, at.COUNT)
    weights = load_scores(layout, level + at.WEIGHTS) * get(layout, level + at.BY_MEANS)
    shelter, sheltered = get(layout, level + at.SHELTER), get(layout, level + at.SHELTERED)
    slots, compacts = count * get(layout, at.THREADS), get(layout, level + at.COMPACTNESS)
    for label in range(count):
        summed, row, column, slot = zero_sums(), 0, 0, label
        while slot < slots:
            summed = summed + load_sums(sums, slot * CHANNEL_LANES)
            if compacts:
                row += get(positions, 2 * slot)
                column += get(positions, 2 * slot + 1)
            slot += count
        size = last_lane(summed)
        put(shapes, label * at.SHAPE + at.SIZE, size)
        if compacts:
            put(shapes, label * at.SHAPE + at.CENTRE_ROW, unsigned_divide(2 * row, size))
            put(shapes, label * at.SHAPE + at.CENTRE_COLUMN, unsigned_divide(2 * column, size))
        # A cell has 0 in the last lane, so the bonus that a superpixel lacks counts as distance.
        bonus = unsigned_divide(shelter * (sheltered - size), sheltered) if size < sheltered else 0
        mean = mean_of(summed, size) * weights
        store(means, label * CHANNEL_LANES, with_lane(mean, at.LAST, shelter - bonus))
