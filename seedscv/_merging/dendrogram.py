"""All the merges from fine superpixels to one, and the label maps and contours that they give."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Labels
from seedscv._core.borders import neighbours_along
from seedscv._core.components import find_runs
from seedscv._merging.agglomeration import MergeSequence, agglomerate
from seedscv._merging.costs import TreeCost
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv._merging.pixel_graph import RunLengthLabels

_HALF_STRENGTH = 0.01
"""The cost of a merge whose border has a strength of one half."""
_FAINTEST = 1e-4


@dataclass(frozen=True)
class Dendrogram:
    """Fine regions, and the order in which they merge."""

    painter: RunLengthLabels
    merges: MergeSequence
    area: int

    @classmethod
    def of(cls, fine: Oversegmentation, zones: Labels | None) -> "Dendrogram":
        """Merge until no two regions touch. Merges across `zones` come last."""
        graph, area = fine.graph, int(fine.graph.sizes.sum())
        cost = TreeCost(fine.risk, area)
        if zones is None:
            return cls(fine.painter, agglomerate(graph, 1, cost, fine.steps), area)
        within = agglomerate(
            graph.within(fine.painter.read(zones, graph.count)), 1, cost, fine.steps
        )
        groups = within.owners(1)
        across = agglomerate(graph.grouped(groups, int(groups.max()) + 1), 1, cost, fine.steps)
        return cls(fine.painter, within.followed_by(across), area)

    @classmethod
    def of_labels(cls, labels: Labels, merges: MergeSequence, area: int) -> "Dendrogram":
        """The tree of labels whose merges are known."""
        runs = find_runs(labels)
        # Merges number their groups by their lowest members, which must be the first to be read.
        first = np.full(merges.count + 1, labels.size)  # the last is for the outside
        np.minimum.at(first, runs.labels, runs.starts)
        place = np.append(first[:-1].argsort().argsort(), OUTSIDE).astype(np.int32)
        merges = MergeSequence(
            merges.count, place[merges.smaller], place[merges.larger], merges.costs
        )
        return cls(
            RunLengthLabels(labels.shape, runs.lengths, place.take(runs.labels)), merges, area
        )

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Dendrogram":
        """The tree under a mask that selects nothing."""
        painter = RunLengthLabels(shape, np.array([math.prod(shape)]), np.array([OUTSIDE]))
        none = np.zeros(0, int)
        return cls(painter, MergeSequence(0, none, none, np.zeros(0)), 0)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the image or the volume."""
        return self.painter.shape

    @property
    def finest(self) -> int:
        """The number of regions before any merge."""
        return self.merges.count

    @property
    def coarsest(self) -> int:
        """The number after all: one for each island."""
        return self.merges.count - self.merges.smaller.size

    def labels(self, count: int) -> Labels:
        """The label map when so many regions are left."""
        return self.painter.paint(self.merges.owners(count) if self.area else np.zeros(0, int))

    def contours(self, finest: int) -> NDArray[np.float32]:
        """For the boundaries at a count, the highest cost paid up to the merge that ends each."""
        regions, contours = self.labels(self.finest), np.zeros(self.shape, np.float32)
        level = np.sqrt(np.maximum.accumulate(self.merges.costs.astype(float)) / _HALF_STRENGTH)
        strengths = (level / (1 + level)).astype(np.float32).clip(_FAINTEST)
        strengths[: self.finest - finest] = 0
        for here, there in map(neighbours_along, range(regions.ndim)):
            one, other, drawn = regions[here], regions[there], contours[here]
            apart = (one != other) & ((one | other) >= 0)
            joined = self.merges.joining(one[apart], other[apart])
            drawn[apart] = np.maximum(drawn[apart], strengths[joined])
        return contours
