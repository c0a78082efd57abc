"""Doing away with unfit regions at the same count, in any number of dimensions.

Each joins its most alike neighbour, and its label goes to a part of one of the largest regions. A
cut crosses no boundary that was found, so only the unfit regions' own are lost.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats, Ints, Labels
from seedscv._core.components import graph_components
from seedscv._merging.agglomeration import agglomerate
from seedscv._merging.cutting import cut_into
from seedscv._merging.graph import RegionGraph
from seedscv._merging.pixel_graph import CHANNELS, graph_of_components
from seedscv._prepare.scanning import slabs

_FITNESS, _VALUES = 1, 2
"""The rows of a graph here: the size, the pixels that count toward `least`, and the channels."""
_ALIKE = 2
"""Neighbours within about so many levels are told apart by the length of their borders."""
_NO_GAIN = 8
"""How much dearer a merge is if it makes no room for another label."""
_FEWEST_MERGED = 16
"""Where room is short, at least one in so many regions is merged before the next try."""


class MinSizeError(ValueError):
    """So many labels cannot all have `min_size` pixels."""


def check_min_size_fits(min_size: int | None, count: int, area: int, unit: str = "pixels") -> None:
    """Refuse a `min_size` above the mean size. One label is a whole island, of any size."""
    if min_size and count > (room := max(area // min_size, 1)):
        raise MinSizeError(
            f"min_size={min_size} does not fit {count:,} labels into {area:,} {unit}. Use a "
            f"min_size of at most {area // count}, or ask for {room:,} or fewer."
        )


def lowered_count(count: int) -> int:
    """The count to try next when `min_size` did not fit this one."""
    return min(int(count * 0.9), count - 1)


def group_small_regions(graph: RegionGraph, min_size: int) -> Ints:
    """Merge each region under `min_size` into a neighbour, and return the group of each region."""
    sums = np.insert(graph.regions, _FITNESS, graph.sizes, 0)
    return _absorbed(RegionGraph(sums, graph.first, graph.second, graph.borders), min_size)[1]


def with_min_size(labels: Labels, colours: Bytes, min_size: int | None) -> Labels:
    """The connected labels of an image, changed in place so that none is under `min_size`."""
    if not min_size:
        return labels
    graph, painter = graph_of_components(labels, colours)
    sums = np.vstack([graph.sizes, graph.regions[CHANNELS:]])
    graph = RegionGraph(sums, graph.first, graph.second, graph.borders)
    graph = graph.grouped(painter.read(labels, graph.count), graph.count)
    SizeEnforcer(labels, 0, min_size, np.ones(2)).enforce(graph)
    return labels


@dataclass(frozen=True)
class SizeEnforcer:
    """Changes `labels`, which run from `first`, in place. It makes none under `least` pixels.

    Its graphs hold each label's size, and then the sums of its channels.
    """

    labels: Labels
    first: int
    least: int
    spacing: Floats

    def enforce(self, graph: RegionGraph) -> None:
        """Replace all labels under `least` but whole islands, or raise."""
        if not self.replace(graph, np.zeros(graph.count, bool)):
            raise MinSizeError(
                f"min_size={self.least} does not fit {graph.count:,} labels into the shapes of "
                "this mask. Lower min_size, or ask for fewer."
            )

    def replace(self, graph: RegionGraph, is_unfit: Bools) -> bool:
        """Replace these, and those under `least`. If they do not fit, change nothing."""
        count, sums = graph.count, np.insert(graph.regions, _FITNESS, graph.sizes * ~is_unfit, 0)
        graph, group = _absorbed(
            RegionGraph(sums, graph.first, graph.second, graph.borders), self.least
        )
        if graph.count == count:
            return True
        extents = self._extents(count)
        tried: dict[tuple[bytes, int], _Cut | None] = {}
        while (cuts := self._cuts(graph, group, extents, tried)) is None:
            if not graph.first.size:
                return False
            short = count - int(_room(graph.sizes, self.least).sum())
            left = max(graph.count - max(short, graph.count // _FEWEST_MERGED, 1), 1)
            owners = agglomerate(graph, left, partial(_making_room, self.least)).owners(left)
            graph, group = graph.grouped(owners, int(owners.max()) + 1), owners[group]
        self._paint(group, sums[0], cuts)
        return True

    def _extents(self, count: int) -> Ints:
        """The first and the last place of each label along each axis, (2, axes, count)."""
        labels = self.labels
        extents = np.full((2, labels.ndim, count + 1), [[[labels.size]], [[-1]]])
        for rows in slabs(labels):
            slab = labels[rows]
            is_end = np.ones(slab.shape, bool)  # of a run
            is_end[..., 1:-1] = (slab[..., 1:-1] != slab[..., 2:]) | (
                slab[..., 1:-1] != slab[..., :-2]
            )
            owners = slab[is_end] - self.first
            for axis, places in enumerate(np.nonzero(is_end)):
                np.minimum.at(extents[0, axis], owners, places + rows.start * (axis == 0))
                np.maximum.at(extents[1, axis], owners, places + rows.start * (axis == 0))
        return extents[..., :count]

    def _cuts(
        self,
        graph: RegionGraph,
        group: Ints,
        extents: Ints,
        tried: dict[tuple[bytes, int], "_Cut | None"],
    ) -> list["_Cut"] | None:
        """Cuts of the largest groups that make up the count; None if they lack the room."""
        room = _room(graph.sizes, self.least)
        members = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum())
        owner = np.append(group, -1)
        while room.sum() >= group.size:
            shares = _shares(graph.sizes, room, group.size)
            wanted = np.flatnonzero(shares > 1)
            cuts = {}
            for one in wanted[np.argsort(graph.sizes[wanted] / shares[wanted], kind="stable")]:
                share = int(shares[one])
                key = members[one].tobytes(), share
                if key not in tried:
                    lows, highs = extents[..., members[one]]
                    box = tuple(map(slice, lows.min(axis=1), highs.max(axis=1) + 1))
                    region = owner[self.labels[box] - self.first] == one
                    parts = cut_into(share, region, self.least, self.spacing)
                    tried[key] = None if parts is None else _Cut(box, parts * region, share)
                if (cut := tried[key]) is not None:
                    cuts[one] = cut
                    continue
                room[one] = share - 1 - share // _FEWEST_MERGED
                if room.sum() < group.size:
                    return None
            if len(cuts) == wanted.size:
                return [cuts[one] for one in wanted]
        return None

    def _paint(self, group: Ints, sizes: Floats, cuts: list["_Cut"]) -> None:
        """Each group keeps the label of its largest member. The others go to the new parts."""
        labels, by_size = self.labels, np.argsort(sizes, kind="stable")
        kept = np.empty(int(group.max()) + 1, np.int32)
        kept[group[by_size]] = by_size
        names = np.append(kept[group], np.int32(-1)) + np.int32(self.first)
        for rows in slabs(labels):
            labels[rows] = names[labels[rows] - self.first]
        free = np.delete(np.arange(group.size), kept) + self.first
        for box, parts, count in cuts:
            is_new = parts > 0
            labels[box][is_new], free = free[parts[is_new] - 1], free[count - 1 :]


class _Cut(NamedTuple):
    """The parts of a group in its box. 0 is the first of them, and all else."""

    box: tuple[slice, ...]
    parts: Labels
    share: int


def _gaps(graph: RegionGraph) -> Floats:
    means = graph.regions[_VALUES:] / graph.sizes
    return np.asarray(abs(means[:, graph.first] - means[:, graph.second]).sum(axis=0) + _ALIKE)


def _absorbed(graph: RegionGraph, least: int) -> tuple[RegionGraph, Ints]:
    """The graph once no unfit region touches another, and the group of each that there was."""
    group: Ints = np.arange(graph.count)
    while True:
        one, other = graph.both_ways()
        offers = np.flatnonzero(graph.regions[_FITNESS].take(one) < least)
        if not offers.size:
            return graph, group
        costs = np.tile(_gaps(graph) / np.sqrt(graph.borders[0]), 2)
        offers = offers[np.argsort(costs[offers], kind="stable")]
        best = offers[np.unique(one[offers], return_index=True)[1]]
        owners, count = graph_components(graph.count, one[best], other[best])
        graph, group = graph.grouped(owners, count), owners[group]


def _room(sizes: Floats, least: int) -> Ints:
    return np.maximum(sizes // least, 1).astype(np.intp)


def _making_room(least: int, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
    one, other = graph.sizes[smaller], graph.sizes[larger]
    gains = one % least + other % least >= least
    return np.asarray(_gaps(graph) * (one + other) * np.where(gains, 1, _NO_GAIN))


def _shares(sizes: Floats, room: Ints, count: int) -> Ints:
    """The labels of each group, within its room. One more goes where the parts are largest."""
    low, high = 0.0, float(sizes.max())
    for _ in range(50):  # the size that no part is to pass
        middle = (low + high) / 2
        is_too_fine = np.minimum(np.ceil(sizes / middle), room).sum() > count
        low, high = (middle, high) if is_too_fine else (low, middle)
    shares: Ints = np.minimum(np.ceil(sizes / high), room).astype(np.intp)
    next_in_line = np.argsort(-sizes / shares * (shares < room), kind="stable")
    shares[next_in_line[: count - shares.sum()]] += 1
    return shares
