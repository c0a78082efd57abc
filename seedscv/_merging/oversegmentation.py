"""The merging stage: from fine labels to an exact count."""

from dataclasses import dataclass

from seedscv._core.arrays import Labels
from seedscv._core.prepared_image import PreparedImage
from seedscv._merging.agglomeration import (
    FAST_MERGE_RATE,
    MergeSequence,
    RoundFunctions,
    agglomerate,
)
from seedscv._merging.costs import MergeRisk, UniformSizeCost, undersized_first
from seedscv._merging.features import compute_boundary_features
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import ScoreNetwork
from seedscv._merging.pixel_graph import RunLengthLabels, graph_of_components


@dataclass(frozen=True)
class Oversegmentation:
    """Fine superpixels, ready to merge."""

    graph: RegionGraph
    painter: RunLengthLabels
    risk: MergeRisk
    steps: RoundFunctions | None = None

    @classmethod
    def of(
        cls, labels: Labels, image: PreparedImage, count: int, network: ScoreNetwork
    ) -> "Oversegmentation":
        """The connected pieces of about `count` labels, numbered in reading order."""
        evidence = compute_boundary_features(image, count)
        risk = MergeRisk(image.weights, evidence.halvings, image.edges is not None, network)
        return cls(*graph_of_components(labels, image.colours, evidence), risk)

    def merged(
        self, count: int, least: int | None = None, pace: float = FAST_MERGE_RATE
    ) -> tuple[Labels, int, bool]:
        """`count` superpixels in reading order, or one for each island; and their number.

        Few, if any, are under `least`. The last says whether they fall short, which is rare: too
        few to begin with, or more specks than there were merges to make.
        """
        graph = self.graph
        cost = UniformSizeCost(self.risk, count, graph.sizes.sum() / count)
        owners = self._merges(cost, least or 0, pace).owners(count)
        labels, left = self.painter.paint(owners), int(owners.max()) + 1
        return labels, left, left < count or graph.count_specks(owners, cost.smallest) > 0

    def _merges(self, cost: UniformSizeCost, least: int, pace: float) -> MergeSequence:
        changed = undersized_first(cost, least, cost.count)
        return agglomerate(self.graph, cost.count, changed, self.steps, pace)
