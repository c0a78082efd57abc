"""The pairs met while merging a labelled image, and what merging each would really have cost."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging import score
from seedscv._merging.agglomeration import RoundFunctions, agglomerate
from seedscv._merging.costs import UniformSizeCost
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import INPUTS
from seedscv._merging.oversegmentation import Oversegmentation

_HEAVIEST = 0.25
"""A pair counts by the pixels at stake, up to this share of a mean superpixel. Large ones are
few, and would be learnt by heart."""


class Pairs(NamedTuple):
    """A row for each pair of regions.

    Attributes
    ----------
    inputs : (pairs, INPUTS) ndarray
        What the score sees.
    shares : (pairs,) ndarray
        The share of the smaller region that the merge would mislabel.
    weights : (pairs,) ndarray
        How much the pair counts in a fit.
    parts : (pairs,) ndarray of uint8
        A bit for each part of the labels that the two regions reach into.
    """

    inputs: Floats
    shares: Floats
    weights: Floats
    parts: Ints

    @classmethod
    def joined(cls, several: Iterable["Pairs"]) -> "Pairs":
        """All of them, in order."""
        empty = np.zeros(0, np.float32)
        none = cls(empty.reshape(0, INPUTS), empty, empty, np.zeros(0, np.uint8))
        return cls(*map(np.concatenate, zip(none, *several, strict=True)))

    def outside(self, part: int) -> "Pairs":
        """Those that know nothing of one part of the labels, given by its bit."""
        kept = self.parts & part == 0
        return Pairs._make(column[kept] for column in self)


class _Overlaps:
    """The pixels that regions share with true segments. Both may be many, so it is sparse."""

    def __init__(self, regions: Ints, segments: Ints, pixels: Floats | None, count: int) -> None:
        self.span = int(segments.max(initial=0)) + 1
        self.keys, entry = np.unique(regions * np.int64(self.span) + segments, return_inverse=True)
        self.pixels = np.bincount(entry, pixels).astype(float)
        self.regions, self.segments = np.divmod(self.keys, self.span)
        self.starts = self.regions.searchsorted(np.arange(count + 1))
        self.labelled = np.bincount(self.regions, self.pixels, count)
        self.right = np.zeros(count)
        np.maximum.at(self.right, self.regions, self.pixels)

    def grouped(self, group: Ints, count: int) -> "_Overlaps":
        return _Overlaps(group[self.regions], self.segments, self.pixels, count)

    def lost(self, one: Ints, other: Ints) -> Floats:
        """The pixels that are right in either region of a pair, less those right in their union."""
        entries = self.starts[one + 1] - self.starts[one]
        pair = np.arange(one.size).repeat(entries)
        own = np.arange(pair.size) + (self.starts[one + 1] - entries.cumsum())[pair]
        wanted = other[pair] * np.int64(self.span) + self.segments[own]
        found = self.keys[:-1].searchsorted(wanted)
        in_both = self.pixels[own] + self.pixels[found] * (self.keys[found] == wanted)
        together = self.right[other]
        np.maximum.at(together, pair, in_both)
        return np.asarray(self.right[one] + self.right[other] - together)


def pairs_of(
    fine: Oversegmentation,
    truths: Sequence[Ints],
    count: int,
    most: int,
    rng: np.random.Generator,
    parts: Ints | None = None,
) -> Pairs:
    """Up to `most` labelled pairs from each round of a merge to `count`.

    The truths are maps of segments, all negative in the same unlabelled places. `parts` is a map
    with one bit set in each labelled pixel.
    """
    regions = fine.painter.paint(np.arange(fine.graph.count))
    known = (regions >= 0) & (truths[0] >= 0)
    regions = regions[known]
    overlaps = [_Overlaps(regions, truth[known], None, fine.graph.count) for truth in truths]
    reached: Ints = np.zeros(fine.graph.count, np.uint8)
    if parts is not None:
        reached = _bits_by(regions, parts[known], fine.graph.count)
    risk, steps = fine.risk, fine.steps or RoundFunctions()
    even, met = UniformSizeCost(risk, count, fine.graph.sizes.sum() / count), []

    def cost(graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        labelled = overlaps[0].labelled
        cover = labelled / graph.sizes
        cover = np.minimum(cover[smaller], cover[larger])
        chosen = rng.permutation(np.flatnonzero(cover))[:most]
        one, other = smaller[chosen], larger[chosen]
        seen = score.inputs(graph, smaller, larger, risk.weights, risk.halvings)[:-1, chosen].T
        lost = np.mean([each.lost(one, other) for each in overlaps], axis=0)
        shares = lost / np.minimum(labelled[one], labelled[other])
        weights = cover[chosen] * np.minimum(graph.sizes[one] / even.mean_size, _HEAVIEST)
        parts = reached[one] | reached[other]
        met.append(Pairs(seen, shares.astype("f4"), weights.astype("f4"), parts))
        return even(graph, smaller, larger)

    def grouped(graph: RegionGraph, group: Ints, groups: int) -> RegionGraph:
        nonlocal reached
        overlaps[:] = [each.grouped(group, groups) for each in overlaps]
        reached = _bits_by(group, reached, groups)
        return steps.grouped(graph, group, groups)

    agglomerate(fine.graph, count, cost, steps._replace(grouped=grouped))
    return Pairs.joined(met)


def _bits_by(group: Ints, bits: Ints, count: int) -> Ints:
    together = np.zeros(count, np.uint8)
    np.bitwise_or.at(together, group, bits)
    return together
