"""A whole greedy agglomeration under `UniformSizeCost`, in one compiled call.

Each round computes the cost of every pair of adjacent regions, merges a greedy matching of the
cheapest pairs, and contracts the region adjacency graph. With sizes in units of the final mean
size, the cost is

    smaller size × (risk + size_penalty × (merged size / PENALISED_SIZE)⁴).

The *risk* is the share of the smaller region that a small neural network expects the merge to
mislabel. *Specks*, which are regions far below the mean size, are merged first, unless all their
merges are so risky that they count as objects.

Pair i joins the regions ``first[i]`` and ``second[i]``. `region_sums` has a column for each region.
Its rows are the size, and the sums of three features of texture and contrast, of the squared
lightness, and of each colour channel. `border_sums` has a column for each pair, with the border's
length and the features summed along it. ``get(a, i)`` is ``a.flat[i]``, and ``put(a, i, v)`` is
``a.flat[i] = v``.

The merges are exactly those of the numpy version, `seedscv._merging.agglomeration.agglomerate`, so
each float32 step must stay in the same order as in `seedscv._merging.costs`. One call saves
Python's overhead in every round, and never takes the GIL.
"""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.vectors import SIMD_WIDTH, get, put
from seedscv._merging.agglomeration import MergeSequence
from seedscv._merging.compiled.agglomeration import (
    LOW_HALF,
    RADIX_BUCKETS,
    accumulate_by_group,
    contract_pairs,
    match_greedily,
    radix_sort,
)
from seedscv._merging.compiled.score import NetworkArrays, network_arrays, score_pairs
from seedscv._merging.costs import (
    PENALISED_SIZE,
    SPECK_DISCOUNT,
    SPECK_SHARE,
    UniformSizeCost,
)
from seedscv._merging.graph import RegionGraph
from seedscv._merging.pixel_graph import FIRST_CHANNEL_ROW, SQUARES_ROW
from seedscv._merging.score import LOG_OF_ONE, LOG_SHIFT, MAX_LOG_ODDS

# While costs are computed, a region's flag is 0 or one of these. `match_greedily` then reuses the
# array of flags as its working space.
_IS_SPECK = 1
_MUST_MERGE = 2


class _GraphArrays(NamedTuple):
    """A `RegionGraph` that is contracted in place.

    The sums are double-buffered, as (2, rows, columns). A round reads one half and writes the
    other.
    """

    region_sums: Array
    border_sums: Array
    first: Array
    second: Array


class _MergeTarget(NamedTuple):
    """The number of regions to reach, the share that a round may remove, and the cost's terms."""

    region_count: int
    merge_rate: float
    mean_size: float
    min_object_size: float
    min_object_risk: float
    count_for_specks: int
    size_penalty: float


class _RoundArrays(NamedTuple):
    """The working space of a round. The first round fills it, and later rounds use only a part."""

    statistics: Array  # (rows, regions), as `seedscv._merging.score.region_statistics` gives them.
    smaller: Array  # This and the next five have an entry for each pair.
    larger: Array
    costs: Array
    risks: Array
    order: Array
    scratch: Array
    buckets: Array  # The counts of the radix sort and of the counting sorts.
    flags: Array  # A byte for each region.


def merge_to_uniform_sizes(
    graph: RegionGraph, cost: UniformSizeCost, merge_rate: float
) -> MergeSequence:
    """Merge down to the cost's count. The cost must not use an edge map."""
    count, pair_count = graph.count, graph.first.size
    # The network's kernel reads and writes whole vectors of pairs, so these arrays are padded.
    smaller, larger, order, scratch = np.zeros((4, pair_count + SIMD_WIDTH), np.int64)
    costs, risks = np.empty((2, pair_count + SIMD_WIDTH), np.float32)
    statistics = np.empty(graph.region_sums.shape, np.float32)
    buckets = np.empty(max(2 * count + 2, RADIX_BUCKETS), np.int64)
    flags = np.empty(count, np.uint8)
    # `_merge_rounds` names these four rows. The first starts as each region's own number.
    index_lists = np.empty((4, max(count, pair_count)), np.int64)
    index_lists[0, :count] = np.arange(count)
    merged_smaller, merged_larger = np.empty((2, count), np.int64)
    merge_costs = np.empty(count, np.float32)

    risk = cost.risk
    merge_count = _merge_rounds(
        _GraphArrays(
            _double_buffered(graph.region_sums),
            _double_buffered(graph.border_sums),
            graph.first.copy(),
            graph.second.copy(),
        ),
        _MergeTarget(
            cost.count,
            merge_rate,
            float(cost.mean_size),
            float(cost.min_object_size),
            cost.min_object_risk,
            cost.count_for_specks,
            cost.size_penalty,
        ),
        network_arrays(risk.channel_weights, risk.halvings, risk.network),
        _RoundArrays(statistics, smaller, larger, costs, risks, order, scratch, buckets, flags),
        index_lists,
        merged_smaller,
        merged_larger,
        merge_costs,
    )
    made = slice(merge_count)
    return MergeSequence(count, merged_smaller[made], merged_larger[made], merge_costs[made])


def _double_buffered(sums: Array) -> Array:
    """Copy the sums into the first of two halves, each of which is padded for whole vectors."""
    halves = np.empty((2, len(sums), sums.shape[1] + SIMD_WIDTH))
    halves[0, :, :-SIMD_WIDTH] = sums
    return halves


@kernel
def _merge_rounds(
    graph: _GraphArrays,
    target: _MergeTarget,
    network: NetworkArrays,
    arrays: _RoundArrays,
    index_lists: Array,
    merged_smaller: Array,
    merged_larger: Array,
    merge_costs: Array,
) -> int:
    """Run all the rounds, write the merges into the last three arrays, and return their number."""
    region_sums, border_sums, first, second = graph
    target_count, merge_rate, mean_size = target.region_count, target.merge_rate, target.mean_size
    _, smaller, larger, costs, _, order, scratch, buckets, flags = arrays
    initial_number = index_lists[0]  # The number that each region had in the initial graph.
    survivors = index_lists[1]  # The regions that the current round does not absorb.
    group = index_lists[2]  # Each region's number after the current round.
    new_pair_index = index_lists[3]  # Each pair's index after the round, or -1 if it has merged.
    count = len(flags)
    pair_count = len(first)
    merges_made = 0
    half = 0  # The half of the sums that holds the current graph.
    while count > target_count and pair_count:
        # Compute the cost of each pair.
        sizes = region_sums[half, 0, :count]  # Row 0 of the sums is the size.
        for pair in range(pair_count):
            left, right = get(first, pair), get(second, pair)
            put(smaller, pair, left if sizes[left] <= sizes[right] else right)
            put(larger, pair, left + right - get(smaller, pair))  # The other region of the two.
        _compute_costs(
            region_sums[half], border_sums[half], count, pair_count, target, network, arrays
        )
        # Flag the specks, but only once few enough regions are left. True is stored as _IS_SPECK.
        has_specks = False
        for region in range(count if count <= target.count_for_specks else 0):
            flags[region] = np.float32(sizes[region] / mean_size) < np.float32(SPECK_SHARE)
            has_specks |= flags[region] == _IS_SPECK
        if has_specks:
            _discount_specks(sizes, pair_count, target, arrays)

        # Choose the merges, and record them.
        max_merges = min(count - target_count, ceil(count * merge_rate))
        radix_sort(costs[:pair_count].view(np.int32), buckets, order, scratch)
        merge_count = match_greedily(
            sizes, smaller, larger, costs, max_merges, order[:pair_count], flags, survivors, group
        )
        for merge in range(merge_count):
            pair = get(order, merge)
            put(merged_smaller, merges_made + merge, get(initial_number, get(smaller, pair)))
            put(merged_larger, merges_made + merge, get(initial_number, get(larger, pair)))
            merge_costs[merges_made + merge] = costs[pair]
        merges_made += merge_count

        # Contract the graph.
        new_count = count - merge_count
        for region in range(new_count):
            put(initial_number, region, get(initial_number, get(survivors, region)))
        new_pair_count = contract_pairs(
            first[:pair_count],
            second[:pair_count],
            group,
            buckets[: 2 * new_count + 2],
            order,
            scratch,
            new_pair_index,
        )
        accumulate_by_group(group[:count], region_sums[half], new_count, region_sums[1 - half])
        accumulate_by_group(
            new_pair_index[:pair_count], border_sums[half], new_pair_count, border_sums[1 - half]
        )
        # `contract_pairs` has left each new pair in `scratch`, packed as first << 32 | second.
        for pair in range(new_pair_count):
            put(first, pair, get(scratch, pair) >> 32)
            put(second, pair, get(scratch, pair) & LOW_HALF)
        count = new_count
        pair_count = new_pair_count
        half = 1 - half
    return merges_made


@inlined
def _compute_costs(
    region_sums: Array,
    border_sums: Array,
    count: int,
    pair_count: int,
    target: _MergeTarget,
    network: NetworkArrays,
    arrays: _RoundArrays,
) -> None:
    """Fill the costs and risks as `UniformSizeCost` does, but without the discount for specks."""
    mean_size, size_penalty = target.mean_size, np.float32(target.size_penalty)
    statistics, costs = arrays.statistics, arrays.costs
    smaller, larger = arrays.smaller, arrays.larger
    # Turn each region's sums into means. Two rows differ: SQUARES_ROW becomes the standard
    # deviation of the lightness, and row 0 the size at the resolution of the features.
    for region in range(count):
        size = region_sums[0, region]
        for row in range(len(region_sums)):
            statistics[row, region] = region_sums[row, region] / size
        lightness = region_sums[FIRST_CHANNEL_ROW, region] / size
        variance = region_sums[SQUARES_ROW, region] / size - lightness * lightness
        statistics[SQUARES_ROW, region] = sqrt(max(variance, 0.0))
        statistics[0, region] = size * network.length_scale * network.length_scale

    # The log-odds are written where the costs will be.
    score_pairs(statistics, border_sums, smaller[:pair_count], larger, network, costs)
    for pair in range(pair_count):
        # The next four lines are `seedscv._merging.score.sigmoid`. They approximate a power of two
        # by writing the log-odds into the exponent and the top of the mantissa of a float32.
        log_odds = min(max(costs[pair], np.float32(-MAX_LOG_ODDS)), np.float32(MAX_LOG_ODDS))
        bits = (log_odds + np.float32(LOG_OF_ONE)) * np.float32(1 << LOG_SHIFT)
        odds = np.int32(bits).view(np.float32)
        risk = odds / (odds + np.float32(1))
        arrays.risks[pair] = risk

        smaller_size = np.float32(region_sums[0, get(smaller, pair)] / mean_size)
        larger_size = np.float32(region_sums[0, get(larger, pair)] / mean_size)
        ratio = (smaller_size + larger_size) / np.float32(PENALISED_SIZE)
        squared = ratio * ratio
        costs[pair] = smaller_size * (risk + size_penalty * (squared * squared))


@inlined
def _discount_specks(
    sizes: Array, pair_count: int, target: _MergeTarget, arrays: _RoundArrays
) -> None:
    """Lower the costs of the regions that are flagged as specks, unless they are objects."""
    smaller, costs, flags = arrays.smaller, arrays.costs, arrays.flags
    for pair in range(pair_count):
        is_safe = arrays.risks[pair] < np.float32(target.min_object_risk)
        if flags[smaller[pair]] and (is_safe or sizes[smaller[pair]] < target.min_object_size):
            flags[smaller[pair]] = _MUST_MERGE
    for pair in range(pair_count):
        if flags[smaller[pair]] == _MUST_MERGE:
            costs[pair] *= np.float32(SPECK_DISCOUNT)
