"""The cost functions by which an image's regions are merged.

There are two. Both start from the *risk* of a merge: the share of the smaller region that it would
mislabel, as predicted by the merge model, a small neural network (the option ``score``).
Both add a penalty on large merged regions, which keeps sizes even.

- `UniformSizeCost` merges to a target count: ``smaller size × (risk + c × joint size⁴)``. Specks,
  which are regions far below the mean size, are merged first unless they are distinct objects.
- `TreeCost` builds a hierarchy that can be cut at any count:
  ``smaller size^¾ × (risk + c × joint size²)``. Among the last regions it becomes
  ``smaller size^¼ × risk``, so that objects outlast a plain background.

The *learned preset* (``preset="learned"``) predicts boundaries with a second network, and has its
own merge model and constants. A cost function gets a region adjacency graph and the indices of the
smaller and the larger region of each adjacent pair. The cheapest pairs are merged first.

The arithmetic is in float32, in a fixed order, because `compiled.merge_loop` must match it exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging import score
from seedscv._merging.agglomeration import CostFunction
from seedscv._merging.features import GIVEN_EDGES
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import STEPS_PER_DOUBLING, ScoreNetwork
from seedscv._merging.pixel_graph import FIRST_PLANE_ROW

_SIZE_PENALTY = 0.002
"""The risk that is added to a merge whose result has `PENALISED_SIZE`. More gives more even sizes,
and less accurate boundaries."""
_LEARNED_SIZE_PENALTY = 0.0001
"""Replaces `_SIZE_PENALTY` under the learned preset, whose model gives safe merges a lower risk."""
PENALISED_SIZE = 3.8
"""A size, as a multiple of the final superpixels' mean size. The penalty is proportional to
``(merged size / PENALISED_SIZE) ** 4``."""

SPECK_SHARE = 0.125
"""A region under this share of the mean size is a speck."""
_SPECK_COUNT_RATIO = 2
"""Specks get priority once no more than this many times the final count is left. Before that,
most regions are small."""
_LEARNED_SPECK_COUNT_RATIO = 3
"""The ratio under the learned preset, which splits superpixels along predicted edges, and so leaves
more thin fragments to merge away."""
SPECK_DISCOUNT = 2.0**-30
"""The factor on a speck's costs. It puts specks first, and keeps the order among them."""
_MIN_OBJECT_RISK = 0.25
"""A speck is kept as an object if its merge with every larger neighbour has at least this risk. A
lower risk keeps fainter objects, but also more slivers and noise."""
_LEARNED_MIN_OBJECT_RISK = 0.5
"""The risk under the learned preset, whose model also rates the slivers along a ridge as risky."""
_MIN_OBJECT_SHARE = 1 / 64
"""A region under this share of the mean size is never kept as an object."""
_MIN_OBJECT_PIXELS = 8
"""A speck with fewer pixels is never kept as an object."""
_UNDERSIZED_DISCOUNT = 2.0**-20
"""The factor on the costs of regions under a user's minimum size, when they must go first."""

_TREE_SIZE_PENALTY = 0.002
"""The risk that is added to a merge in a tree whose result has `_TREE_PENALISED_SIZE`."""
_TREE_PENALISED_SIZE = 3.0
"""A size, as a multiple of the mean size of the regions that are left. The penalty is proportional
to ``(merged size / _TREE_PENALISED_SIZE) ** 2``."""
_FINAL_REGION_COUNT = 90
"""With at most this many regions left, the cost is size^¼ × risk. More gives better contours,
and a lower achievable segmentation accuracy (ASA)."""

_EDGE_MAP_WEIGHT = 6 * STEPS_PER_DOUBLING
"""An edge of full strength in a user's map multiplies the odds by 2⁶. Log-odds are in fixed point,
with `STEPS_PER_DOUBLING` steps for a factor of 2. A higher weight suits only perfect maps."""


@dataclass(frozen=True)
class MergeRisk:
    """Predicts the share of each pair's smaller region that a merge would mislabel."""

    channel_weights: tuple[int, ...]
    halvings: int
    """How many times the image was halved before its features were computed."""
    has_edge_map: bool
    network: ScoreNetwork
    pair_log_odds: Callable[..., Floats] = score.pair_log_odds
    """The numpy function that runs the network, or its compiled version."""

    def __call__(self, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        """Return the risk of each pair of a graph, from 0 to 1."""
        log_odds = self.pair_log_odds(
            graph, smaller, larger, self.channel_weights, self.halvings, self.network
        )
        if self.has_edge_map:
            # A border that is stronger than the median one is riskier, and a weaker one is safer.
            mean_edge = graph.border_sums[FIRST_PLANE_ROW + GIVEN_EDGES] / graph.border_sizes
            strength = np.sqrt(mean_edge / 255)
            median = np.sort(strength)[strength.size // 2]
            log_odds = log_odds + (_EDGE_MAP_WEIGHT * (strength - median)).astype(np.float32)
        return score.sigmoid(log_odds)


@dataclass(frozen=True)
class UniformSizeCost:
    """The cost of merges toward `count` superpixels of about `mean_size` pixels, with no specks."""

    risk: MergeRisk
    count: int
    mean_size: float

    @property
    def _is_learned(self) -> bool:
        return self.risk.network.boundary_weights is not None

    @property
    def count_for_specks(self) -> int:
        """Specks are merged first once at most this many regions remain."""
        return self.count * (_LEARNED_SPECK_COUNT_RATIO if self._is_learned else _SPECK_COUNT_RATIO)

    @property
    def size_penalty(self) -> float:
        """The risk that is added to a merge whose result has `PENALISED_SIZE`."""
        return _LEARNED_SIZE_PENALTY if self._is_learned else _SIZE_PENALTY

    @property
    def min_object_risk(self) -> float:
        """The risk from which a speck counts as an object."""
        return _LEARNED_MIN_OBJECT_RISK if self._is_learned else _MIN_OBJECT_RISK

    @property
    def min_object_size(self) -> float:
        """The size in pixels below which a speck is merged, however much it stands out."""
        size = max(_MIN_OBJECT_SHARE * self.mean_size, _MIN_OBJECT_PIXELS)
        return min(size, SPECK_SHARE * self.mean_size)

    def __call__(self, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        """Return the cost of each pair of a graph."""
        relative_sizes = (graph.sizes / self.mean_size).astype(np.float32)
        smaller_size = relative_sizes.take(smaller)
        joint_size = smaller_size + relative_sizes.take(larger)
        # Squaring twice gives the 4th power, rounded exactly as in the compiled version.
        oversize = np.square(np.square(joint_size / np.float32(PENALISED_SIZE)))
        risk = self.risk(graph, smaller, larger)
        costs = smaller_size * (risk + np.float32(self.size_penalty) * oversize)
        if graph.count <= self.count_for_specks and relative_sizes.min() < SPECK_SHARE:
            is_speck_pair = smaller_size < SPECK_SHARE
            # A speck goes first if it is below the minimum object size, or has a low-risk merge.
            must_merge = graph.sizes < self.min_object_size
            must_merge[smaller[is_speck_pair & (risk < self.min_object_risk)]] = True
            costs[is_speck_pair & must_merge.take(smaller)] *= np.float32(SPECK_DISCOUNT)
        return np.asarray(costs)


def prioritise_undersized(cost: CostFunction, min_size: float, count: int) -> CostFunction:
    """Wrap a cost function so that a merge to `count` leaves few regions under `min_size`.

    Those regions go first once all the remaining merges are needed to remove them.
    """

    def prioritised_cost(graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        costs = cost(graph, smaller, larger)
        is_undersized = graph.sizes < min_size
        if np.count_nonzero(is_undersized) >= graph.count - count:
            costs[is_undersized.take(smaller)] *= np.float32(_UNDERSIZED_DISCOUNT)
        return costs

    return prioritised_cost if min_size else cost


@dataclass(frozen=True)
class TreeCost:
    """The cost of merges in a hierarchy, in which the strongest boundaries are removed last."""

    risk: MergeRisk
    area: int
    """The number of pixels in all regions."""

    def __call__(self, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        """Return the cost of each pair of a graph."""
        area_shares = (graph.sizes / self.area).astype(np.float32)
        smaller_size = area_shares.take(smaller)
        root_of_size = np.sqrt(smaller_size)
        risk = self.risk(graph, smaller, larger)
        if graph.count <= _FINAL_REGION_COUNT:
            # This is size^¼ × risk, up to a constant factor.
            # The divisor makes both formulas agree for a region of half the mean size.
            return np.asarray(np.sqrt(root_of_size / np.float32(2 * _FINAL_REGION_COUNT)) * risk)
        joint_size = smaller_size + area_shares.take(larger)
        # A share of the area times the count is a size relative to the current mean size.
        oversize = np.square(joint_size * np.float32(graph.count / _TREE_PENALISED_SIZE))
        penalty = np.float32(_TREE_SIZE_PENALTY) * oversize
        size_factor = np.sqrt(smaller_size * root_of_size)  # The size to the power ¾.
        return np.asarray(size_factor * (risk + penalty))
