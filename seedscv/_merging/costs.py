"""What a merge costs: the pixels that it would mislabel, and terms for even sizes.

For a count, it is the smaller size × (risk + a term in the fourth power of the joint size). Regions
under 1/8 of the mean size go first, unless they stand far out from an otherwise plain image.

For a tree, it is the smaller size to the power 3/4 × (risk + a term in the square of the joint
size). Among the last 90 regions it is only the risk × the size to the power 1/4, so that objects
outlast plain ground.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging import score
from seedscv._merging.agglomeration import Cost
from seedscv._merging.features import GIVEN
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import LOG_STEPS, ScoreNetwork
from seedscv._merging.pixel_graph import CHANNELS

SPECK = 0.125
"""Regions under this share of the mean size are merged first, unless they stand out."""
EVENNESS, OVERSIZED = 0.002, 3.8
"""The risk that a result of so many mean sizes is worth, rising as its fourth power."""
_TREE_EVENNESS, _TREE_OVERSIZED = 0.002, 3.0
"""The same in a tree, for the mean size so far, and rising as its square."""
_OBJECTS = 90
"""From so few regions on, a tree weighs size to the power 1/4, not 3/4: contours against ASA."""
SPECKS_FROM, HURRY = 2, 2.0**-30
"""Once no more than this many times the regions wanted are left, specks cost that share."""
STANDS_OUT, _SMALLEST_SPOT, _FEWEST_IN_A_SPOT = 16, 1 / 64, 8
"""A speck this many times as unlike its neighbours as most are is an object, down to this
share of the mean size and this many pixels."""
_TRUST = 6 * LOG_STEPS
"""How far the strongest edge of a given map raises the log-odds. More suits only perfect maps."""


@dataclass(frozen=True)
class MergeRisk:
    """The share of each pair's smaller region that a merge would mislabel."""

    weights: tuple[int, ...]
    halvings: int
    has_edges: bool
    network: ScoreNetwork
    log_odds_of: Callable[..., Floats] = score.log_odds_of

    def __call__(self, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        """The risk of each pair of a graph."""
        image = self.weights, self.halvings
        log_odds = self.log_odds_of(graph, smaller, larger, *image, self.network)
        if self.has_edges:
            given = np.sqrt(graph.borders[1 + GIVEN] / graph.borders[0] / 255)
            log_odds = log_odds + (_TRUST * (given - np.sort(given)[given.size // 2])).astype("f4")
        return score.share_of(log_odds)


@dataclass(frozen=True)
class UniformSizeCost:
    """The cost of merges toward `count` superpixels of about `mean_size`, with no specks."""

    risk: MergeRisk
    count: int
    mean_size: float

    @property
    def smallest(self) -> float:
        """The size below which a region is a speck, however it stands out."""
        return min(max(_SMALLEST_SPOT * self.mean_size, _FEWEST_IN_A_SPOT), SPECK * self.mean_size)

    def __call__(self, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        """The cost of each pair of a graph."""
        shares = (graph.sizes / self.mean_size).astype(np.float32)
        small = shares.take(smaller)
        excess = np.square(np.square((small + shares.take(larger)) / np.float32(OVERSIZED)))
        costs = small * (self.risk(graph, smaller, larger) + np.float32(EVENNESS) * excess)
        if graph.count <= SPECKS_FROM * self.count and shares.min() < SPECK:
            costs[self._of_specks(graph, smaller, small)] *= np.float32(HURRY)
        return np.asarray(costs)

    def _of_specks(self, graph: RegionGraph, smaller: Ints, small: Floats) -> Ints:
        """The pairs whose smaller region is a speck, and no object."""
        pairs = np.flatnonzero(small < SPECK)
        means = (graph.regions[CHANNELS:] / graph.sizes).astype(np.float32)
        gaps = score.colour_gaps(means, self.risk.weights, graph.first, graph.second).sum(axis=0)
        usual = np.sort(gaps)[gaps.size * 3 // 4] + 4
        is_speck = graph.sizes < self.smallest
        is_speck[smaller[pairs[gaps[pairs] < STANDS_OUT * usual]]] = True
        return np.asarray(pairs[is_speck[smaller[pairs]]])


def undersized_first(cost: Cost, least: float, count: int) -> Cost:
    """The same, but regions under `least` go first while just enough merges are left for them."""

    def changed(graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        costs, is_under = cost(graph, smaller, larger), graph.sizes < least
        if np.count_nonzero(is_under) >= graph.count - count:
            costs[is_under.take(smaller)] *= np.float32(2.0**-20)
        return costs

    return changed if least else cost


@dataclass(frozen=True)
class TreeCost:
    """The cost of merges with no count in view, so that the last are across the clearest edges."""

    risk: MergeRisk
    area: int

    def __call__(self, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        """The cost of each pair of a graph."""
        shares = (graph.sizes / self.area).astype(np.float32)
        small = shares.take(smaller)
        risk, root = self.risk(graph, smaller, larger), np.sqrt(small)
        if graph.count <= _OBJECTS:  # scaled to meet the other cost at half the mean size
            return np.asarray(np.sqrt(root / np.float32(2 * _OBJECTS)) * risk)
        joint = (small + shares.take(larger)) * np.float32(graph.count / _TREE_OVERSIZED)
        evenness = np.float32(_TREE_EVENNESS) * np.square(joint)
        return np.asarray(np.sqrt(small * root) * (risk + evenness))
