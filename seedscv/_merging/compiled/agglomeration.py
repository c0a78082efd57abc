"""The two steps of a round of agglomeration, compiled: choosing merges, and contracting the graph.

The graph is a region adjacency graph, and a *pair* is two regions that touch. A round picks a
greedy matching among the cheapest pairs, and merges each matched pair into one region. Pairs are
ordered by radix sort and counting sort, in linear time. The results are exactly those of the numpy
versions, `seedscv._merging.agglomeration.choose_merges` and `RegionGraph.contracted`.

Several arrays pack two 32-bit numbers into each int64. ``packed >> 32`` is the high one, and
``packed & LOW_HALF`` is the low one.

A *group* is a set of regions that become one region in this round, and `group` maps each old region
to its new number. A region is *tiny* if its partner is at least `TINY_RATIO` times as large. As an
exception to the matching, a region may absorb any number of tiny ones in a round. In the kernels,
``get(a, i)`` is ``a.flat[i]`` and ``put(a, i, v)`` is ``a.flat[i] = v``, which compile faster.
"""

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import add_at, get, put
from seedscv._merging.agglomeration import (
    ABSORBED,
    CANDIDATES_PER_MERGE,
    GROWN,
    MAX_COST_RATIO,
    TINY_RATIO,
    UNTOUCHED,
    MergeRound,
    RoundFunctions,
)
from seedscv._merging.graph import RegionGraph

LOW_HALF = 2**32 - 1
_KEY_BYTES = 4
_BYTE_VALUES = 256
RADIX_BUCKETS = _KEY_BYTES * _BYTE_VALUES


@kernel
def radix_sort(keys: Array, buckets: Array, order: Array, scratch: Array) -> None:
    """Sort int32 keys that are not negative, by a stable radix sort from the lowest byte up.

    `order` receives ``key << 32 | index`` for each key, in ascending order. `buckets` and `scratch`
    are working space, of RADIX_BUCKETS entries and of one entry for each key.
    """
    for bucket in range(RADIX_BUCKETS):
        put(buckets, bucket, 0)
    # Count how often each value occurs in each byte of the keys. Each byte has its own 256 buckets.
    for index in range(len(keys)):
        put(order, index, np.int64(get(keys, index)) << 32 | index)
        for byte in range(_KEY_BYTES):
            bucket = byte * _BYTE_VALUES + (get(keys, index) >> 8 * byte & 0xFF)
            put(buckets, bucket, get(buckets, bucket) + 1)
    for byte in range(_KEY_BYTES):
        # Turn the count of each bucket into the position at which the bucket starts.
        end = 0
        for bucket in range(byte * _BYTE_VALUES, byte * _BYTE_VALUES + _BYTE_VALUES):
            end += get(buckets, bucket)
            put(buckets, bucket, end - get(buckets, bucket))
        for index in range(len(keys)):
            bucket = byte * _BYTE_VALUES + (get(order, index) >> (32 + 8 * byte) & 0xFF)
            put(scratch, get(buckets, bucket), get(order, index))
            put(buckets, bucket, get(buckets, bucket) + 1)
        # After an even number of swaps, the result is in the caller's `order`.
        order, scratch = scratch, order


@kernel
def match_greedily(
    sizes: Array,
    smaller: Array,
    larger: Array,
    costs: Array,
    max_merges: int,
    order: Array,
    states: Array,
    survivors: Array,
    group: Array,
) -> int:
    """Choose the merges of one round, and return their number.

    `order` holds the pairs as `radix_sort` sorted them by cost. The indices of the chosen pairs are
    written over its start. `survivors` and `group` are filled as `MergeRound` describes them.
    `states` is working space, with an entry for each region.
    """
    # No merge may cost much more than the pair whose rank is `max_merges`.
    reference_pair = get(order, min(max_merges, len(order)) - 1) & LOW_HALF
    max_cost = np.float32(MAX_COST_RATIO) * costs[reference_pair]
    for region in range(len(sizes)):
        put(states, region, UNTOUCHED)
    merge_count = 0
    for rank in range(min(CANDIDATES_PER_MERGE * max_merges, len(order))):
        pair = get(order, rank) & LOW_HALF
        if merge_count == max_merges or costs[pair] > max_cost:
            break
        small, large = get(smaller, pair), get(larger, pair)
        is_tiny = sizes[small] * TINY_RATIO <= sizes[large]
        large_state = get(states, large)
        # The larger region must be UNTOUCHED, but for a tiny partner it may also have GROWN.
        # As a number, `is_tiny` is the highest state allowed: False is UNTOUCHED, True is GROWN.
        if get(states, small) == UNTOUCHED and large_state <= is_tiny:
            put(states, small, ABSORBED)
            put(states, large, large_state if is_tiny else GROWN)
            put(order, merge_count, pair)
            merge_count += 1

    # Number the survivors. To avoid a branch, every region is written, and an absorbed one is
    # overwritten because the count does not advance.
    survivor_count = 0
    for region in range(len(sizes)):
        put(survivors, survivor_count, region)
        put(group, region, survivor_count)
        survivor_count += get(states, region) != ABSORBED
    # Go backwards, because a region that has absorbed a tiny one may later join a third.
    for merge in range(merge_count - 1, -1, -1):
        pair = get(order, merge)
        put(group, get(smaller, pair), get(group, get(larger, pair)))
    return merge_count


def _choose_merges(
    sizes: Floats, smaller: Ints, larger: Ints, costs: Floats, max_merges: int
) -> MergeRound:
    order, scratch = np.empty((2, costs.size), np.int64)
    # Floats that are not negative sort as their bits do.
    radix_sort(costs.view(np.int32), np.empty(RADIX_BUCKETS, np.int64), order, scratch)
    survivors, group = np.empty((2, sizes.size), np.int64)
    states = np.empty(sizes.size, np.uint8)
    sizes = np.ascontiguousarray(sizes)
    merge_count = match_greedily(
        sizes, smaller, larger, costs, max_merges, order, states, survivors, group
    )
    return MergeRound(order[:merge_count], survivors[: sizes.size - merge_count], group)


@kernel
def contract_pairs(
    first: Array,
    second: Array,
    group: Array,
    buckets: Array,
    order: Array,
    new_pairs: Array,
    new_index: Array,
) -> int:
    """List the distinct pairs of groups that touch, and return their number.

    `new_pairs` receives ``lower group << 32 | higher group`` for each, in ascending order.
    `new_index` receives, for each old pair, the index of its new pair, or -1 if it lies within one
    group. `buckets` is working space of ``2 * groups + 2`` entries, and `order` of one for each
    pair.
    """
    # Two counting sorts order the old pairs: first by their higher group, and then by their lower.
    # The even entries of `buckets` serve the first sort, and the odd entries serve the second.
    group_count = len(buckets) // 2 - 1
    pair_count = len(first)
    # Until the last loop, the two outputs serve as working space.
    packed_groups = new_index
    by_higher = new_pairs
    for bucket in range(len(buckets)):
        put(buckets, bucket, 0)
    for pair in range(pair_count):
        left, right = get(group, get(first, pair)), get(group, get(second, pair))
        lower, higher = min(left, right), max(left, right)
        put(packed_groups, pair, lower << 32 | higher)
        # Each count goes one bucket further on, so that the running sums are the buckets' starts.
        put(buckets, 2 * lower + 3, get(buckets, 2 * lower + 3) + 1)
        put(buckets, 2 * higher + 2, get(buckets, 2 * higher + 2) + 1)
    for bucket in range(2, 2 * group_count):
        put(buckets, bucket, get(buckets, bucket) + get(buckets, bucket - 2))
    for pair in range(pair_count):
        bucket = 2 * (get(packed_groups, pair) & LOW_HALF)
        put(by_higher, get(buckets, bucket), pair)
        put(buckets, bucket, get(buckets, bucket) + 1)
    for rank in range(pair_count):
        pair = get(by_higher, rank)
        bucket = 2 * (get(packed_groups, pair) >> 32) + 1
        put(order, get(buckets, bucket), pair)
        put(buckets, bucket, get(buckets, bucket) + 1)

    # Equal pairs are now adjacent. Each is written, but only a new one is counted.
    new_count = 0
    previous = -1
    for rank in range(pair_count):
        pair = get(order, rank)
        groups = get(packed_groups, pair)
        is_between_groups = (groups >> 32) != (groups & LOW_HALF)
        put(new_pairs, new_count, groups)
        new_count += is_between_groups & (groups != previous)
        previous = groups
        put(new_index, pair, new_count * is_between_groups - 1)  # This is -1 within a group.
    return new_count


@kernel
def accumulate_by_group(group: Array, rows: Array, group_count: int, sums: Array) -> None:
    """Sum the entries of each row by their group, into ``sums[:len(rows), :group_count]``.

    Entries of a negative group are added to the very last element of `sums`, which must be spare.
    """
    for row in range(len(rows)):
        row_start, sums_start = row * rows.shape[1], row * sums.shape[1]
        for column in range(group_count):
            sums[row, column] = 0
        for entry in range(len(group)):
            column = get(group, entry)
            target = sums_start + column if column >= 0 else sums.size - 1
            add_at(sums, target, rows, row_start + entry)


def _sum_by_group(group: Ints, rows: Floats, group_count: int) -> Floats:
    """Sum the entries of each row by their group, and leave out those of a negative group."""
    # The extra row provides the spare element that collects the negative groups.
    sums = np.empty((len(rows) + 1, group_count or 1))
    accumulate_by_group(group, np.ascontiguousarray(rows), group_count, sums)
    return sums[:-1, :group_count]


def _contract(graph: RegionGraph, group: Ints, group_count: int) -> RegionGraph:
    order, new_pairs, new_index = np.empty((3, graph.first.size), np.int64)
    buckets = np.empty(2 * group_count + 2, np.int64)
    pair_count = contract_pairs(
        graph.first, graph.second, group, buckets, order, new_pairs, new_index
    )
    new_pairs = new_pairs[:pair_count]
    return RegionGraph(
        _sum_by_group(group, graph.region_sums, group_count),
        new_pairs >> 32,
        new_pairs & LOW_HALF,
        _sum_by_group(new_index, graph.border_sums, pair_count),
    )


COMPILED_ROUND_FUNCTIONS = RoundFunctions(_choose_merges, _contract)
