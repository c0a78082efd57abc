"""The merging stage: from fine labels to an exact count."""

from dataclasses import dataclass

from seedscv._core.arrays import Bools, Labels
from seedscv._core.network import Network
from seedscv._merging.costs import EvenCost, Risk, undersized_first
from seedscv._merging.evidence import gather_evidence
from seedscv._merging.graph import Graph
from seedscv._merging.pixels import Painter, graph_of_pieces
from seedscv._merging.rounds import BRISK, Merges, Steps, merge
from seedscv_reference import Scene


@dataclass(frozen=True)
class Fine:
    """Fine superpixels, ready to merge."""

    graph: Graph
    painter: Painter
    risk: Risk
    steps: Steps | None = None

    @classmethod
    def of(
        cls, labels: Labels, scene: Scene, mask: Bools | None, count: int, network: Network
    ) -> "Fine":
        """The connected pieces of about `count` labels, numbered in reading order."""
        evidence = gather_evidence(scene, mask, count)
        risk = Risk(scene.weights, evidence.halvings, scene.edges is not None, network)
        return cls(*graph_of_pieces(labels, scene.colours, evidence), risk)

    def merged(
        self, count: int, least: int | None = None, pace: float = BRISK
    ) -> tuple[Labels, int, bool]:
        """`count` superpixels in reading order, or one for each island; and their number.

        Few, if any, are under `least`. The last says whether they fall short, which is rare: too
        few to begin with, or more specks than there were merges to make.
        """
        graph = self.graph
        cost = EvenCost(self.risk, count, graph.sizes.sum() / count)
        owners = self._merges(cost, least or 0, pace).owners(count)
        labels, left = self.painter.paint(owners), int(owners.max()) + 1
        return labels, left, left < count or graph.count_specks(owners, cost.smallest) > 0

    def _merges(self, cost: EvenCost, least: int, pace: float) -> Merges:
        changed = undersized_first(cost, least, cost.count)
        return merge(self.graph, cost.count, changed, self.steps, pace)
