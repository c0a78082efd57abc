"""Greedy agglomeration on a region adjacency graph, in rounds.

The textbook method merges the single cheapest pair and updates a priority queue, which cannot be
vectorised. Here each round computes the costs of all pairs, picks a greedy matching among the
cheapest, and contracts the graph. A round removes up to a fixed share of the regions, so the number
of rounds grows only with the logarithm of the count.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._core.components import graph_components
from seedscv._merging.graph import RegionGraph

CostFunction = Callable[[RegionGraph, Ints, Ints], Floats]
"""Takes a graph and the smaller and the larger region of each pair, and returns each pair's cost.

Costs must not be negative. They are compared as float32.
"""

FAST_MERGE_RATE = 1 / 3
"""The share of the regions that one round may remove. A lower rate takes more rounds, and comes
closer to merging strictly the cheapest pair first."""
ACCURATE_MERGE_RATE = 1 / 5
"""The share of the regions that one round may remove, under the accurate preset."""
CANDIDATES_PER_MERGE = 3
"""The number of cheap pairs that a round considers for each merge, since many share a region."""
MAX_COST_RATIO = 2
"""A round that wants n merges makes none that costs more than this many times the n-th cheapest
pair. Otherwise, costly pairs would be merged ahead of cheap ones that must wait for the next round
because one of their regions has just merged."""
TINY_RATIO = 8
"""A region may absorb any number of neighbours in one round if it is this many times as large as
each. Otherwise, a region with many tiny neighbours would need a round for every one of them."""

# What has happened to a region in the current round. The code relies on this order.
UNTOUCHED = 0
GROWN = 1  # It has absorbed a neighbour that was not tiny.
ABSORBED = 2


@dataclass(frozen=True)
class MergeSequence:
    """The merges that were made among `count` initial regions, in order.

    Merge i joins the region ``smaller[i]`` to the region ``larger[i]``, and costs ``costs[i]``. The
    result keeps the number of the larger region, so no number appears in `smaller` twice.
    """

    count: int
    smaller: Ints
    larger: Ints
    costs: Floats

    def groups(self, group_count: int) -> Ints:
        """Return the group of each initial region, once only `group_count` groups are left.

        Groups are numbered in the order of their lowest members. If the merges end before that
        count is reached, there are more groups.
        """
        merge_count = max(self.count - group_count, 0)
        groups, _ = graph_components(
            self.count, self.smaller[:merge_count], self.larger[:merge_count]
        )
        return groups

    def followed_by(self, later: "MergeSequence") -> "MergeSequence":
        """Append merges whose initial regions are the groups that this sequence ends with."""
        survivors = np.delete(np.arange(self.count), self.smaller)
        survivor_of_group = np.empty(later.count, np.intp)
        survivor_of_group[self.groups(0)[survivors]] = survivors
        return MergeSequence(
            self.count,
            np.append(self.smaller, survivor_of_group[later.smaller]),
            np.append(self.larger, survivor_of_group[later.larger]),
            np.append(self.costs, later.costs),
        )

    def joining_merge(self, left: Ints, right: Ints) -> Ints:
        """Return the index of the merge that unites each pair of different initial regions.

        This is their lowest common ancestor in the dendrogram. Regions that are never united get
        the number of merges, which is one past the last index.
        """
        never = self.smaller.size
        absorbed_by = np.arange(self.count)
        absorbed_by[self.smaller] = self.larger
        absorbed_at = np.full(self.count, never)
        absorbed_at[self.smaller] = np.arange(never)

        result = np.full(left.size, never)
        pending = np.arange(left.size)
        while pending.size:
            # In each pair, replace the region that is absorbed first by the one that absorbs it.
            merge = np.minimum(absorbed_at[left], absorbed_at[right])
            left = np.where(absorbed_at[left] == merge, absorbed_by[left], left)
            right = np.where(absorbed_at[right] == merge, absorbed_by[right], right)
            result[pending] = merge
            is_pending = (left != right) & (merge < never)
            pending, left, right = pending[is_pending], left[is_pending], right[is_pending]
        return result


class MergeRound(NamedTuple):
    """The merges of one round."""

    pairs: Ints
    """The indices of the pairs that merge, cheapest first."""
    survivors: Ints
    """The regions that are not absorbed, in ascending order."""
    group: Ints
    """For each region, the index in `survivors` of the region that it ends up in."""


def choose_merges(
    sizes: Floats, smaller: Ints, larger: Ints, costs: Floats, max_merges: int
) -> MergeRound:
    """Choose the merges of one round, given the regions' sizes and the pairs' float32 costs."""
    candidates = _cheapest_pairs(costs, max_merges)
    smaller, larger = smaller.take(candidates), larger.take(candidates)
    is_tiny = sizes.take(smaller) * TINY_RATIO <= sizes.take(larger)
    chosen = _greedy_matching(smaller, larger, is_tiny, sizes.size, max_merges)

    absorbed = smaller.take(chosen)
    survives = np.ones(sizes.size, bool)
    survives[absorbed] = False
    root = np.arange(sizes.size)
    root[absorbed] = larger.take(chosen)
    while not survives.take(root).all():  # A tiny region joined one that then joined a third.
        root = root.take(root)
    survivor_index = survives.cumsum() - 1
    group = survivor_index.take(root)
    return MergeRound(candidates.take(chosen), np.flatnonzero(survives), group)


def _cheapest_pairs(costs: Floats, max_merges: int) -> Ints:
    """Return the indices of the pairs that a round considers, cheapest first."""
    # Floats that are not negative sort as their bits do. The index in the low half settles ties.
    keys = costs.view(np.int32).astype(np.int64) << 32 | np.arange(costs.size)
    order = np.sort(keys)[: CANDIDATES_PER_MERGE * max_merges] & 0xFFFFFFFF
    sorted_costs = costs.take(order)
    max_cost = MAX_COST_RATIO * sorted_costs[min(max_merges, order.size) - 1]
    return order[: sorted_costs.searchsorted(max_cost, "right")]


def _greedy_matching(
    smaller: Ints, larger: Ints, is_tiny: Bools, region_count: int, max_merges: int
) -> Ints:
    """Take each pair in turn if its regions are still free. Return the indices of those taken."""
    states = [UNTOUCHED] * region_count
    chosen = []
    pairs = zip(
        range(smaller.size), smaller.tolist(), larger.tolist(), is_tiny.tolist(), strict=True
    )
    for index, small, large, tiny in pairs:
        # The larger region must be UNTOUCHED, but for a tiny partner it may also have GROWN.
        # As a number, `tiny` is the highest state allowed: False is UNTOUCHED, and True is GROWN.
        if states[small] == UNTOUCHED and states[large] <= tiny:
            states[small] = ABSORBED
            if not tiny:
                states[large] = GROWN
            chosen.append(index)
            if len(chosen) == max_merges:
                break
    return np.array(chosen, np.intp)


class RoundFunctions(NamedTuple):
    """The two replaceable steps of a round.

    The compiled code has faster versions of both. Training wraps `contract` to follow the merges.
    """

    choose_merges: Callable[[Floats, Ints, Ints, Floats, int], MergeRound]
    contract: Callable[[RegionGraph, Ints, int], RegionGraph]


NUMPY_ROUND_FUNCTIONS = RoundFunctions(choose_merges, RegionGraph.contracted)


def agglomerate(
    graph: RegionGraph,
    count: int,
    cost: CostFunction,
    round_functions: RoundFunctions = NUMPY_ROUND_FUNCTIONS,
    merge_rate: float = FAST_MERGE_RATE,
) -> MergeSequence:
    """Merge the cheapest pairs until `count` regions are left, or until no two regions touch."""
    initial_count = graph.count
    # Each contraction numbers the regions anew. This keeps their numbers in the initial graph.
    initial_number = np.arange(initial_count)
    merged_smaller, merged_larger = [initial_number[:0]], [initial_number[:0]]
    merge_costs: list[Floats] = [np.zeros(0, np.float32)]
    while initial_number.size > count and graph.first.size:
        first, second, sizes = graph.first, graph.second, graph.sizes
        smaller = np.where(sizes.take(first) <= sizes.take(second), first, second)
        larger = first + second - smaller  # The other region of each pair.
        costs = cost(graph, smaller, larger).astype(np.float32, copy=False)
        max_merges = min(sizes.size - count, ceil(sizes.size * merge_rate))
        merges = round_functions.choose_merges(sizes, smaller, larger, costs, max_merges)

        merged_smaller.append(initial_number[smaller[merges.pairs]])
        merged_larger.append(initial_number[larger[merges.pairs]])
        merge_costs.append(costs[merges.pairs])
        initial_number = initial_number[merges.survivors]
        if initial_number.size > count:
            graph = round_functions.contract(graph, merges.group, initial_number.size)
    return MergeSequence(
        initial_count,
        np.concatenate(merged_smaller),
        np.concatenate(merged_larger),
        np.concatenate(merge_costs),
    )
