"""Collects training data for the merge model, by recording pairs of regions as they merge.

The merge model is a neural network that predicts the *risk* of merging two adjacent regions: the
share of the smaller one that the merge would mislabel. A labelled image is merged under the current
model, so that the training pairs are of the kind that it meets in use.

A pair's target is its true risk: the loss in achievable segmentation accuracy (ASA) that merging it
would cause, as a share of its smaller region. The loss is computed from a sparse contingency table
of regions against true segments. A *fold* is one part of the labelled pixels in cross-validation.

Merging goes in *rounds*. Each round computes the costs of all adjacent pairs, merges many cheap
ones, and contracts the region graph. A *group* is a set of regions that become one in that round.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging.agglomeration import agglomerate
from seedscv._merging.costs import UniformSizeCost
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import INPUT_COUNT
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv._merging.score import network_inputs

_MAX_WEIGHT = 0.25
"""A pair is weighted by the size of its smaller region, up to this share of a mean superpixel.
Large regions are few, and with more weight the network would memorise them."""


class TrainingPairs(NamedTuple):
    """Training examples for the merge model, with one row for each pair of regions."""

    inputs: Floats
    """(pairs, INPUT_COUNT): the inputs of the network."""
    targets: Floats
    """The share of the smaller region that the merge would mislabel."""
    weights: Floats
    """How much each pair counts in training."""
    folds: Ints
    """A byte with a bit set for each fold that either region has labelled pixels in."""

    @classmethod
    def concatenate(cls, batches: Iterable["TrainingPairs"]) -> "TrainingPairs":
        """Join any number of batches, even none."""
        nothing = np.zeros(0, np.float32)
        empty = cls(nothing.reshape(0, INPUT_COUNT), nothing, nothing, np.zeros(0, np.uint8))
        return cls._make(np.concatenate(column) for column in zip(empty, *batches, strict=True))

    def without_fold(self, fold_bit: int) -> "TrainingPairs":
        """Leave out every pair whose target depends on the labels of one fold."""
        kept = (self.folds & fold_bit) == 0
        return TrainingPairs._make(column[kept] for column in self)


def collect_training_pairs(
    fine: Oversegmentation,
    truths: Sequence[Ints],
    count: int,
    max_pairs_per_round: int,
    rng: np.random.Generator,
    folds: Ints | None = None,
) -> TrainingPairs:
    """Merge down to `count` regions, and take a random sample of labelled pairs in each round.

    `truths` are one or more maps of true segments, whose losses are averaged. All must be negative
    in the same unlabelled pixels. `folds` has the bit of its fold set in each labelled pixel.
    """
    recorder = _PairRecorder(fine, truths, count, max_pairs_per_round, rng, folds)
    round_functions = fine.round_functions._replace(contract=recorder.contract)
    agglomerate(fine.graph, count, recorder.cost, round_functions)
    return TrainingPairs.concatenate(recorder.batches)


class _PairRecorder:
    """Wraps the cost function and the contraction of an agglomeration, to record its pairs."""

    def __init__(
        self,
        fine: Oversegmentation,
        truths: Sequence[Ints],
        count: int,
        max_pairs_per_round: int,
        rng: np.random.Generator,
        folds: Ints | None,
    ) -> None:
        self.batches: list[TrainingPairs] = []
        self._cost = UniformSizeCost(fine.risk, count, fine.graph.sizes.sum() / count)
        self._contract = fine.round_functions.contract
        self._max_pairs = max_pairs_per_round
        self._rng = rng

        region_count = fine.graph.count
        region_map = fine.label_runs.paint(np.arange(region_count))
        is_labelled = (region_map >= 0) & (truths[0] >= 0)
        regions = region_map[is_labelled]
        self._tables = [
            _ContingencyTable(regions, truth[is_labelled], None, region_count) for truth in truths
        ]
        self._folds_of_region: Ints = np.zeros(region_count, np.uint8)
        if folds is not None:
            self._folds_of_region = _or_by_group(regions, folds[is_labelled], region_count)

    def cost(self, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        """Record a sample of this round's pairs, and return the usual cost of every pair."""
        labelled_pixels = self._tables[0].labelled_pixels
        labelled_share = labelled_pixels / graph.sizes
        # A pair counts only as far as both of its regions are labelled.
        pair_coverage = np.minimum(labelled_share[smaller], labelled_share[larger])
        sample = self._rng.permutation(np.flatnonzero(pair_coverage))[: self._max_pairs]
        small, large = smaller[sample], larger[sample]

        risk = self._cost.risk
        inputs = network_inputs(graph, smaller, larger, risk.channel_weights, risk.halvings)
        lost_pixels = np.mean([table.merge_loss(small, large) for table in self._tables], axis=0)
        targets = lost_pixels / np.minimum(labelled_pixels[small], labelled_pixels[large])
        size_weights = np.minimum(graph.sizes[small] / self._cost.mean_size, _MAX_WEIGHT)
        self.batches.append(
            TrainingPairs(
                inputs[:INPUT_COUNT, sample].T,
                targets.astype(np.float32),
                (pair_coverage[sample] * size_weights).astype(np.float32),
                self._folds_of_region[small] | self._folds_of_region[large],
            )
        )
        return self._cost(graph, smaller, larger)

    def contract(self, graph: RegionGraph, group: Ints, group_count: int) -> RegionGraph:
        """Contract the graph, and with it all that is known about the regions' ground truth."""
        self._tables = [table.contracted(group, group_count) for table in self._tables]
        self._folds_of_region = _or_by_group(group, self._folds_of_region, group_count)
        return self._contract(graph, group, group_count)


class _ContingencyTable:
    """The number of pixels that each region shares with each true segment.

    There may be many of both, so only the entries above 0 are kept, sorted by region and then by
    segment, as in a compressed sparse row matrix.
    """

    def __init__(
        self, regions: Ints, segments: Ints, pixels: Floats | None, region_count: int
    ) -> None:
        """Sum ``pixels[i]``, or else 1, into the entry for ``regions[i]`` and ``segments[i]``."""
        self._segment_count = np.int64(segments.max(initial=0)) + 1
        # An entry's key is region × segment count + segment.
        self._keys, entry = np.unique(regions * self._segment_count + segments, return_inverse=True)
        self._pixels = np.bincount(entry, pixels).astype(float)
        self._regions, self._segments = np.divmod(self._keys, self._segment_count)
        self._row_starts = self._regions.searchsorted(np.arange(region_count + 1))
        self.labelled_pixels = np.bincount(self._regions, self._pixels, region_count)
        # A region's pixels count as correct if they lie in the segment that it overlaps most.
        self._correct_pixels = np.zeros(region_count)
        np.maximum.at(self._correct_pixels, self._regions, self._pixels)

    def contracted(self, group: Ints, group_count: int) -> "_ContingencyTable":
        """Return the table in which each group of regions has become one region."""
        return _ContingencyTable(group[self._regions], self._segments, self._pixels, group_count)

    def merge_loss(self, left: Ints, right: Ints) -> Floats:
        """Return how many correct pixels each pair of regions would lose by being merged."""
        # List every entry of each pair's left region. `pair` tells which pair it is listed for.
        row_ends = self._row_starts[left + 1]
        row_lengths = row_ends - self._row_starts[left]
        pair = np.arange(left.size).repeat(row_lengths)
        left_entry = np.arange(pair.size) + (row_ends - row_lengths.cumsum())[pair]

        # Add the right region's overlap with the same segment, if it has one.
        right_key = right[pair] * self._segment_count + self._segments[left_entry]
        # Leaving out the last key keeps the index in range. A key that is absent gives 0 pixels.
        right_entry = self._keys[:-1].searchsorted(right_key)
        right_pixels = self._pixels[right_entry] * (self._keys[right_entry] == right_key)
        joint_pixels = self._pixels[left_entry] + right_pixels

        # The union's best segment is one of those, or else the best of the right region alone.
        correct_after = self._correct_pixels[right]
        np.maximum.at(correct_after, pair, joint_pixels)
        return np.asarray(self._correct_pixels[left] + self._correct_pixels[right] - correct_after)


def _or_by_group(group: Ints, bits: Ints, group_count: int) -> Ints:
    """Combine the bytes of each group with a bitwise or."""
    combined = np.zeros(group_count, np.uint8)
    np.bitwise_or.at(combined, group, bits)
    return combined
