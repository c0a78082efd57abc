"""Enforcing a minimum region size while keeping the count, in any number of dimensions.

The method is merge and split, on a region adjacency graph. Each undersized region is merged into
its most similar neighbour. That frees its label, which goes to a part cut from one of the largest
regions. A cut adds a boundary and removes none, so only the undersized regions' boundaries are
lost. If the regions are too small to be cut that often, more of them are merged first, to make
room.

A *group* is a set of the original regions that have been merged, and an array named `group` holds
the group of each region. To *cut* a group is to divide it into connected parts of nearly equal
size, by recursive bisection across its longest axis. Its *capacity* is the most parts that it may
be cut into: at first its size divided by the minimum size, and less after a cut has failed. An
*island* is a connected component of the mask. One that is below the minimum size is left as it is.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats, Ints, Labels
from seedscv._core.components import graph_components
from seedscv._merging.agglomeration import agglomerate
from seedscv._merging.cutting import cut_into
from seedscv._merging.graph import RegionGraph
from seedscv._merging.pixel_graph import FIRST_CHANNEL_ROW, graph_of_components
from seedscv._prepare.scanning import slabs

# Inside this module, row 0 of a graph's region sums is the size, and these rows follow it.
_ACCEPTED_SIZE_ROW = 1
"""The number of a region's pixels that count toward the minimum size. It is 0 for a *rejected*
region, which is one that the caller wants replaced whatever its size."""

_FIRST_COLOUR_ROW = 2
"""The first of the rows that sum the channels."""

_MIN_COLOUR_DISTANCE = 2
"""In grey levels. It is added to each distance, so that border length decides between near ties."""
_NO_GAIN_PENALTY = 8
"""The factor on the cost of a merge whose result holds no more parts of the minimum size than the
two regions did apart. Higher needs fewer merges, but pays less attention to colour."""
_RETRY_MERGE_DIVISOR = 16
"""If no cuts restore the count, at least 1 / this of the regions are merged before the next search.
A larger divisor loses fewer boundaries, but needs more searches."""

_RETRY_CUT_DIVISOR = 16
"""If a region cannot be cut into n parts, it is next asked for at most ``n - 1 - n // this`` parts.
A larger divisor gets more parts out of each region, but needs more attempts."""
_LOWERED_COUNT_SHARE = 0.9
"""A count that does not fit is multiplied by this for the next attempt. A higher share ends nearer
to the requested count, but needs more attempts."""
_BISECTION_STEPS = 50
"""Enough to find a size to the precision of float64."""


class MinSizeError(ValueError):
    """The requested number of labels cannot all have `min_size` pixels."""


def check_min_size_fits(min_size: int | None, count: int, area: int, unit: str = "pixels") -> None:
    """Refuse a `min_size` above the mean size, unless a single label covers the whole area."""
    if not min_size:
        return
    max_count = max(area // min_size, 1)
    if count > max_count:
        raise MinSizeError(
            f"min_size={min_size} does not fit {count:,} labels into {area:,} {unit}. Use a "
            f"min_size of at most {area // count}, or ask for {max_count:,} or fewer."
        )


def lowered_count(count: int) -> int:
    """Return the count to try next, for a caller that may lower it after a `MinSizeError`."""
    return min(int(count * _LOWERED_COUNT_SHARE), count - 1)


def group_small_regions(graph: RegionGraph, min_size: int) -> Ints:
    """Merge each region under `min_size` into a neighbour, and return the group of each region.

    The graph's region sums are the size, followed by the sums of any channels.
    """
    _, group = _absorb_undersized(_with_accepted_sizes(graph, graph.sizes), min_size)
    return group


def with_min_size(labels: Labels, colours: Bytes, min_size: int | None) -> Labels:
    """Enforce `min_size` in place on the connected labels of an image, and return them."""
    if not min_size:
        return labels
    graph, runs = graph_of_components(labels, colours)
    sizes_and_colours = np.vstack([graph.sizes, graph.region_sums[FIRST_CHANNEL_ROW:]])
    graph = replace(graph, region_sums=sizes_and_colours)
    # Components are numbered in row-major order, and the enforcer needs them numbered by label.
    graph = graph.contracted(runs.region_values(labels, graph.count), graph.count)
    SizeEnforcer(labels, 0, min_size, np.ones(2)).enforce(graph)
    return labels


class _Cut(NamedTuple):
    """A group of regions, cut into parts within its bounding box. The rest of the box has 0."""

    box: tuple[slice, ...]
    parts: Labels
    part_count: int


@dataclass(frozen=True)
class SizeEnforcer:
    """Replaces regions of a label map in place, by regions of at least `min_size` pixels.

    Its methods take the label map's graph, whose region sums are the size and then the channels.
    """

    labels: Labels
    first_label: int
    """The label of the graph's region 0. Pixels outside the mask have the label before it."""
    min_size: int
    spacing: Floats
    """The size of a pixel along each axis."""

    def enforce(self, graph: RegionGraph) -> None:
        """Replace every region under `min_size` that is not a whole mask island, or raise."""
        if not self.replace(graph, np.zeros(graph.count, bool)):
            raise MinSizeError(
                f"min_size={self.min_size} does not fit {graph.count:,} labels into the shapes of "
                "this mask. Lower min_size, or ask for fewer."
            )

    def replace(self, graph: RegionGraph, is_rejected: Bools) -> bool:
        """Replace the rejected regions and those under `min_size`, and return whether that worked.

        If it did not, the labels are unchanged.
        """
        count = graph.count
        original_sizes = graph.sizes
        graph = _with_accepted_sizes(graph, original_sizes * ~is_rejected)
        graph, group = _absorb_undersized(graph, self.min_size)
        if graph.count == count:
            return True
        cutter = _GroupCutter(self, count)
        while (cuts := cutter.restore_count(graph.sizes, group)) is None:
            if not graph.first.size:  # Each island is one group, so no more room can be made.
                return False
            shortfall = count - int(_capacities(graph.sizes, self.min_size).sum())
            merge_count = max(shortfall, graph.count // _RETRY_MERGE_DIVISOR, 1)
            target = max(graph.count - merge_count, 1)
            cost = partial(_cost_of_making_room, self.min_size)
            new_group = agglomerate(graph, target, cost).groups(target)
            graph = graph.contracted(new_group, int(new_group.max()) + 1)
            group = new_group[group]
        self._relabel(group, original_sizes, cuts)
        return True

    def _relabel(self, group: Ints, original_sizes: Floats, cuts: list[_Cut]) -> None:
        """Give each group the label of its largest member, and the new parts the freed labels."""
        labels = self.labels
        ascending = np.argsort(original_sizes, kind="stable")
        largest_member = np.empty(int(group.max()) + 1, np.int32)
        largest_member[group[ascending]] = ascending  # The last write to each group wins.
        # Pixels outside the mask have the index -1, and the appended entry keeps their label.
        table = np.append(largest_member[group], np.int32(-1)) + np.int32(self.first_label)
        for rows in slabs(labels):
            labels[rows] = table[labels[rows] - self.first_label]
        free_labels = np.delete(np.arange(group.size), largest_member) + self.first_label
        for cut in cuts:
            is_new_part = cut.parts > 0
            labels[cut.box][is_new_part] = free_labels[cut.parts[is_new_part] - 1]
            free_labels = free_labels[cut.part_count - 1 :]


class _GroupCutter:
    """Searches for cuts that bring merged groups of regions back to the original count.

    It remembers each attempt, because most groups stay the same from one search to the next.
    """

    def __init__(self, enforcer: SizeEnforcer, count: int) -> None:
        self._enforcer = enforcer
        self._count = count
        self._bounds = _label_bounds(enforcer.labels, enforcer.first_label, count)
        self._attempts: dict[tuple[bytes, int], _Cut | None] = {}

    def restore_count(self, group_sizes: Floats, group: Ints) -> list[_Cut] | None:
        """Return cuts of the largest groups that make up the count, or None if none are found.

        `group` holds the group of each original region.
        """
        capacities = _capacities(group_sizes, self._enforcer.min_size)
        members = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum())
        while capacities.sum() >= self._count:
            part_counts = _apportion(group_sizes, capacities, self._count)
            to_cut = np.flatnonzero(part_counts > 1)
            # The cuts with the smallest parts are tried first, so a hopeless search ends early.
            part_sizes = group_sizes[to_cut] / part_counts[to_cut]
            cuts = {}
            for index in to_cut[np.argsort(part_sizes, kind="stable")]:
                part_count = int(part_counts[index])
                if (cut := self._cut(members[index], part_count)) is not None:
                    cuts[index] = cut
                    continue
                capacities[index] = part_count - 1 - part_count // _RETRY_CUT_DIVISOR
                if capacities.sum() < self._count:
                    return None
            if len(cuts) == to_cut.size:
                return [cuts[index] for index in to_cut]
        return None

    def _cut(self, members: Ints, part_count: int) -> _Cut | None:
        """Cut the union of some original regions into `part_count` parts."""
        key = members.tobytes(), part_count
        if key not in self._attempts:
            enforcer = self._enforcer
            lows, highs = self._bounds[..., members]
            box = tuple(map(slice, lows.min(axis=1), highs.max(axis=1) + 1))
            is_member = np.zeros(self._count + 1, bool)  # The last entry is for the outside.
            is_member[members] = True
            region = is_member[enforcer.labels[box] - enforcer.first_label]
            parts = cut_into(part_count, region, enforcer.min_size, enforcer.spacing)
            self._attempts[key] = None if parts is None else _Cut(box, parts * region, part_count)
        return self._attempts[key]


def _label_bounds(labels: Labels, first_label: int, count: int) -> Ints:
    """Return each label's lowest and highest coordinate on each axis, shaped (2, axes, count)."""
    bounds = np.empty((2, labels.ndim, count + 1), np.int64)  # The last entry is for the outside.
    bounds[0] = labels.size
    bounds[1] = -1
    for rows in slabs(labels):
        slab = labels[rows]
        # Only the two ends of a run of equal labels in a row can set a bound. They are far fewer
        # than the pixels.
        is_run_end = np.ones(slab.shape, bool)
        middle = slab[..., 1:-1]
        is_run_end[..., 1:-1] = (middle != slab[..., 2:]) | (middle != slab[..., :-2])
        regions = slab[is_run_end] - first_label
        for axis, coordinates in enumerate(np.nonzero(is_run_end)):
            offset = rows.start if axis == 0 else 0
            np.minimum.at(bounds[0, axis], regions, coordinates + offset)
            np.maximum.at(bounds[1, axis], regions, coordinates + offset)
    return bounds[..., :count]


def _with_accepted_sizes(graph: RegionGraph, accepted_sizes: Floats) -> RegionGraph:
    sums = np.insert(graph.region_sums, _ACCEPTED_SIZE_ROW, accepted_sizes, axis=0)
    return replace(graph, region_sums=sums)


def _colour_distances(graph: RegionGraph) -> Floats:
    """Return the L1 distance between the mean colours of each pair of neighbours, plus a floor."""
    means = graph.region_sums[_FIRST_COLOUR_ROW:] / graph.sizes
    distances = abs(means[:, graph.first] - means[:, graph.second]).sum(axis=0)
    return np.asarray(distances + _MIN_COLOUR_DISTANCE)


def _absorb_undersized(graph: RegionGraph, min_size: int) -> tuple[RegionGraph, Ints]:
    """Merge undersized regions into their best neighbours, until none of them has a neighbour.

    The best neighbour has a similar colour and a long shared border. Return the contracted graph,
    and the group in it of each original region.
    """
    group: Ints = np.arange(graph.count)
    while True:
        sources, targets = graph.directed_pairs()
        candidates = np.flatnonzero(graph.region_sums[_ACCEPTED_SIZE_ROW].take(sources) < min_size)
        if not candidates.size:
            return graph, group
        # A longer border lowers the cost. Each pair is listed once in each direction.
        costs = np.tile(_colour_distances(graph) / np.sqrt(graph.border_sizes), 2)
        candidates = candidates[np.argsort(costs[candidates], kind="stable")]
        # np.unique gives the first occurrence of each source, which is now its cheapest pair.
        _, cheapest_for_source = np.unique(sources[candidates], return_index=True)
        best = candidates[cheapest_for_source]
        new_group, count = graph_components(graph.count, sources[best], targets[best])
        graph = graph.contracted(new_group, count)
        group = new_group[group]


def _capacities(sizes: Floats, min_size: int) -> Ints:
    """Return the largest number of parts of `min_size` that each size allows, and at least 1."""
    return np.maximum(sizes // min_size, 1).astype(np.intp)


def _cost_of_making_room(min_size: int, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
    """A merge cost that prefers small, similar pairs whose spare pixels add up to another part."""
    smaller_sizes, larger_sizes = graph.sizes[smaller], graph.sizes[larger]
    gains_a_part = smaller_sizes % min_size + larger_sizes % min_size >= min_size
    penalties = np.where(gains_a_part, 1, _NO_GAIN_PENALTY)
    return np.asarray(_colour_distances(graph) * (smaller_sizes + larger_sizes) * penalties)


def _apportion(sizes: Floats, capacities: Ints, count: int) -> Ints:
    """Share `count` parts among groups, within their capacities, keeping the largest part small."""

    def part_counts(max_part_size: float) -> Floats:
        return np.asarray(np.minimum(np.ceil(sizes / max_part_size), capacities))

    # Bisect for the lowest limit on a part's size that needs no more than `count` parts.
    too_small, large_enough = 0.0, float(sizes.max())
    for _ in range(_BISECTION_STEPS):
        middle = (too_small + large_enough) / 2
        if part_counts(middle).sum() > count:
            too_small = middle
        else:
            large_enough = middle
    counts: Ints = part_counts(large_enough).astype(np.intp)
    # Ties can leave some parts over. They go to the groups that have spare capacity and whose
    # parts are the largest.
    by_part_size = np.argsort(-sizes / counts * (counts < capacities), kind="stable")
    counts[by_part_size[: count - counts.sum()]] += 1
    return counts
