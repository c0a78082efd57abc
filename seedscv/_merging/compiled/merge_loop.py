"""`agglomerate` with `UniformSizeCost`, in one compiled call. The merges are the same."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.vectors import CELL_LANES, get, put
from seedscv._merging import costs as even
from seedscv._merging.agglomeration import MergeSequence
from seedscv._merging.compiled.agglomeration import (
    LOW_HALF,
    SORT_COUNTS,
    add_up,
    choose,
    pairs_of,
    sort_words,
)
from seedscv._merging.compiled.score import Scoring, estimate, scoring_of
from seedscv._merging.graph import RegionGraph
from seedscv._merging.pixel_graph import CHANNELS, SQUARES
from seedscv._merging.score import BIAS, MANTISSA, SUREST

_single = np.float32


class _Room(NamedTuple):
    """The arrays of a round, as long as the first needs. Rows keep their stride as they shorten."""

    means: Array
    smaller: Array
    larger: Array
    costs: Array
    gaps: Array
    order: Array
    spare: Array
    counts: Array
    flags: Array


@inlined
def _hurry_specks(sizes: Array, pairs: int, weights: Array, smallest: float, room: _Room) -> None:
    """`EvenCost._of_specks`, among the regions whose flag is 1."""
    means, smaller, larger, costs, gaps, order, spare, counts, flags = room
    for pair in range(pairs):
        gap = _single(0)
        for channel in range(len(weights)):
            row, weight = CHANNELS + channel, weights[channel]
            gap += abs(means[row, smaller[pair]] * weight - means[row, larger[pair]] * weight)
        gaps[pair] = gap
    sort_words(gaps[:pairs].view(np.int32), counts, order, spare)
    usual = gaps[get(order, pairs * 3 // 4) & LOW_HALF] + _single(4)
    for pair in range(pairs):
        is_plain = gaps[pair] < _single(even.STANDS_OUT) * usual
        if flags[smaller[pair]] and (is_plain or sizes[smaller[pair]] < smallest):
            flags[smaller[pair]] = 2
    for pair in range(pairs):
        if flags[smaller[pair]] == 2:
            costs[pair] *= _single(even.HURRY)


@inlined
def _price(
    regions: Array, borders: Array, count: int, pairs: int, size: float, by: Scoring, room: _Room
) -> None:
    """`EvenCost` for this mean size, but for the specks."""
    means, smaller, larger, costs = room.means, room.smaller, room.larger, room.costs
    for region in range(count):
        pixels = regions[0, region]
        for row in range(len(regions)):
            means[row, region] = regions[row, region] / pixels
        light = regions[CHANNELS, region] / pixels
        means[SQUARES, region] = sqrt(max(regions[SQUARES, region] / pixels - light * light, 0.0))
        means[0, region] = pixels * by.factors[0] * by.factors[0]
    estimate(means, borders, smaller[:pairs], larger, by, costs)
    for pair in range(pairs):
        steps = min(max(costs[pair], _single(-SUREST)), _single(SUREST)) + _single(BIAS)
        odds = np.int32(steps * _single(1 << MANTISSA)).view(_single)
        small = _single(regions[0, get(smaller, pair)] / size)
        excess = (small + _single(regions[0, get(larger, pair)] / size)) / _single(even.OVERSIZED)
        excess *= excess
        risk = odds / (odds + _single(1))
        costs[pair] = small * (risk + _single(even.EVENNESS) * (excess * excess))


@kernel
def _merge(
    graph: tuple[Array, Array, Array, Array],
    goal: tuple[int, float, float, float],
    weights: Array,
    by: Scoring,
    room: _Room,
    lists: Array,
    made: tuple[Array, Array, Array],
) -> int:
    """Returns the number of merges. Each array of sums has two halves, which take turns."""
    regions, borders, first, second = graph
    left, pace, size, smallest = goal
    _, smaller, larger, costs, _, order, spare, counts, flags = room
    names, kept, group, pair_of = lists[0], lists[1], lists[2], lists[3]
    count, pairs, done, turn = len(flags), len(first), 0, 0
    while count > left and pairs:
        sizes, has_specks = regions[turn, 0, :count], False
        for pair in range(pairs):
            one, other = get(first, pair), get(second, pair)
            put(smaller, pair, one if sizes[one] <= sizes[other] else other)
            put(larger, pair, one + other - get(smaller, pair))
        _price(regions[turn], borders[turn], count, pairs, size, by, room)
        for region in range(count if count <= even.SPECKS_FROM * left else 0):
            flags[region] = _single(sizes[region] / size) < _single(even.SPECK)
            has_specks |= flags[region] == 1
        if has_specks:
            _hurry_specks(sizes, pairs, weights, smallest, room)

        wanted = min(count - left, ceil(count * pace))
        sort_words(costs[:pairs].view(np.int32), counts, order, spare)
        found = choose(sizes, smaller, larger, costs, wanted, order[:pairs], flags, kept, group)
        for place in range(found):
            pair = get(order, place)
            put(made[0], done + place, get(names, get(smaller, pair)))
            put(made[1], done + place, get(names, get(larger, pair)))
            made[2][done + place] = costs[pair]
        groups, done = count - found, done + found
        for region in range(groups):
            put(names, region, get(names, get(kept, region)))
        ends = counts[: 2 * groups + 2]
        apart = pairs_of(first[:pairs], second[:pairs], group, ends, order, spare, pair_of)
        add_up(group[:count], regions[turn], groups, regions[1 - turn])
        add_up(pair_of[:pairs], borders[turn], apart, borders[1 - turn])
        for pair in range(apart):
            put(first, pair, get(spare, pair) >> 32)
            put(second, pair, get(spare, pair) & LOW_HALF)
        count, pairs, turn = groups, apart, 1 - turn
    return done


def _twice(sums: Array) -> Array:
    """The sums and room for as many, with spare columns for whole vectors."""
    halves = np.empty((2, len(sums), sums.shape[1] + CELL_LANES))
    halves[0, :, :-CELL_LANES] = sums
    return halves


def merge_evenly(graph: RegionGraph, cost: even.UniformSizeCost, pace: float) -> MergeSequence:
    """Merge to the cost's count, without a map of edges."""
    risk, count, pairs = cost.risk, graph.count, graph.first.size
    smaller, larger, order, spare = np.zeros((4, pairs + CELL_LANES), np.int64)
    costs, gaps = np.empty((2, pairs + CELL_LANES), np.float32)
    means, flags = np.empty(graph.regions.shape, np.float32), np.empty(count, np.uint8)
    counts = np.empty(max(2 * count + 2, SORT_COUNTS), np.int64)
    lists = np.empty((4, max(count, pairs)), np.int64)
    lists[0, :count] = np.arange(count)
    made = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.float32)
    done = _merge(
        (_twice(graph.regions), _twice(graph.borders), graph.first.copy(), graph.second.copy()),
        (cost.count, pace, float(cost.mean_size), float(cost.smallest)),
        np.array(risk.weights, np.float32),
        scoring_of(risk.weights, risk.halvings, risk.network),
        _Room(means, smaller, larger, costs, gaps, order, spare, counts, flags),
        lists,
        made,
    )
    return MergeSequence(count, made[0][:done], made[1][:done], made[2][:done])
