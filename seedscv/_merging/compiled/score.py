"""Runs the neural network that rates merges, compiled with SIMD for 16 pairs at a time.

For each pair of adjacent regions, the network predicts the share of the smaller region that a merge
would mislabel, and outputs the log-odds of that share. It is a multilayer perceptron with ReLU
units. Its inputs are the size, lightness and texture of both regions, their difference in colour,
and the length and contrast of their border. `seedscv._merging.score` lists them in order.

Each lane of a vector belongs to one pair. Inputs and activations are whole numbers held as float32,
so nothing is rounded, and the results are exactly those of the numpy version,
`seedscv._merging.score.pair_log_odds`.

The arrays are indexed as if they were flat. `activations` holds one vector of 16 values for each
input, then one for the constant 1, and then one for each hidden unit. The rows of `statistics` are
a region's size, three mean features of texture and contrast, the standard deviation of its
lightness, and then, from `FIRST_CHANNEL_ROW`, its mean channels with the lightness first.
"""

from typing import Any, NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._kernels.codegen import FLOATS, INTS, ArrayOperand, Emitter, llvm_operation
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import (
    SIMD_WIDTH,
    gather,
    get,
    load_float32x16,
    load_int32x16,
    store,
    where,
)
from seedscv._merging import score as numpy_score
from seedscv._merging.features import FLAT_RIDGE, RIDGE
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import INPUT_COUNT, MAX_ACTIVATION, UNITS_PER_BATCH, ScoreNetwork
from seedscv._merging.pixel_graph import FIRST_CHANNEL_ROW, FIRST_PLANE_ROW
from seedscv._merging.score import (
    COLOUR_DIFFERENCE_INPUT,
    DARK_LINE_INPUT,
    INPUTS_PER_REGION,
    LENGTH_INPUT,
    LIGHTNESS_DIFFERENCE_INPUT,
    LOG_OF_ONE,
    LOG_SHIFT,
)

_RIDGE_ROW = FIRST_PLANE_ROW + RIDGE
"""The last row of a graph's `border_sums` that is an input of the network."""


class NetworkArrays(NamedTuple):
    """A network, and what it needs to know about one image, in the form that a kernel takes."""

    length_scale: np.float32
    """Converts a length in pixels to the resolution of the features."""
    channel_weights: Array
    widths: Array
    """The number of units in each layer."""
    weights: Array
    """The weights of all layers, unit after unit."""
    activations: Array
    """Working space, with a vector for each input and each unit."""


def network_arrays(
    channel_weights: tuple[int, ...], halvings: int, network: ScoreNetwork
) -> NetworkArrays:
    """Prepare a network for `score_pairs`.

    `halvings` is how many times the image was halved in size before its features were computed.
    """
    return NetworkArrays(
        np.float32(2.0**-halvings),
        np.array([1, *channel_weights[1:]], np.float32),  # Lightness is an input of its own.
        network.widths,
        network.flat,
        np.empty((INPUT_COUNT + 1 + network.widths.sum()) * SIMD_WIDTH, np.float32),
    )


def pair_log_odds(
    graph: RegionGraph,
    smaller: Ints,
    larger: Ints,
    channel_weights: tuple[int, ...],
    halvings: int,
    network: ScoreNetwork,
) -> Floats:
    """Return the predicted log-odds for each pair ``(smaller[i], larger[i])`` of a graph."""
    if smaller.size < SIMD_WIDTH:  # These arrays have no padding for a whole vector.
        return numpy_score.pair_log_odds(graph, smaller, larger, channel_weights, halvings, network)
    log_odds = np.empty(smaller.size, np.float32)
    score_pairs(
        numpy_score.region_statistics(graph, halvings),
        np.ascontiguousarray(graph.border_sums),
        smaller,
        larger,
        network_arrays(channel_weights, halvings, network),
        log_odds,
    )
    return log_odds


@kernel
def score_pairs(
    statistics: Array,
    border_sums: Array,
    smaller: Array,
    larger: Array,
    network: NetworkArrays,
    log_odds: Array,
) -> None:
    """Write the network's output for each pair into `log_odds`.

    `statistics` has a column for each region, with its size and its mean features and colour, from
    `seedscv._merging.score.region_statistics`. `border_sums` has a column for each pair, with the
    length of its border and the features summed along it. If there are fewer than 16 pairs, the
    arrays of pairs must be padded to 16.
    """
    length_scale, channel_weights, widths, weights, activations = network
    row_stride = statistics.shape[1]
    pair_count = len(smaller)
    zero = _zeros()
    for start in range(0, pair_count, SIMD_WIDTH):
        # The last vector overlaps the one before it, so that it stays within the arrays.
        first_pair = max(min(start, pair_count - SIMD_WIDTH), 0)
        small, large = load_int32x16(smaller, first_pair), load_int32x16(larger, first_pair)

        # The inputs that describe each of the two regions.
        for row in range(INPUTS_PER_REGION):
            for side in range(2):
                values = gather(statistics, (large if side else small) + row * row_stride)
                # The mean lightness is the only input that is not a logarithm.
                values = _floor(values) if row == FIRST_CHANNEL_ROW else _quantised_log2(values)
                store(activations, (side * INPUTS_PER_REGION + row) * SIMD_WIDTH, values)

        # The inputs that describe their border.
        length = load_float32x16(border_sums, first_pair)  # Row 0 holds the lengths.
        store(activations, LENGTH_INPUT * SIMD_WIDTH, _quantised_log2(length * length_scale))
        for row in range(FIRST_PLANE_ROW, _RIDGE_ROW + 1):
            # Dividing a feature's sum by the border's length gives its mean along the border.
            values = load_float32x16(border_sums, row * border_sums.shape[1] + first_pair) / length
            if row == _RIDGE_ROW:
                # This feature is above FLAT_RIDGE on a bright line, and below it on a dark line.
                dark, bright = zero - values + FLAT_RIDGE, values - FLAT_RIDGE
                dark = where(dark > 0, dark, zero)
                store(activations, DARK_LINE_INPUT * SIMD_WIDTH, _quantised_log2(dark))
                values = where(bright > 0, bright, zero)
            store(activations, (LENGTH_INPUT + row) * SIMD_WIDTH, _quantised_log2(values))

        # The differences in lightness and in colour, and the constant 1 for the biases.
        difference = zero
        for row in range(FIRST_CHANNEL_ROW, len(statistics)):
            weight = channel_weights[row - FIRST_CHANNEL_ROW]
            small_mean = gather(statistics, small + row * row_stride)
            large_mean = gather(statistics, large + row * row_stride)
            difference = difference + _absolute(small_mean * weight - large_mean * weight)
            if row == FIRST_CHANNEL_ROW:
                store(
                    activations,
                    LIGHTNESS_DIFFERENCE_INPUT * SIMD_WIDTH,
                    _quantised_log2(difference),
                )
                difference = zero
        store(activations, COLOUR_DIFFERENCE_INPUT * SIMD_WIDTH, _quantised_log2(difference))
        store(activations, INPUT_COUNT * SIMD_WIDTH, zero + 1)

        # The hidden layers. Each writes its activations just after those that it reads.
        first_input = 0
        fan_in = INPUT_COUNT + 1
        first_weight = 0
        for layer in range(len(widths) - 1):
            first_output = first_input + fan_in
            for unit in range(0, get(widths, layer), UNITS_PER_BATCH):
                # With four independent sums, no addition has to wait for the one before it.
                sum_0 = sum_1 = sum_2 = sum_3 = zero
                for index in range(first_weight, first_weight + fan_in):
                    source = first_input + index - first_weight
                    values = load_float32x16(activations, source * SIMD_WIDTH)
                    sum_0 = _multiply_add(sum_0, values, weights, index)
                    sum_1 = _multiply_add(sum_1, values, weights, index + fan_in)
                    sum_2 = _multiply_add(sum_2, values, weights, index + 2 * fan_in)
                    sum_3 = _multiply_add(sum_3, values, weights, index + 3 * fan_in)
                output = first_output + unit
                store(activations, output * SIMD_WIDTH, _quantised_relu(sum_0))
                store(activations, (output + 1) * SIMD_WIDTH, _quantised_relu(sum_1))
                store(activations, (output + 2) * SIMD_WIDTH, _quantised_relu(sum_2))
                store(activations, (output + 3) * SIMD_WIDTH, _quantised_relu(sum_3))
                first_weight += UNITS_PER_BATCH * fan_in
            first_input = first_output
            fan_in = get(widths, layer)

        # The output layer has one linear unit.
        result = zero
        for index in range(fan_in):
            values = load_float32x16(activations, (first_input + index) * SIMD_WIDTH)
            result = _multiply_add(result, values, weights, first_weight + index)
        store(log_odds, first_pair, result)


# The SIMD operations that only this kernel needs. `seedscv._kernels.codegen` explains their form.


def _call_on_floats(emit: Emitter, name: str, *vectors: Any) -> Any:
    return emit.call(f"llvm.{name}.v{SIMD_WIDTH}f32", FLOATS.llvm, *vectors)


@llvm_operation(FLOATS)
def _zeros(emit: Emitter) -> Any:
    return FLOATS.llvm(None)


@llvm_operation(FLOATS)
def _floor(emit: Emitter, values: Any) -> Any:
    return _call_on_floats(emit, "floor", values)


@llvm_operation(FLOATS)
def _absolute(emit: Emitter, values: Any) -> Any:
    return _call_on_floats(emit, "fabs", values)


@llvm_operation(FLOATS)
def _quantised_log2(emit: Emitter, values: Any) -> Any:
    """Return whole numbers close to ``16 * log2(1 + values)``, read from the floats' bits."""
    builder = emit.builder
    # A positive float's bits, read as an integer, approximate its logarithm: the exponent is the
    # whole part, and the top four bits of the mantissa are the sixteenths.
    bits = builder.bitcast(builder.fadd(values, FLOATS.llvm(1.0)), INTS.llvm)
    steps = builder.sub(builder.ashr(bits, INTS.llvm(LOG_SHIFT)), INTS.llvm(LOG_OF_ONE))
    return builder.sitofp(steps, FLOATS.llvm)


@llvm_operation(FLOATS)
def _quantised_relu(emit: Emitter, sums: Any) -> Any:
    """Return ``np.floor(sums.clip(0, MAX_ACTIVATION))``."""
    builder = emit.builder
    zero, ceiling = FLOATS.llvm(None), FLOATS.llvm(float(MAX_ACTIVATION))
    sums = builder.select(builder.fcmp_ordered("<", sums, zero), zero, sums)
    sums = builder.select(builder.fcmp_ordered(">", sums, ceiling), ceiling, sums)
    return _call_on_floats(emit, "floor", sums)


@llvm_operation(FLOATS)
def _multiply_add(emit: Emitter, sums: Any, values: Any, weights: ArrayOperand, index: Any) -> Any:
    """Return ``sums + values * weights[index]``. Nothing is rounded, so it is safe to fuse."""
    weight = emit.broadcast(emit.load(weights, index, 1), FLOATS.llvm)
    return _call_on_floats(emit, "fmuladd", values, weight, sums)
