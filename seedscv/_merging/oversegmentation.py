"""Merges an image's oversegmentation down to an exact number of superpixels.

The method is greedy agglomeration on a region adjacency graph. A merge is cheap if its result is
small and its *risk* is low. The risk is the share of the smaller region that a small neural network
expects the merge to mislabel. This module joins the graph, the cost and the agglomeration.

A pair costs ``smaller size × (risk + c × joint size⁴)``, with sizes relative to the final mean size
and a small constant c. *Specks*, which are regions far below the mean size, are merged first unless
they are distinct objects. An *island* is a connected component of the mask.
"""

from dataclasses import dataclass
from typing import NamedTuple

from seedscv._core.arrays import Labels
from seedscv._core.prepared_image import PreparedImage
from seedscv._merging.agglomeration import (
    FAST_MERGE_RATE,
    NUMPY_ROUND_FUNCTIONS,
    MergeSequence,
    RoundFunctions,
    agglomerate,
)
from seedscv._merging.costs import MergeRisk, UniformSizeCost, prioritise_undersized
from seedscv._merging.features import compute_boundary_features
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import ScoreNetwork
from seedscv._merging.pixel_graph import RunLengthLabels, graph_of_components


class MergedLabels(NamedTuple):
    """The result of merging an oversegmentation."""

    labels: Labels
    """The label map, numbered from 0 in raster order."""
    label_count: int
    needs_repair: bool
    """Whether regions must still be split, which is rare. Either there were too few to begin with,
    or there were more specks (regions far below the mean size) than merges to make."""


@dataclass(frozen=True)
class Oversegmentation:
    """More superpixels than are wanted, with their graph and the means to merge them."""

    graph: RegionGraph
    label_runs: RunLengthLabels
    """The pixels of the graph's regions."""
    risk: MergeRisk
    round_functions: RoundFunctions = NUMPY_ROUND_FUNCTIONS

    @classmethod
    def from_labels(
        cls, labels: Labels, image: PreparedImage, count: int, network: ScoreNetwork
    ) -> "Oversegmentation":
        """Build the graph of a label map that has about `count` labels.

        Each connected component of a label becomes a region of its own.
        """
        features = compute_boundary_features(image, count, network.boundary_weights is not None)
        graph, label_runs = graph_of_components(labels, image.colours, features)
        risk = MergeRisk(image.weights, features.halvings, image.edges is not None, network)
        return cls(graph, label_runs, risk)

    def merged(
        self, count: int, min_size: int | None = None, merge_rate: float = FAST_MERGE_RATE
    ) -> MergedLabels:
        """Merge to `count` superpixels, or to one for each island of the mask if that is more.

        Regions under `min_size` pixels get priority, but a few of them may remain. Merging goes in
        rounds, and `merge_rate` is the share of the regions that one round may remove.
        """
        cost = UniformSizeCost(self.risk, count, self.graph.sizes.sum() / count)
        groups = self._agglomerate(cost, min_size or 0, merge_rate).groups(count)
        group_count = int(groups.max()) + 1
        needs_repair = (
            group_count < count or self.graph.count_specks(groups, cost.min_object_size) > 0
        )
        return MergedLabels(self.label_runs.paint(groups), group_count, needs_repair)

    def _agglomerate(
        self, cost: UniformSizeCost, min_size: int, merge_rate: float
    ) -> MergeSequence:
        prioritised = prioritise_undersized(cost, min_size, cost.count)
        return agglomerate(self.graph, cost.count, prioritised, self.round_functions, merge_rate)
