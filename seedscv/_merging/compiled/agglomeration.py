"""The steps of `seedscv._merging.agglomeration`, compiled. The merges are the same."""

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import add_at, get, put
from seedscv._merging.agglomeration import (
    CANDIDATES,
    DEARER,
    FREE,
    GONE,
    GROWN,
    TINY,
    Round,
    RoundFunctions,
)
from seedscv._merging.graph import RegionGraph

_BYTE, LOW_HALF = 256, 2**32 - 1
SORT_COUNTS = 4 * _BYTE


@kernel
def sort_words(keys: Array, ends: Array, order: Array, spare: Array) -> None:
    """A stable sort of words, byte by byte. Each key travels with its place as one number."""
    for slot in range(SORT_COUNTS):
        put(ends, slot, 0)
    for place in range(len(keys)):
        put(order, place, np.int64(get(keys, place)) << 32 | place)
        for byte in range(4):
            slot = byte * _BYTE + (get(keys, place) >> 8 * byte & 255)
            put(ends, slot, get(ends, slot) + 1)
    for byte in range(4):
        start = 0
        for slot in range(byte * _BYTE, byte * _BYTE + _BYTE):
            start += get(ends, slot)
            put(ends, slot, start - get(ends, slot))
        for place in range(len(keys)):
            slot = byte * _BYTE + (get(order, place) >> 32 + 8 * byte & 255)
            put(spare, get(ends, slot), get(order, place))
            put(ends, slot, get(ends, slot) + 1)
        order, spare = spare, order


@kernel
def choose(
    sizes: Array,
    smaller: Array,
    larger: Array,
    costs: Array,
    wanted: int,
    order: Array,
    states: Array,
    kept: Array,
    group: Array,
) -> int:
    """Move the pairs that merge to the head of their order, and return how many they are."""
    limit = np.float32(DEARER) * costs[get(order, min(wanted, len(order)) - 1) & LOW_HALF]
    found = 0
    for region in range(len(sizes)):
        put(states, region, FREE)
    for place in range(min(CANDIDATES * wanted, len(order))):
        pair = get(order, place) & LOW_HALF
        if found == wanted or costs[pair] > limit:
            break
        one, other = get(smaller, pair), get(larger, pair)
        state, tiny = get(states, other), sizes[one] * TINY <= sizes[other]
        if get(states, one) == FREE and state <= tiny:
            put(states, one, GONE)
            put(states, other, state if tiny else GROWN)
            put(order, found, pair)
            found += 1
    left = 0
    for region in range(len(sizes)):
        put(kept, left, region)
        put(group, region, left)
        left += get(states, region) != GONE
    # Backwards, since a region that has taken in a tiny one may join a third later.
    for place in range(found - 1, -1, -1):
        pair = get(order, place)
        put(group, get(smaller, pair), get(group, get(larger, pair)))
    return found


def _chosen(sizes: Floats, smaller: Ints, larger: Ints, costs: Floats, wanted: int) -> Round:
    (order, spare), (kept, group) = (np.empty((2, each.size), np.int64) for each in (costs, sizes))
    sort_words(costs.view(np.int32), np.empty(SORT_COUNTS, np.int64), order, spare)
    pairs = np.ascontiguousarray(sizes), smaller, larger, costs
    found = choose(*pairs, wanted, order, np.empty(sizes.size, np.uint8), kept, group)
    return order[:found], kept[: sizes.size - found], group


@kernel
def pairs_of(
    first: Array, second: Array, group: Array, ends: Array, order: Array, pairs: Array, of: Array
) -> int:
    """List the groups' pairs as the halves of a number, in order, and each old pair's or -1."""
    # Two counting sorts, whose counts take turns in `ends`.
    count, total = len(ends) // 2 - 1, len(first)
    for place in range(len(ends)):
        put(ends, place, 0)
    for pair in range(total):
        one, other = get(group, get(first, pair)), get(group, get(second, pair))
        put(of, pair, min(one, other) << 32 | max(one, other))
        low, high = 2 * min(one, other) + 3, 2 * max(one, other) + 2
        put(ends, low, get(ends, low) + 1)
        put(ends, high, get(ends, high) + 1)
    for place in range(2, 2 * count):
        put(ends, place, get(ends, place) + get(ends, place - 2))
    for pair in range(total):
        high = 2 * (get(of, pair) & LOW_HALF)
        put(pairs, get(ends, high), pair)
        put(ends, high, get(ends, high) + 1)
    for place in range(total):
        pair = get(pairs, place)
        low = 2 * (get(of, pair) >> 32) + 1
        put(order, get(ends, low), pair)
        put(ends, low, get(ends, low) + 1)
    found, last = 0, -1
    for place in range(total):
        pair = get(order, place)
        both = get(of, pair)
        is_apart = both >> 32 != both & LOW_HALF
        put(pairs, found, both)
        found, last = found + (is_apart & (both != last)), both
        put(of, pair, found * is_apart - 1)
    return found


@kernel
def add_up(group: Array, columns: Array, count: int, sums: Array) -> None:
    """Each row's total in `count` groups. Negative groups go to the last of the sums, a spare."""
    for row in range(len(columns)):
        source, target = row * columns.shape[1], row * sums.shape[1]
        for owner in range(count):
            sums[row, owner] = 0
        for place in range(len(group)):
            owner = get(group, place)
            add_at(sums, target + owner if owner >= 0 else sums.size - 1, columns, source + place)


def _sums_by(group: Ints, columns: Floats, count: int) -> Floats:
    """`graph.sums_by`, without the negative groups."""
    sums = np.empty((len(columns) + 1, count or 1))
    add_up(group, np.ascontiguousarray(columns), count, sums)
    return sums[:-1, :count]


def grouped(graph: RegionGraph, group: Ints, count: int) -> RegionGraph:
    """`RegionGraph.grouped`."""
    order, pairs, pair_of = np.empty((3, graph.first.size), np.int64)
    ends, regions = np.empty(2 * count + 2, np.int64), _sums_by(group, graph.regions, count)
    found = pairs_of(graph.first, graph.second, group, ends, order, pairs, pair_of)
    borders, pairs = _sums_by(pair_of, graph.borders, found), pairs[:found]
    return RegionGraph(regions, pairs >> 32, pairs & LOW_HALF, borders)


COMPILED_ROUND_FUNCTIONS = RoundFunctions(_chosen, grouped)
