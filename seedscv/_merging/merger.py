"""The merging stage: from fine labels to an exact count."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seedscv._merging.costs import EvenCost, Risk
from seedscv._merging.evidence import Evidence, gather_evidence
from seedscv._merging.graph import Graph
from seedscv._merging.pixels import graph_of_runs
from seedscv._merging.rounds import Steps, merge
from seedscv_reference.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv_reference.counting import with_count
from seedscv_reference.pieces import find_runs, pieces_of_runs
from seedscv_reference.scene import Scene


class Painter(NamedTuple):
    """A label map as runs in reading order: the length and the region of each."""

    shape: tuple[int, int]
    lengths: Ints
    regions: Ints

    def paint(self, owners: Ints) -> Labels:
        """The label map in which each region has its owner's number."""
        labels = np.append(owners, OUTSIDE).astype(np.int32).take(self.regions)
        return labels.repeat(self.lengths).reshape(self.shape)

    def read(self, values: Ints, count: int) -> Ints:
        """The value of each of `count` regions, in a map that has one for each."""
        found = np.empty(count + 1, values.dtype)  # the last is for OUTSIDE
        found[self.regions] = values.take(self.lengths.cumsum() - 1)
        return found[:-1]


@dataclass(frozen=True)
class Fine:
    """Fine superpixels, ready to merge."""

    scene: Scene
    graph: Graph
    evidence: Evidence
    painter: Painter
    steps: Steps | None = None

    @classmethod
    def of(cls, labels: Labels, scene: Scene, mask: Bools | None, count: int) -> "Fine":
        """The connected pieces of about `count` labels, numbered in reading order."""
        evidence, runs = gather_evidence(scene, mask, count), find_runs(labels)
        piece, pieces = pieces_of_runs(runs)
        graph = graph_of_runs(runs, piece, pieces, scene.colours, evidence)
        return cls(scene, graph, evidence, Painter(scene.shape, runs.lengths, piece))

    @property
    def risk(self) -> Risk:
        """The fitted score, set to this image."""
        return Risk(self.scene.weights, self.evidence.halvings, self.scene.edges is not None)

    def merged(self, count: int) -> tuple[Labels, int]:
        """`count` superpixels in reading order, or one for each island; and their number."""
        graph = self.graph
        cost = EvenCost(self.risk, count, graph.sizes.sum() / count)
        owners = merge(graph, count, cost, self.steps).owners(count)
        labels, sizes = self.painter.paint(owners), np.bincount(owners, graph.sizes)
        one, other = owners.take(graph.first), owners.take(graph.second)
        smaller = np.minimum(sizes.take(one), sizes.take(other))
        # Both are rare: too few to begin with, or more specks than there were merges to make.
        if sizes.size < count or ((smaller < cost.smallest) & (one != other)).any():
            return with_count(labels, self.scene, count)
        return labels, sizes.size
