"""Merging a graph's regions, many pairs a round, the cheapest first.

A round takes the cheapest pairs that do not overlap, up to a set share of the regions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._core.components import graph_components
from seedscv._merging.graph import RegionGraph

Cost = Callable[[RegionGraph, Ints, Ints], Floats]
"""What it costs to merge each pair of a graph, given its smaller and its larger regions.

Costs are not negative. They are compared as float32.
"""

FREE, GROWN, GONE = range(3)
"""What has become of a region in this round."""

FAST_MERGE_RATE, ACCURATE_MERGE_RATE = 1 / 3, 1 / 5
"""The most regions that one round merges away: speed against strictly cheapest first."""
CANDIDATES = 3
"""The cheapest pairs that are looked at for each merge wanted. Many share a region."""
DEARER = 2
"""A pair does not stand in for blocked ones that are this many times cheaper. It waits."""
TINY = 8
"""A region may take in any number of neighbours this many times smaller in one round."""


@dataclass(frozen=True)
class MergeSequence:
    """The merges of `count` regions, in order. Each takes one region away.

    A merged region goes by the name of its larger part, so `smaller` holds no name twice.
    """

    count: int
    smaller: Ints
    larger: Ints
    costs: Floats

    def owners(self, left: int) -> Ints:
        """The group of each region when `left` remain, in the order of their lowest members."""
        made = max(self.count - left, 0)
        return graph_components(self.count, self.smaller[:made], self.larger[:made])[0]

    def followed_by(self, later: "MergeSequence") -> "MergeSequence":
        """These merges, and then some of the groups that they leave."""
        kept = np.delete(np.arange(self.count), self.smaller)
        name = np.empty(later.count, np.intp)
        name[self.owners(0)[kept]] = kept
        return MergeSequence(
            self.count,
            np.append(self.smaller, name[later.smaller]),
            np.append(self.larger, name[later.larger]),
            np.append(self.costs, later.costs),
        )

    def joining(self, one: Ints, other: Ints) -> Ints:
        """The merge that joins each of these pairs of regions; one past the last if none does."""
        never = self.smaller.size
        parent, lost_at = np.arange(self.count), np.full(self.count, never)
        parent[self.smaller], lost_at[self.smaller] = self.larger, np.arange(never)
        joined, apart = np.full(one.size, never), np.arange(one.size)
        while apart.size:
            step = np.minimum(lost_at[one], lost_at[other])
            one, other = (np.where(lost_at[end] == step, parent[end], end) for end in (one, other))
            joined[apart] = step
            goes_on = (one != other) & (step < never)
            apart, one, other = apart[goes_on], one[goes_on], other[goes_on]
        return joined


def _cheapest(costs: Floats, wanted: int) -> Ints:
    """The pairs worth trying for so many merges, cheapest first."""
    # Floats that are not negative sort as their bits do. The pair's number settles ties.
    keys = costs.view(np.int32).astype(np.int64) << 32 | np.arange(costs.size)
    order = np.sort(keys)[: CANDIDATES * wanted] & 0xFFFFFFFF
    ordered = costs.take(order)
    limit = DEARER * ordered[min(wanted, order.size) - 1]
    return order[: ordered.searchsorted(limit, "right")]


def _disjoint(smaller: Ints, larger: Ints, is_tiny: Bools, count: int, wanted: int) -> Ints:
    """The first `wanted` of these pairs of `count` regions that do not upset an earlier one."""
    states, taken = [FREE] * count, []
    pairs = zip(
        range(smaller.size), smaller.tolist(), larger.tolist(), is_tiny.tolist(), strict=True
    )
    for place, one, other, tiny in pairs:
        if not states[one] and states[other] <= tiny:  # a tiny one may also join one that has GROWN
            states[one], states[other] = GONE, states[other] if tiny else GROWN
            taken.append(place)
            if len(taken) == wanted:
                break
    return np.array(taken, np.intp)


Round = tuple[Ints, Ints, Ints]
"""The pairs that merge, cheapest first; the regions that stay; and which of those each joins."""


def _chosen(sizes: Floats, smaller: Ints, larger: Ints, costs: Floats, wanted: int) -> Round:
    tried = _cheapest(costs, wanted)
    smaller, larger = smaller.take(tried), larger.take(tried)
    is_tiny = sizes.take(smaller) * TINY <= sizes.take(larger)
    taken = _disjoint(smaller, larger, is_tiny, sizes.size, wanted)
    stays, root, gone = np.ones(sizes.size, bool), np.arange(sizes.size), smaller.take(taken)
    stays[gone], root[gone] = False, larger.take(taken)
    while not stays.take(root).all():  # a tiny region joined one that then joined a third
        root = root.take(root)
    return tried.take(taken), np.flatnonzero(stays), (stays.cumsum() - 1).take(root)


class RoundFunctions(NamedTuple):
    """The two steps of a round. Compiled code takes them faster, and a fit follows the second."""

    chosen: Callable[[Floats, Ints, Ints, Floats, int], Round] = _chosen
    grouped: Callable[[RegionGraph, Ints, int], RegionGraph] = RegionGraph.grouped


def agglomerate(
    graph: RegionGraph,
    count: int,
    cost: Cost,
    steps: RoundFunctions | None = None,
    pace: float = FAST_MERGE_RATE,
) -> MergeSequence:
    """Merge until `count` regions are left, or no two touch."""
    steps, at_first = steps or RoundFunctions(), graph.count
    names = np.arange(at_first)
    made: list[tuple[Ints, Ints, Floats]] = [(names[:0], names[:0], np.zeros(0, np.float32))]
    while names.size > count and graph.first.size:
        first, second, sizes = graph.first, graph.second, graph.sizes
        smaller = np.where(sizes.take(first) <= sizes.take(second), first, second)
        larger = first + second - smaller
        costs = cost(graph, smaller, larger).astype(np.float32, copy=False)
        wanted = min(names.size - count, ceil(names.size * pace))
        taken, kept, group = steps.chosen(sizes, smaller, larger, costs, wanted)
        made.append((names[smaller[taken]], names[larger[taken]], costs[taken]))
        names = names[kept]
        if names.size > count:
            graph = steps.grouped(graph, group, names.size)
    return MergeSequence(at_first, *map(np.concatenate, zip(*made, strict=True)))
