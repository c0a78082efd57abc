"""Make the initial superpixels for SEEDS by greedy agglomerative merging of blocks, in numba.

The image is divided into a grid of small blocks. A *group* is a connected set of blocks, and has
the index of its first block. At first each block is a group. Each round sorts the adjacent pairs of
groups by cost, with a counting sort, and merges them in that order. A group merges at most once in
a round. The rounds end when there are as many groups as superpixels are wanted.

For two groups of n1 and n2 blocks, where a mean superpixel has m blocks, the cost is

    min(n1, n2) * (D * d / (D + d) + SIZE_WEIGHT * ((n1 + n2) / m)² + CENTRE_WEIGHT * r² / m)

Here d is the weighted L1 distance between their mean colours, D is `MAX_COLOUR_DISTANCE`, and r is
the distance between their centres, in units of 1 / `CENTRE_STEPS` of a block.

All arrays are flat, and `get` and `put` index them. `groups` and `pairs` hold the records that are
defined below. `layout` describes the optimiser's grids, or *levels*, and `level` is the offset of
this grid's record in it. The numpy version is `seedscv_reference.extensions.regrouping`.
"""

from collections.abc import Callable
from functools import partial
from math import sqrt

import numpy as np

from seedscv._core.workspace import Workspace
from seedscv._engines.compiled import fields
from seedscv._engines.compiled.cells import sum_cells
from seedscv._engines.compiled.score_vectors import fixed_point_mean
from seedscv._engines.compiled.state import MARGIN, OptimiserArrays
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.vectors import (
    CHANNEL_LANES,
    absolute_difference,
    get,
    last_lane,
    load_float64x8,
    load_int16x8,
    put,
    store,
    sum_lanes,
    unsigned_divide,
)
from seedscv_reference.extensions.regrouping import (
    CENTRE_STEPS,
    CENTRE_WEIGHT,
    MAX_COLOUR_DISTANCE,
    MAX_GROUP_SIZE,
    RANK_COUNT,
    ROUND_DIVISOR,
    SIZE_WEIGHT,
)

# The fields of a group's record. The first three are sums over its blocks.
_BLOCK_COUNT = 0
_ROW_SUM = 1
_COLUMN_SUM = 2
_CENTRE_ROW = 3  # In steps of 1 / CENTRE_STEPS of a block.
_CENTRE_COLUMN = 4
_PARENT = 5  # The group that has absorbed this one, or else its own number.
_MERGED_IN_ROUND = 6
_LAST_NEIGHBOUR = 7  # Two fields: the last even and the last odd neighbour that were listed.
_GROUP_FIELDS = 9
_LABEL = _BLOCK_COUNT  # Once the merging is over, this field is reused for the group's label.

# The fields of a pair's record.
_FIRST, _SECOND, _RANK = range(3)
_PAIR_FIELDS = 3
_PAIR_ENTRIES_PER_BLOCK = 2 * (_PAIR_FIELDS + 1)
"""Each block starts two pairs. Each pair has a record, and an entry in the sorted order."""

_MAX_SIDE_FOR_INT32 = 2**20
"""With fewer blocks than this along each side, a group's summed position fits in 32 bits."""


def prepare_regrouping(
    arrays: OptimiserArrays, workspace: Workspace, level: int, weights_offset: int
) -> Callable[[], None]:
    """Return a function that labels a level's blocks with their groups, each time it is called.

    `level` is the offset of the level's record in the layout, and `weights_offset` is the offset of
    the channels' weights.
    """
    layout = arrays.layout
    rows, columns = int(layout[level + fields.ROWS]), int(layout[level + fields.COLUMNS])
    blocks = rows * columns
    group_type = np.int32 if max(rows, columns) < _MAX_SIDE_FOR_INT32 else np.int64
    return partial(
        _regroup,
        layout,
        arrays.colours,
        arrays.block_sums,
        arrays.labels,
        level,
        weights_offset,
        workspace.array("groups", (blocks * _GROUP_FIELDS,), group_type),
        workspace.array("group sums", (blocks * CHANNEL_LANES,), np.float64),
        workspace.array("group means", (blocks * CHANNEL_LANES,), np.int16),
        workspace.array("pairs", (blocks * _PAIR_ENTRIES_PER_BLOCK,), np.int32),
        np.empty(RANK_COUNT + 1, np.int64),
    )


@kernel
def _regroup(
    layout: Array,
    colours: Array,
    block_sums: Array,
    labels: Array,
    level: int,
    weights_offset: int,
    groups: Array,
    sums: Array,
    means: Array,
    pairs: Array,
    buckets: Array,
) -> None:
    """Merge the level's blocks down to the superpixel count. The last five arrays are scratch."""
    rows, columns = get(layout, level + fields.ROWS), get(layout, level + fields.COLUMNS)
    block_count = rows * columns
    target_count = get(layout, fields.SUPERPIXEL_COUNT)
    weights = load_int16x8(layout, weights_offset)

    # Make each block a group, and pair it with the blocks to its right and below it. At the image's
    # border it is paired with itself instead, and the first round drops such pairs.
    block = row = column = 0
    while block < block_count:
        group_sums = sum_cells(layout, colours, block_sums, level, row, column, column + 1)
        # The last lane of a vector of sums is its number of pixels.
        mean = fixed_point_mean(group_sums, last_lane(group_sums))
        store(sums, block * CHANNEL_LANES, group_sums)
        store(means, block * CHANNEL_LANES, mean * weights)
        record = block * _GROUP_FIELDS
        put(groups, record + _BLOCK_COUNT, 1)
        put(groups, record + _ROW_SUM, row)
        put(groups, record + _COLUMN_SUM, column)
        put(groups, record + _CENTRE_ROW, row * CENTRE_STEPS)
        put(groups, record + _CENTRE_COLUMN, column * CENTRE_STEPS)
        put(groups, record + _PARENT, block)
        for field in range(_MERGED_IN_ROUND, _GROUP_FIELDS):  # Clear the remaining fields.
            put(groups, record + field, 0)
        record = 2 * block * _PAIR_FIELDS
        put(pairs, record + _FIRST, block)
        put(pairs, record + _SECOND, block + (column + 1 < columns))
        put(pairs, record + _PAIR_FIELDS + _FIRST, block)
        put(pairs, record + _PAIR_FIELDS + _SECOND, block + columns * (row + 1 < rows))
        block += 1
        column += 1
        if column == columns:
            row += 1
            column = 0

    pair_count = 2 * block_count
    order = pair_count * _PAIR_FIELDS  # The sorted order is kept in `pairs`, from this index on.
    # This is the number of blocks in a superpixel of the mean size.
    mean_blocks = unsigned_divide(block_count, target_count)
    group_count = block_count
    parity = 0
    while group_count > target_count:
        round_id = group_count  # Each round starts from another count, and none starts from 0.
        parity ^= 1
        pair_count = _renew_pairs(groups, pairs, pair_count, parity)
        _sort_pairs_by_cost(groups, means, pairs, pair_count, mean_blocks, buckets, order)

        # Merge the pairs in that order, until the round has removed its share of the groups.
        max_merges = unsigned_divide(group_count + ROUND_DIVISOR - 1, ROUND_DIVISOR)
        round_target = max(group_count - max_merges, target_count)
        position = 0
        while position < pair_count and group_count > round_target:
            pair = get(pairs, order + position)
            position += 1
            kept = get(pairs, pair * _PAIR_FIELDS + _FIRST)
            absorbed = get(pairs, pair * _PAIR_FIELDS + _SECOND)
            kept_at, absorbed_at = kept * _GROUP_FIELDS, absorbed * _GROUP_FIELDS
            kept_is_free = get(groups, kept_at + _MERGED_IN_ROUND) != round_id
            if kept_is_free & (get(groups, absorbed_at + _MERGED_IN_ROUND) != round_id):
                put(groups, kept_at + _MERGED_IN_ROUND, round_id)
                put(groups, absorbed_at + _MERGED_IN_ROUND, round_id)
                put(groups, absorbed_at + _PARENT, kept)
                for field in range(_COLUMN_SUM + 1):  # Add up the three fields that are sums.
                    total = get(groups, kept_at + field) + get(groups, absorbed_at + field)
                    put(groups, kept_at + field, total)
                size = get(groups, kept_at + _BLOCK_COUNT)
                row_sum = get(groups, kept_at + _ROW_SUM) * CENTRE_STEPS
                column_sum = get(groups, kept_at + _COLUMN_SUM) * CENTRE_STEPS
                put(groups, kept_at + _CENTRE_ROW, unsigned_divide(row_sum, size))
                put(groups, kept_at + _CENTRE_COLUMN, unsigned_divide(column_sum, size))
                group_sums = load_float64x8(sums, kept * CHANNEL_LANES)
                group_sums = group_sums + load_float64x8(sums, absorbed * CHANNEL_LANES)
                mean = fixed_point_mean(group_sums, last_lane(group_sums))
                store(sums, kept * CHANNEL_LANES, group_sums)
                store(means, kept * CHANNEL_LANES, mean * weights)
                group_count -= 1

    _write_labels(groups, labels, get(layout, level + fields.ORIGIN), block_count, columns)


@inlined
def _renew_pairs(groups: Array, pairs: Array, pair_count: int, parity: int) -> int:
    """Replace each absorbed group in the pairs by its parent, and return how many pairs are left.

    Pairs within one group are dropped. So are most repeated pairs, which only saves time: a repeat
    has the same rank and comes later, so it could never be chosen. `parity` alternates between
    rounds, so that a pair from the last round is not taken for a repeat.
    """
    pair = new_count = 0
    while pair < pair_count:
        left = get(groups, get(pairs, pair * _PAIR_FIELDS + _FIRST) * _GROUP_FIELDS + _PARENT)
        right = get(groups, get(pairs, pair * _PAIR_FIELDS + _SECOND) * _GROUP_FIELDS + _PARENT)
        first, second = min(left, right), max(left, right)
        put(pairs, new_count * _PAIR_FIELDS + _FIRST, first)
        put(pairs, new_count * _PAIR_FIELDS + _SECOND, second)
        # A group remembers the last even and the last odd neighbour that it was paired with, as a
        # stamp that encodes the neighbour and the round's parity. An equal stamp means a repeat.
        last_neighbour = first * _GROUP_FIELDS + _LAST_NEIGHBOUR + (second & 1)
        stamp = 2 * second + 2 + parity  # It is never 0, which the fields start with.
        new_count += (first != second) & (get(groups, last_neighbour) != stamp)
        put(groups, last_neighbour, stamp)
        pair += 1
    return new_count


@inlined
def _sort_pairs_by_cost(
    groups: Array,
    means: Array,
    pairs: Array,
    pair_count: int,
    mean_blocks: int,
    buckets: Array,
    order: int,
) -> None:
    """Rank each pair by its cost, and write the pairs' indices, sorted, to ``pairs[order:]``."""
    shape_scale = 1 / (mean_blocks * mean_blocks)
    for rank in range(RANK_COUNT + 1):
        put(buckets, rank, 0)
    pair = 0
    while pair < pair_count:
        first = get(pairs, pair * _PAIR_FIELDS + _FIRST)
        second = get(pairs, pair * _PAIR_FIELDS + _SECOND)
        first_mean = load_int16x8(means, first * CHANNEL_LANES)
        second_mean = load_int16x8(means, second * CHANNEL_LANES)
        distance = sum_lanes(absolute_difference(first_mean, second_mean))
        # This is about the distance while that is small, and saturates at MAX_COLOUR_DISTANCE.
        colour_cost = MAX_COLOUR_DISTANCE * distance / (MAX_COLOUR_DISTANCE + distance)

        first_at, second_at = first * _GROUP_FIELDS, second * _GROUP_FIELDS
        first_size = get(groups, first_at + _BLOCK_COUNT)
        second_size = get(groups, second_at + _BLOCK_COUNT)
        size = first_size + second_size
        dy = get(groups, first_at + _CENTRE_ROW) - get(groups, second_at + _CENTRE_ROW)
        dx = get(groups, first_at + _CENTRE_COLUMN) - get(groups, second_at + _CENTRE_COLUMN)
        # After `shape_scale`, the terms are the squared size in mean superpixels, and the squared
        # distance between the centres relative to a mean superpixel's side.
        shape = SIZE_WEIGHT * size * size + CENTRE_WEIGHT * mean_blocks * (dy * dy + dx * dx)

        cost = min(first_size, second_size) * (colour_cost + shape * shape_scale)
        is_too_large = size > MAX_GROUP_SIZE * mean_blocks
        # The square root gives low costs finer ranks. The last rank is kept for oversized groups.
        rank = RANK_COUNT - 1 if is_too_large else min(int(sqrt(cost)), RANK_COUNT - 2)
        put(pairs, pair * _PAIR_FIELDS + _RANK, rank)
        put(buckets, rank + 1, get(buckets, rank + 1) + 1)
        pair += 1

    # The running sums of the counts are the positions at which the ranks start.
    rank = 0
    while rank < RANK_COUNT:
        put(buckets, rank + 1, get(buckets, rank + 1) + get(buckets, rank))
        rank += 1
    pair = 0
    while pair < pair_count:
        rank = get(pairs, pair * _PAIR_FIELDS + _RANK)
        put(pairs, order + get(buckets, rank), pair)
        put(buckets, rank, get(buckets, rank) + 1)
        pair += 1


@inlined
def _write_labels(
    groups: Array, labels: Array, origin: int, block_count: int, columns: int
) -> None:
    """Number the groups in raster order, and write each block's label into the label map."""
    row_start = origin
    block = column = next_label = 0
    while block < block_count:
        # A parent comes before its children, so it already has its label. A block that is its own
        # parent reads back the new label that is written here.
        parent = get(groups, block * _GROUP_FIELDS + _PARENT)
        put(groups, block * _GROUP_FIELDS + _LABEL, next_label)
        label = get(groups, parent * _GROUP_FIELDS + _LABEL)
        put(groups, block * _GROUP_FIELDS + _LABEL, label)
        put(labels, row_start + column, label)
        next_label += parent == block
        block += 1
        column += 1
        if column == columns:
            row_start += columns + 2 * MARGIN
            column = 0
