"""The graph of a label map."""

import numpy as np

from seedscv._merging.evidence import FINE, PLANES, TEXTURE, Evidence
from seedscv._merging.graph import Graph, sums_by
from seedscv_reference.arrays import Bytes, Ints
from seedscv_reference.pieces import Runs

# What is summed over a region: its size, some planes of evidence, its squared lightness,
# and its channels. Along a border it is the length, then every plane.
INNER_PLANES = slice(TEXTURE, FINE + 1)
SQUARES = 1 + INNER_PLANES.stop - INNER_PLANES.start
CHANNELS = SQUARES + 1


def graph_of_runs(
    runs: Runs, piece: Ints, count: int, colours: Bytes, evidence: Evidence | None = None
) -> Graph:
    """The graph of `count` pieces, given the piece of each run. Negative ones are outside.

    Without evidence, its borders have only their lengths.
    """
    width, starts, lengths = runs.shape[1], runs.starts, runs.lengths
    # A run's middle pixel stands for it: a fraction of the work, and clear of the region's rim.
    middles = starts + (lengths >> 1)
    channels = colours.reshape(-1, colours.shape[2]).take(middles, 0).T
    sums = np.empty((CHANNELS + len(channels), starts.size))
    sums[0], sums[1:SQUARES] = 1, evidence.at(middles, width)[INNER_PLANES] if evidence else 0
    sums[CHANNELS:] = channels
    np.square(sums[CHANNELS], out=sums[SQUARES])
    sums *= lengths.astype(float)
    regions = sums_by(piece + 1, sums, count + 1)[:, 1:]

    # Likewise the middle of each stretch along which two runs lie one above the other.
    above, below = piece.take(runs.upper), piece.take(runs.lower)
    apart = np.flatnonzero((above != below) & ((above | below) >= 0))
    upper, lower, ends = runs.upper.take(apart), runs.lower.take(apart), starts + lengths
    left = np.maximum(starts.take(upper), starts.take(lower) - width)
    spans = np.minimum(ends.take(upper), ends.take(lower) - width) - left
    is_beside = (piece[:-1] | piece[1:]) >= 0
    is_beside[starts.searchsorted(np.arange(width, ends[-1], width)) - 1] = False
    beside = np.flatnonzero(is_beside)

    sums = np.empty((1 + PLANES if evidence else 1, apart.size + beside.size))
    sums[0] = 1
    if evidence:
        places = np.concatenate([left + (spans >> 1), ends.take(beside) - 1])
        sums[1:] = evidence.at(places, width)
    sums[:, : apart.size] *= spans.astype(float)
    one = np.concatenate([above.take(apart), piece.take(beside)])
    other = np.concatenate([below.take(apart), piece.take(beside + 1)])
    return Graph.of(regions, one, other, sums)
