"""`seedscv_reference.extensions.regrouping`."""

from collections.abc import Callable
from functools import partial
from math import sqrt

import numpy as np

from seedscv._core.workspace import Workspace
from seedscv._engines.compiled import state as at
from seedscv._engines.compiled.cells import sum_of
from seedscv._engines.compiled.state import MARGIN, Board
from seedscv._engines.compiled.terms import mean_of
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import (
    CHANNEL_LANES,
    absolute_difference,
    get,
    last_lane,
    load_scores,
    load_sums,
    put,
    store,
    sum_lanes,
    unsigned_divide,
)
from seedscv_reference.extensions.regrouping import (
    CENTRE_STEPS,
    EVENNESS,
    NEARNESS,
    OVERGROWN,
    RANKS,
    ROUND_SHARE,
    UNLIKE,
)

# A group: its blocks, their summed and their mean position, the group that it has joined, and
# marks of when it was last merged and paired.
BLOCKS, ROWS, COLUMNS, ROW, COLUMN, JOINED, MERGED_IN, SEEN, ALSO_SEEN, GROUP = range(10)
_LONG = 2**20
"""Below this many blocks to a side, a group's summed position fits 32 bits."""
_PAIR_ROOM = 8
"""The entries for each block: its two pairs, each as two groups, a rank and a place in order."""


def regrouper(
    board: Board, workspace: Workspace, level: int, weights_at: int, cells: int
) -> Callable[[], None]:
    """A call that labels a level's blocks with their groups, by the weights at a place."""
    longest = max(board.layout[level + at.ROWS], board.layout[level + at.COLUMNS])
    groups = workspace.array("groups", (cells * GROUP,), np.int32 if longest < _LONG else np.int64)
    sums = workspace.array("group sums", (cells * CHANNEL_LANES,), np.float64)
    means = workspace.array("group means", (cells * CHANNEL_LANES,), np.int16)
    pairs = workspace.array("pairs", (cells * _PAIR_ROOM,), np.int32)
    ranks = np.empty(RANKS + 1, np.int64)
    given = board.layout, board.colours, board.table, board.labels
    return partial(_regroup, *given, level, weights_at, groups, sums, means, pairs, ranks)


@kernel
def _regroup(
    layout: Array,
    colours: Array,
    table: Array,
    labels: Array,
    level: int,
    weights_at: int,
    groups: Array,
    sums: Array,
    means: Array,
    pairs: Array,
    ranks: Array,
) -> None:
    rows, columns = get(layout, level + at.ROWS), get(layout, level + at.COLUMNS)
    cells, count, weights = rows * columns, get(layout, at.COUNT), load_scores(layout, weights_at)
    listed = cell = row = column = 0
    while cell < cells:
        summed = sum_of(layout, colours, table, level, row, column, column + 1)
        store(sums, cell * CHANNEL_LANES, summed)
        store(means, cell * CHANNEL_LANES, mean_of(summed, last_lane(summed)) * weights)
        put(groups, cell * GROUP + BLOCKS, 1)
        put(groups, cell * GROUP + ROWS, row)
        put(groups, cell * GROUP + COLUMNS, column)
        put(groups, cell * GROUP + ROW, row * CENTRE_STEPS)
        put(groups, cell * GROUP + COLUMN, column * CENTRE_STEPS)
        put(groups, cell * GROUP + JOINED, cell)
        for field in range(MERGED_IN, GROUP):
            put(groups, cell * GROUP + field, 0)
        # A pair of a block with itself is dropped at once.
        put(pairs, 3 * listed, cell)
        put(pairs, 3 * listed + 1, cell + (column + 1 < columns))
        put(pairs, 3 * listed + 3, cell)
        put(pairs, 3 * listed + 4, cell + columns * (row + 1 < rows))
        listed, cell, column = listed + 2, cell + 1, column + 1
        if column == columns:
            row, column = row + 1, 0

    left, order, usual = cells, 3 * listed, unsigned_divide(cells, count)
    unit = 1 / (usual * usual)
    parity = 0
    while left > count:
        parity ^= 1
        for rank in range(RANKS + 1):
            put(ranks, rank, 0)
        pair = kept = 0
        while pair < listed:
            one = get(groups, get(pairs, 3 * pair) * GROUP + JOINED)
            other = get(groups, get(pairs, 3 * pair + 1) * GROUP + JOINED)
            one, other = min(one, other), max(one, other)
            put(pairs, 3 * kept, one)
            put(pairs, 3 * kept + 1, other)
            # A pair that was just listed could never be taken again, so it may as well go.
            seen, mark = one * GROUP + SEEN + (other & 1), 2 * other + 2 + parity
            pair, kept = pair + 1, kept + ((one != other) & (get(groups, seen) != mark))
            put(groups, seen, mark)
        listed, pair = kept, 0
        while pair < listed:
            one, other = get(pairs, 3 * pair), get(pairs, 3 * pair + 1)
            distance = sum_lanes(
                absolute_difference(
                    load_scores(means, one * CHANNEL_LANES),
                    load_scores(means, other * CHANNEL_LANES),
                )
            )
            one, other = one * GROUP, other * GROUP
            few, more = get(groups, one + BLOCKS), get(groups, other + BLOCKS)
            down = get(groups, one + ROW) - get(groups, other + ROW)
            across = get(groups, one + COLUMN) - get(groups, other + COLUMN)
            shape = EVENNESS * (few + more) * (few + more)
            shape += NEARNESS * usual * (down * down + across * across)
            cost = min(few, more) * (UNLIKE * distance / (UNLIKE + distance) + shape * unit)
            rank = RANKS - 1 if few + more > OVERGROWN * usual else min(int(sqrt(cost)), RANKS - 2)
            put(pairs, 3 * pair + 2, rank)
            put(ranks, rank + 1, get(ranks, rank + 1) + 1)
            pair += 1
        rank = pair = 0
        while rank < RANKS:
            put(ranks, rank + 1, get(ranks, rank + 1) + get(ranks, rank))
            rank += 1
        while pair < listed:
            rank = get(pairs, 3 * pair + 2)
            put(pairs, order + get(ranks, rank), pair)
            put(ranks, rank, get(ranks, rank) + 1)
            pair += 1

        this_round, place = left, 0
        goal = max(left - unsigned_divide(left + ROUND_SHARE - 1, ROUND_SHARE), count)
        while place < listed and left > goal:
            pair, place = get(pairs, order + place), place + 1
            one, other = get(pairs, 3 * pair), get(pairs, 3 * pair + 1)
            first, second = one * GROUP, other * GROUP
            is_free = get(groups, first + MERGED_IN) != this_round
            if is_free & (get(groups, second + MERGED_IN) != this_round):
                put(groups, first + MERGED_IN, this_round)
                put(groups, second + MERGED_IN, this_round)
                put(groups, second + JOINED, one)
                for field in range(ROW):
                    put(
                        groups,
                        first + field,
                        get(groups, first + field) + get(groups, second + field),
                    )
                blocks = get(groups, first + BLOCKS)
                put(
                    groups,
                    first + ROW,
                    unsigned_divide(get(groups, first + ROWS) * CENTRE_STEPS, blocks),
                )
                put(
                    groups,
                    first + COLUMN,
                    unsigned_divide(get(groups, first + COLUMNS) * CENTRE_STEPS, blocks),
                )
                summed = load_sums(sums, one * CHANNEL_LANES) + load_sums(
                    sums, other * CHANNEL_LANES
                )
                store(sums, one * CHANNEL_LANES, summed)
                store(means, one * CHANNEL_LANES, mean_of(summed, last_lane(summed)) * weights)
                left -= 1

    # A group has joined an earlier one, whose label is known by then.
    place, cell, column, labelled = get(layout, level + at.ORIGIN), 0, 0, 0
    while cell < cells:
        joined = get(groups, cell * GROUP + JOINED)
        put(groups, cell * GROUP + BLOCKS, labelled)
        label = get(groups, joined * GROUP + BLOCKS)
        put(groups, cell * GROUP + BLOCKS, label)
        put(labels, place + column, label)
        labelled, cell, column = labelled + (joined == cell), cell + 1, column + 1
        if column == columns:
            place, column = place + columns + 2 * MARGIN, 0
