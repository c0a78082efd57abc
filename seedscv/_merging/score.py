"""The fitted score: what share of the smaller of two regions a merge would mislabel.

It is a small network, whose numbers are in ``score.json``; ``python -m benchmarks.fitting`` refits
them. Inputs and weights are whole numbers, and no sum reaches 2^24. So float32 holds every step
exactly, and the result is the same from every BLAS on any number of threads.

Its inputs are, of each region: size, mean and deviation of lightness, and the fine contrast, colour
contrast and texture within it. Of the border: length, contrast of lightness at three scales and of
colour at two, the texture around it, and how far it is a dark or a bright line. Of the pair: the
differences of mean lightness and mean colour.
"""

import functools
from pathlib import Path

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging.features import GIVEN, RIDGE
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import INPUTS, LARGEST_ACTIVE, LOG_STEPS, ScoreNetwork, as_network
from seedscv._merging.pixel_graph import CHANNELS, SQUARES

FILE = Path(__file__).with_name("score.json")

OF_A_REGION = SQUARES + 2
"""Each region has so many inputs, and their border has the other GIVEN + 4."""
MANTISSA, BIAS = 19, 127 * LOG_STEPS
_ACTIVE_RANGE = np.float32(0), np.float32(LARGEST_ACTIVE)
_BATCH = 256
"""Pairs in one product. OpenBLAS would start threads for more."""
_SLAB = 16 * _BATCH
"""Pairs whose hidden units stay in the processor's cache."""
SUREST = 20 * LOG_STEPS


@functools.cache
def default_network() -> ScoreNetwork:
    """The network that was fitted on photographs and generated scenes."""
    return as_network(FILE)


def _to_logs(values: Floats) -> None:
    """LOG_STEPS × log2(1 + x), in place, read off the float's bits: exact, and quick."""
    values += 1
    bits = values.view(np.int32)
    bits >>= MANTISSA
    bits -= BIAS
    values[...] = bits


def colour_gaps(means: Floats, weights: tuple[int, ...], one: Ints, other: Ints) -> Floats:
    """How far apart the mean channels of some pairs are, weighted: (channels, pairs)."""
    weighted = means * np.array(weights, np.float32)[:, None]
    return np.asarray(abs(weighted.take(one, 1) - weighted.take(other, 1)))


def means_of(graph: RegionGraph, halvings: int) -> Floats:
    """The regions' sums as means, but for the size, and the deviation in place of the squares."""
    means = graph.regions / graph.sizes
    means[0] = graph.sizes / 4**halvings
    means[SQUARES] = np.sqrt(np.maximum(means[SQUARES] - means[CHANNELS] ** 2, 0))
    return np.ascontiguousarray(means, np.float32)


def inputs(
    graph: RegionGraph, smaller: Ints, larger: Ints, weights: tuple[int, ...], halvings: int
) -> Floats:
    """What the score sees of each pair, then a 1: (INPUTS + 1, whole batches of pairs)."""
    means = means_of(graph, halvings)
    gaps = colour_gaps(means[CHANNELS:], (1, *weights[1:]), smaller, larger)
    regions = means[:OF_A_REGION]
    _to_logs(regions[:CHANNELS])
    np.floor(regions[CHANNELS], out=regions[CHANNELS])

    pairs = smaller.size
    seen = np.empty((INPUTS + 1, -(-pairs // _BATCH) * _BATCH), np.float32)
    seen[:, pairs:], seen[-1] = 0, 1
    seen[:OF_A_REGION, :pairs] = regions.take(smaller, 1)
    seen[OF_A_REGION : 2 * OF_A_REGION, :pairs] = regions.take(larger, 1)
    border = seen[2 * OF_A_REGION : -1, :pairs]
    border[: 1 + GIVEN] = graph.borders[: 1 + GIVEN]
    border[1 : 1 + GIVEN] /= border[0]
    border[0] /= 2**halvings
    ridge = border[1 + RIDGE] - 128
    border[1 + RIDGE], border[-3] = np.maximum(ridge, 0), np.maximum(-ridge, 0)
    border[-2], border[-1] = gaps[0], sum(gaps[1:])
    _to_logs(seen[2 * OF_A_REGION : -1])
    return seen


def log_odds(seen: Floats, network: ScoreNetwork) -> Floats:
    """The network's output for each column of `inputs`, in LOG_STEPS."""
    *hidden, last = network.matrices
    result = np.empty(seen.shape[1], np.float32)
    for first in range(0, result.size, _SLAB):
        active = seen[:, first : first + _SLAB].reshape(len(seen), -1, _BATCH).swapaxes(0, 1)
        for layer in hidden:  # the last unit of each stays 1, for the next one's bias
            active = layer @ active
            np.floor(active.clip(*_ACTIVE_RANGE, out=active), out=active)
        result[first : first + _SLAB] = (last @ active).ravel()
    return result


def log_odds_of(
    graph: RegionGraph,
    smaller: Ints,
    larger: Ints,
    weights: tuple[int, ...],
    halvings: int,
    network: ScoreNetwork,
) -> Floats:
    """The network's output for each pair of a graph."""
    return log_odds(inputs(graph, smaller, larger, weights, halvings), network)[: smaller.size]


def share_of(log_odds: Floats) -> Floats:
    """Odds / (1 + odds), with the power of two made from bits as well."""
    steps = np.minimum(np.maximum(log_odds, -SUREST), SUREST) + np.float32(BIAS)
    odds = (steps * np.float32(1 << MANTISSA)).astype(np.int32).view(np.float32)
    return np.asarray(odds / (odds + np.float32(1)))
