"""The graph of a label map."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Floats, Ints, Labels
from seedscv._core.components import Runs, components_of_runs, find_runs
from seedscv._merging.features import FINE, TEXTURE, BoundaryFeatures
from seedscv._merging.graph import RegionGraph, pairs_of, sums_by

# What is summed over a region: its size, some planes of evidence, its squared lightness,
# and its channels. Along a border it is the length, then every plane.
INNER_PLANES = slice(TEXTURE, FINE + 1)
SQUARES = 1 + INNER_PLANES.stop - INNER_PLANES.start
CHANNELS = SQUARES + 1


class RunLengthLabels(NamedTuple):
    """A label map as runs in reading order: the length and the region of each."""

    shape: tuple[int, ...]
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


def graph_of_components(
    labels: Ints, colours: Bytes, evidence: BoundaryFeatures | None = None
) -> tuple[RegionGraph, RunLengthLabels]:
    """The graph of a label map's connected pieces, and the way back to pixels.

    Negative labels are outside. Without evidence, borders have only their lengths.
    """
    runs = find_runs(labels)
    piece, count = components_of_runs(runs)
    regions = sums_by(piece + 1, _over_runs(runs, colours, evidence), count + 1)[:, 1:]
    painter = RunLengthLabels(labels.shape, runs.lengths, piece)
    one, other, lengths, middles = _stretches(runs, piece)
    del runs  # with these two, a third of the call's memory
    first, second, pair_of = pairs_of(one, other)
    del one, other
    borders = sums_by(pair_of, [lengths], first.size + 1)
    if evidence:
        seen = evidence.at(middles, labels.shape[1])
        borders = np.vstack([borders, _plane_sums(pair_of, seen, lengths, first.size + 1)])
    return RegionGraph(regions, first, second, borders[:, 1:]), painter


def _stretches(runs: Runs, piece: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Where two runs touch, above or beside each other: their pieces, the length and the middle."""
    width, starts, ends = runs.shape[1], runs.starts, runs.starts + runs.lengths
    above, below = (piece.take(each) for each in runs.stacked)
    apart = np.flatnonzero((above != below) & ((above | below) >= 0))
    is_beside = (piece[:-1] | piece[1:]) >= 0
    is_beside[starts.searchsorted(np.arange(width, ends[-1], width)) - 1] = False
    beside = np.flatnonzero(is_beside)
    above = np.concatenate([above.take(apart), piece.take(beside)])
    below = np.concatenate([below.take(apart), piece[1:].take(beside)])

    upper, lower = (each.take(apart) for each in runs.stacked)
    left = np.maximum(starts.take(upper), starts.take(lower) - width)
    spans = np.minimum(ends.take(upper), ends.take(lower) - width) - left
    lengths = np.concatenate([spans, np.ones(beside.size, np.intp)])
    return above, below, lengths, np.concatenate([left + (spans >> 1), ends.take(beside) - 1])


def _plane_sums(group: Ints, seen: Bytes, lengths: Ints, count: int) -> Ints:
    """`sums_by` of eight planes times lengths, two planes at a time in the halves of a word."""
    words, weights = seen.view("<u8").ravel(), lengths.astype(np.uint64)
    sums = np.zeros((4, count), np.uint64)
    for plane, total in enumerate(sums):
        both = words >> np.uint64(8 * plane)
        both &= np.uint64(0xFF_0000_00FF)
        both *= weights
        np.add.at(total, group, both)
    return np.vstack([sums & np.uint64(0xFFFF_FFFF), sums >> np.uint64(32)])


def _over_runs(runs: Runs, colours: Bytes, evidence: BoundaryFeatures | None) -> Iterator[Floats]:
    # A run's middle pixel stands for it: a fraction of the work, and clear of the region's rim.
    middles, lengths = runs.starts + (runs.lengths >> 1), runs.lengths.astype(float)
    channels = colours.reshape(-1, colours.shape[2]).take(middles, 0).T
    yield lengths
    if evidence:
        yield from _times(lengths, evidence.at(middles, runs.shape[1]).T[INNER_PLANES])
    else:
        yield from [0 * lengths] * (SQUARES - 1)
    yield from _times(lengths, [np.square(channels[0], dtype=np.uint16), *channels])


def _times(lengths: Floats, columns: Iterable[Ints]) -> Iterator[Floats]:
    """Each column times the lengths, in one array that is reused: fresh memory is slow."""
    product = np.empty_like(lengths)
    for column in columns:
        product[:] = column
        product *= lengths
        yield product
