"""The merging stage: from fine labels to an exact count."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Fine:
    """Fine superpixels as a graph, and as runs in reading order: their lengths and regions."""

    scene: Scene
    graph: Graph
    evidence: Evidence
    lengths: Ints
    regions: Ints
    steps: Steps | None = None

    @classmethod
    def of(cls, labels: Labels, scene: Scene, mask: Bools | None, count: int) -> "Fine":
        """The connected pieces of about `count` labels, numbered in reading order."""
        evidence, runs = gather_evidence(scene, mask, count), find_runs(labels)
        piece, pieces = pieces_of_runs(runs)
        graph = graph_of_runs(runs, piece, pieces, scene.colours, evidence)
        return cls(scene, graph, evidence, runs.lengths, piece)

    @property
    def risk(self) -> Risk:
        """The fitted score, set to this image."""
        return Risk(self.scene.weights, self.evidence.halvings, self.scene.edges is not None)

    def painted(self, owners: Ints) -> Labels:
        """The label map in which each region has its owner's number."""
        labels = np.append(owners, OUTSIDE).astype(np.int32).take(self.regions)
        return labels.repeat(self.lengths).reshape(self.scene.shape)

    def merged(self, count: int) -> tuple[Labels, int]:
        """`count` superpixels in reading order, or one for each island; and their number."""
        if self.graph.count < count:
            return with_count(self.painted(np.arange(self.graph.count)), self.scene, count)
        cost = EvenCost(self.risk, count, self.graph.sizes.sum() / count)
        merges = merge(self.graph, count, cost, self.steps)
        return self.painted(merges.owners(count)), merges.count - merges.smaller.size
