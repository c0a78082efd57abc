"""Run the merge model, which predicts what share of the smaller region a merge would mislabel.

This library calls that model the *score*. It is a multilayer perceptron with ReLU units, and its
output is the log-odds of that share.

Its shipped weights are in ``score.json``, and ``python -m benchmarks.fitting`` trains them again.

The network is quantised. Its inputs and activations are whole numbers, its weights are whole
multiples of a power of two, and no sum needs more than 24 bits. So float32 holds every step
exactly, and the result is the same from every BLAS library, on any number of threads.

The inputs are listed here in order. All but the mean lightness are logarithms.

- 0 to 5, of the smaller region: its size, its mean texture, colour contrast and fine contrast, and
  the standard deviation and the mean of its lightness.
- 6 to 11: those six values for the larger region.
- 12 to 20, of their border: its length, the means along it of six feature images (coarse colour
  contrast, coarse contrast, texture, colour contrast, fine contrast and medium contrast), and how
  much it looks like a bright line and like a dark line.
- 21 and 22: the differences between the two regions in mean lightness and in mean colour.

The module `features` computes the feature images, or *planes*. Contrast is the maximum minus the
minimum in a small window, at several scales of blur, and texture is a local mean of contrast. The
region graph holds sums over each region's pixels in `region_sums`, whose rows are the size, the
three planes of inputs 1 to 3, the squared lightness, and the channels with lightness first. The
rows of its `border_sums` are the length, and then the sum of each plane along the border.

With ``preset="learned"``, a merge model of the same form is read from ``learned_score.json``. It
keeps the fine contrast and a colour contrast. Its other planes describe a map of boundary strength,
which a convolutional network (the *boundary network*) predicts from the image.
"""

import functools
from pathlib import Path

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging.features import FLAT_RIDGE, RIDGE
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import (
    INPUT_COUNT,
    MAX_ACTIVATION,
    STEPS_PER_DOUBLING,
    ScoreNetwork,
    as_network,
)
from seedscv._merging.pixel_graph import FIRST_CHANNEL_ROW, FIRST_PLANE_ROW, SQUARES_ROW

FILE = Path(__file__).with_name("score.json")
LEARNED_FILE = Path(__file__).with_name("learned_score.json")

INPUTS_PER_REGION = FIRST_CHANNEL_ROW + 1
# The positions of some of the inputs in the list above.
LENGTH_INPUT = 2 * INPUTS_PER_REGION
BRIGHT_LINE_INPUT = LENGTH_INPUT + FIRST_PLANE_ROW + RIDGE
DARK_LINE_INPUT = BRIGHT_LINE_INPUT + 1
LIGHTNESS_DIFFERENCE_INPUT = DARK_LINE_INPUT + 1
COLOUR_DIFFERENCE_INPUT = LIGHTNESS_DIFFERENCE_INPUT + 1

# The bits of a positive float32, read as an integer, are a piecewise linear approximation of its
# logarithm to base 2. That is quicker than np.log2 and np.exp2, and the same on every processor.
LOG_SHIFT = 19
"""Dropping this many of the 23 mantissa bits leaves 16 steps for each doubling."""
LOG_OF_ONE = 127 * STEPS_PER_DOUBLING
"""What the bits of 1.0 give after that shift. 127 is the bias of float32's exponent."""
MAX_LOG_ODDS = 20 * STEPS_PER_DOUBLING
"""The output is clipped at odds of 2²⁰ either way, so that no merge is entirely free."""

_ACTIVATION_RANGE = np.float32(0), np.float32(MAX_ACTIVATION)
_PAIRS_PER_PRODUCT = 256
"""The pairs in one matrix product. For more, OpenBLAS would start threads."""
_PAIRS_PER_CHUNK = 16 * _PAIRS_PER_PRODUCT
"""The pairs that go through all layers together. Their activations stay in the cache."""


@functools.cache
def default_network() -> ScoreNetwork:
    """Load the shipped network, which was trained on photographs and generated images."""
    return as_network(FILE)


@functools.cache
def learned_network() -> ScoreNetwork:
    """Load the merge model of the learned preset, together with its boundary network."""
    return as_network(LEARNED_FILE)


def pair_log_odds(
    graph: RegionGraph,
    smaller: Ints,
    larger: Ints,
    channel_weights: tuple[int, ...],
    halvings: int,
    network: ScoreNetwork,
) -> Floats:
    """Return the network's output for each pair of a graph."""
    inputs = network_inputs(graph, smaller, larger, channel_weights, halvings)
    return run_network(inputs, network)[: smaller.size]


def network_inputs(
    graph: RegionGraph, smaller: Ints, larger: Ints, channel_weights: tuple[int, ...], halvings: int
) -> Floats:
    """Return a column for each pair, with its inputs and then a 1 for the biases.

    Columns are added to make a whole number of matrix products. Sizes and lengths are measured at
    the resolution of the features, which were computed after the image was halved `halvings` times.
    """
    statistics = region_statistics(graph, halvings)
    # The difference in lightness is an input of its own, so that channel has the weight 1.
    differences = colour_differences(
        statistics[FIRST_CHANNEL_ROW:], (1, *channel_weights[1:]), smaller, larger
    )
    region_inputs = statistics[:INPUTS_PER_REGION]
    _quantised_log2_in_place(region_inputs[:FIRST_CHANNEL_ROW])
    np.floor(region_inputs[FIRST_CHANNEL_ROW], out=region_inputs[FIRST_CHANNEL_ROW])

    pair_count = smaller.size
    padded_count = pair_count + -pair_count % _PAIRS_PER_PRODUCT  # Rounded up to a multiple.
    padded = np.empty((INPUT_COUNT + 1, padded_count), np.float32)
    padded[:, pair_count:] = 0
    padded[INPUT_COUNT] = 1
    inputs = padded[:, :pair_count]
    inputs[:INPUTS_PER_REGION] = region_inputs.take(smaller, 1)
    inputs[INPUTS_PER_REGION:LENGTH_INPUT] = region_inputs.take(larger, 1)

    border_inputs = inputs[LENGTH_INPUT:DARK_LINE_INPUT]
    border_inputs[...] = graph.border_sums[: len(border_inputs)]
    border_inputs[FIRST_PLANE_ROW:] /= inputs[LENGTH_INPUT]  # Sums along a border become means.
    inputs[LENGTH_INPUT] /= 2**halvings
    # The ridge feature is signed around FLAT_RIDGE. Each sign becomes an input of its own.
    ridge = inputs[BRIGHT_LINE_INPUT] - FLAT_RIDGE
    inputs[BRIGHT_LINE_INPUT] = np.maximum(ridge, 0)
    inputs[DARK_LINE_INPUT] = np.maximum(-ridge, 0)
    inputs[LIGHTNESS_DIFFERENCE_INPUT] = differences[0]
    inputs[COLOUR_DIFFERENCE_INPUT] = sum(differences[1:])
    _quantised_log2_in_place(padded[LENGTH_INPUT:INPUT_COUNT])
    return padded


def region_statistics(graph: RegionGraph, halvings: int) -> Floats:
    """Divide the graph's `region_sums` by the sizes, and return these means as float32.

    Two rows hold something else. Row 0 is the size at the resolution of the features, and
    SQUARES_ROW is the standard deviation of the lightness.
    """
    means = graph.region_sums / graph.sizes
    means[0] = graph.sizes / 4**halvings
    variance = means[SQUARES_ROW] - means[FIRST_CHANNEL_ROW] ** 2
    means[SQUARES_ROW] = np.sqrt(np.maximum(variance, 0))
    return np.ascontiguousarray(means, np.float32)


def colour_differences(
    colours: Floats, channel_weights: tuple[int, ...], left: Ints, right: Ints
) -> Floats:
    """Return the weighted absolute differences, (channels, pairs), of (channels, regions) means."""
    weighted = colours * np.array(channel_weights, np.float32)[:, None]
    return np.asarray(abs(weighted.take(left, 1) - weighted.take(right, 1)))


def run_network(inputs: Floats, network: ScoreNetwork) -> Floats:
    """Return ``STEPS_PER_DOUBLING * log2(odds)`` for each column of `network_inputs`."""
    *hidden_layers, output_layer = network.matrices
    log_odds = np.empty(inputs.shape[1], np.float32)
    for start in range(0, log_odds.size, _PAIRS_PER_CHUNK):
        chunk = slice(start, start + _PAIRS_PER_CHUNK)
        # The shape is (products, units, pairs), so that numpy makes a stack of small products.
        activations = inputs[:, chunk].reshape(len(inputs), -1, _PAIRS_PER_PRODUCT).swapaxes(0, 1)
        for layer in hidden_layers:
            activations = layer @ activations
            activations.clip(*_ACTIVATION_RANGE, out=activations)
            np.floor(activations, out=activations)
        log_odds[chunk] = (output_layer @ activations).ravel()
    return log_odds


def sigmoid(log_odds: Floats) -> Floats:
    """Convert the network's output to a share between 0 and 1, as ``odds / (1 + odds)``."""
    clipped = np.minimum(np.maximum(log_odds, -MAX_LOG_ODDS), MAX_LOG_ODDS)
    # Invert the approximate logarithm: build the bits of the float32 that holds the odds.
    bits = (clipped + np.float32(LOG_OF_ONE)) * np.float32(1 << LOG_SHIFT)
    odds = bits.astype(np.int32).view(np.float32)
    return np.asarray(odds / (odds + np.float32(1)))


def _quantised_log2_in_place(values: Floats) -> None:
    """Replace each float32 x by a whole number close to ``STEPS_PER_DOUBLING * log2(1 + x)``."""
    values += 1
    bits = values.view(np.int32)
    bits >>= LOG_SHIFT
    bits -= LOG_OF_ONE
    values[...] = bits
