"""The steps of `seedscv._merging.rounds` that are loops, compiled. The merges are the same."""

import numpy as np

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import add_at, get, put
from seedscv._merging.graph import Graph
from seedscv._merging.rounds import FREE, GONE, GROWN, Steps

_LOW_HALF = 2**32 - 1


@kernel
def _take_disjoint(
    smaller: Array, larger: Array, is_tiny: Array, states: Array, taken: Array
) -> int:
    found = place = 0
    while place < len(smaller) and found < len(taken):
        one, other, tiny = get(smaller, place), get(larger, place), get(is_tiny, place)
        state = get(states, other)
        if get(states, one) == FREE and state <= tiny:
            put(states, one, GONE)
            put(states, other, state if tiny else GROWN)
            put(taken, found, place)
            found += 1
        place += 1
    return found


def _disjoint(smaller: Ints, larger: Ints, is_tiny: Bools, count: int, wanted: int) -> Ints:
    states, taken = np.full(count, FREE, np.uint8), np.empty(wanted, np.int64)
    one, other = (np.ascontiguousarray(ends, np.int64) for ends in (smaller, larger))
    return taken[: _take_disjoint(one, other, is_tiny.view(np.uint8), states, taken)]


@kernel
def _pairs_of(
    first: Array, second: Array, group: Array, ends: Array, order: Array, pairs: Array, of: Array
) -> int:
    """List the groups' pairs as the halves of a number, in order, and each old pair's or -1."""
    # Two counting sorts, whose counts take turns in `ends`.
    count, total = len(ends) // 2 - 1, len(first)
    for pair in range(total):
        one, other = get(group, get(first, pair)), get(group, get(second, pair))
        put(of, pair, min(one, other) << 32 | max(one, other))
        low, high = 2 * min(one, other) + 3, 2 * max(one, other) + 2
        put(ends, low, get(ends, low) + 1)
        put(ends, high, get(ends, high) + 1)
    for place in range(2, 2 * count):
        put(ends, place, get(ends, place) + get(ends, place - 2))
    for pair in range(total):
        high = 2 * (get(of, pair) & _LOW_HALF)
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
        is_apart = both >> 32 != both & _LOW_HALF
        put(pairs, found, both)
        found, last = found + (is_apart & (both != last)), both
        put(of, pair, found * is_apart - 1)
    return found


@kernel
def _add_up(group: Array, columns: Array, count: int, sums: Array) -> None:
    for column in range(len(columns)):
        for place in range(len(group)):
            owner = get(group, place)
            target = column * count + owner if owner >= 0 else len(sums) - 1
            add_at(sums, target, columns, column * len(group) + place)


def _sums_by(group: Ints, columns: Floats, count: int) -> Floats:
    """`graph.sums_by`, without the negative groups."""
    sums = np.zeros(len(columns) * count + 1)
    _add_up(group, np.ascontiguousarray(columns), count, sums)
    return sums[:-1].reshape(len(columns), count)


def grouped(graph: Graph, group: Ints, count: int) -> Graph:
    """`Graph.grouped`."""
    order, pairs, pair_of = np.empty((3, graph.first.size), np.int64)
    ends, regions = np.zeros(2 * count + 2, np.int64), _sums_by(group, graph.regions, count)
    found = _pairs_of(graph.first, graph.second, group, ends, order, pairs, pair_of)
    borders, pairs = _sums_by(pair_of, graph.borders, found), pairs[:found]
    return Graph(regions, pairs >> 32, pairs & _LOW_HALF, borders)


STEPS = Steps(_disjoint, grouped)
