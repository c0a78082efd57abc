"""The dendrogram of a greedy agglomeration, from the finest superpixels until no two regions touch.

Cutting the dendrogram gives a label map for any count, and the maps are nested. The cost at which
each boundary disappears gives an ultrametric contour map, in which every threshold yields closed
contours.

The *leaves* are the finest regions. A *group* is a set of leaves that have merged into one region.
The cheapest adjacent pairs merge first. The cost, `TreeCost`, grows with the size of the smaller
region and with the *risk*: the share of that region that a small neural network expects the merge
to mislabel.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Labels
from seedscv._core.borders import neighbours_along
from seedscv._core.components import find_runs
from seedscv._merging.agglomeration import MergeSequence, agglomerate
from seedscv._merging.costs import TreeCost
from seedscv._merging.graph import RegionGraph
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv._merging.pixel_graph import RunLengthLabels

_COST_AT_HALF_STRENGTH = 0.01
"""A boundary that costs this much to remove is drawn with a strength of 0.5."""
_MIN_STRENGTH = 1e-4
"""Every boundary is drawn at least this strongly, because 0 means that there is none."""


@dataclass(frozen=True)
class Dendrogram:
    """The finest regions of an image or a volume, and the order in which they merge."""

    leaves: RunLengthLabels
    merges: MergeSequence
    area: int
    """The number of pixels inside the mask."""

    @classmethod
    def from_oversegmentation(cls, fine: Oversegmentation, zones: Labels | None) -> "Dendrogram":
        """Merge until no two regions touch.

        `zones` is an optional label map, in which each region lies within one label, its *zone*.
        The boundaries between zones are removed only after all the others.
        """
        graph = fine.graph
        area = int(graph.sizes.sum())
        cost = TreeCost(fine.risk, area)

        def merge_all(regions: RegionGraph) -> MergeSequence:
            return agglomerate(regions, 1, cost, fine.round_functions)

        if zones is None:
            return cls(fine.label_runs, merge_all(graph), area)
        zone_of_region = fine.label_runs.region_values(zones, graph.count)
        within_zones = merge_all(graph.within_zones(zone_of_region))
        groups = within_zones.groups(1)
        across_zones = merge_all(graph.contracted(groups, int(groups.max()) + 1))
        return cls(fine.label_runs, within_zones.followed_by(across_zones), area)

    @classmethod
    def from_labels(cls, labels: Labels, merges: MergeSequence, area: int) -> "Dendrogram":
        """Build the dendrogram of a label map whose merges are already known."""
        # Groups are numbered by their lowest members. For every cut to be numbered in raster order,
        # the leaves must be numbered in raster order too.
        runs = find_runs(labels)
        first_pixel = np.full(merges.count + 1, labels.size)  # The last entry is for OUTSIDE.
        np.minimum.at(first_pixel, runs.labels, runs.starts)
        rank = first_pixel[:-1].argsort().argsort()  # Sorting twice gives each entry's rank.
        new_number = np.append(rank, OUTSIDE).astype(np.int32)
        leaves = RunLengthLabels(labels.shape, runs.lengths, new_number.take(runs.labels))
        renumbered = MergeSequence(
            merges.count, new_number[merges.smaller], new_number[merges.larger], merges.costs
        )
        return cls(leaves, renumbered, area)

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Dendrogram":
        """Build the dendrogram for a mask that selects no pixel."""
        leaves = RunLengthLabels(shape, np.array([math.prod(shape)]), np.array([OUTSIDE]))
        no_regions = np.zeros(0, int)
        return cls(leaves, MergeSequence(0, no_regions, no_regions, np.zeros(0)), 0)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the label maps."""
        return self.leaves.shape

    @property
    def finest(self) -> int:
        """The number of regions before any merge."""
        return self.merges.count

    @property
    def coarsest(self) -> int:
        """The number of regions after all merges: one for each connected part of the mask."""
        return self.merges.count - self.merges.smaller.size

    def labels(self, count: int) -> Labels:
        """Return the label map at the point where `count` regions are left."""
        groups = self.merges.groups(count) if self.area else np.zeros(0, int)
        return self.leaves.paint(groups)

    def contours(self, count: int) -> NDArray[np.float32]:
        """Return the strength, from 0 to 1, of the boundaries between `count` regions.

        A boundary's strength rises with the highest cost that was paid up to the merge that removes
        it. Of the two pixels that it separates, it is drawn on the one with the lower index.
        """
        highest_cost = np.maximum.accumulate(self.merges.costs.astype(float))
        # odds / (1 + odds) maps the unbounded costs to strengths between 0 and 1.
        odds = np.sqrt(highest_cost / _COST_AT_HALF_STRENGTH)
        strength_of_merge = (odds / (1 + odds)).astype(np.float32).clip(_MIN_STRENGTH)
        # The merges that lead down to `count` regions leave no boundary to draw.
        strength_of_merge[: self.finest - count] = 0

        leaf_labels = self.labels(self.finest)
        contours = np.zeros(self.shape, np.float32)
        for axis in range(leaf_labels.ndim):
            earlier, later = neighbours_along(axis)
            here, there = leaf_labels[earlier], leaf_labels[later]
            is_boundary = (here != there) & ((here | there) >= 0)  # Neither label is negative.
            merge = self.merges.joining_merge(here[is_boundary], there[is_boundary])
            drawn = contours[earlier]
            drawn[is_boundary] = np.maximum(drawn[is_boundary], strength_of_merge[merge])
        return contours
