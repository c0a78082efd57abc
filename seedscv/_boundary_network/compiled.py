"""The forward pass of the boundary network, compiled. It gives the same numbers as `inference`.

The network is a small quantised U-Net, which predicts the log-odds of a boundary between each two
adjacent pixels. Its layers are direct convolutions with SIMD.

Activations are int16 with the channels last, inside a frame of zeros that serves as the padding.
The inner loop multiplies pairs of input channels by pairs of weights and adds each pair's products
in int32, which x86 processors do in one instruction (pmaddwd). It works on eight pixels and eight
output channels at a time, so that the 64 sums stay in registers.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from seedscv._boundary_network.architecture import LAYERS, MAX_ACTIVATION, NEUTRAL
from seedscv._boundary_network.inference import Activations
from seedscv._boundary_network.weights import BoundaryWeights
from seedscv._core.arrays import Bytes
from seedscv._kernels.codegen import INT32, INT64, ArrayOperand, Emitter, SimdType, llvm_operation
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import load_int16x8, store

_PIXELS = 8
"""The neighbouring pixels of a row that are computed together."""
_CHANNELS = 8
"""The output channels that are computed together. Every layer has a multiple of this number."""

_SUMS = SimdType(types.int32, INT32, _CHANNELS)
_BLOCK = types.UniTuple(_SUMS, _PIXELS)
"""The sums of `_CHANNELS` outputs at each of `_PIXELS` pixels."""
_PRODUCTS = ir.VectorType(INT32, 2 * _CHANNELS)


class _PackedLayer(NamedTuple):
    """A layer's numbers, in the order in which `_convolve` reads them."""

    kernels: Array
    """The weights, (groups of outputs, pairs of inputs, `_CHANNELS`, 2)."""
    biases: Array
    shifts: Array
    size: int
    stride: int
    lowest: int
    """The value at which the outputs are clipped from below."""


def _as_block(emit: Emitter, sums: list[Any]) -> Any:
    return emit.context.make_tuple(emit.builder, _BLOCK, sums)


@llvm_operation(_BLOCK)
def _start_block(emit: Emitter, biases: ArrayOperand, channel: Any) -> Any:
    """Return a block that has ``biases[channel : channel + 8]`` at every pixel."""
    return _as_block(emit, [emit.load(biases, channel, _CHANNELS)] * _PIXELS)


@llvm_operation(_BLOCK)
def _accumulate(
    emit: Emitter,
    block: Any,
    inputs: ArrayOperand,
    first: Any,
    step: Any,
    kernels: ArrayOperand,
    weight_index: Any,
) -> Any:
    """Add one pair of inputs, times its weights, to the sums of each pixel of a block.

    The pair of pixel i starts at ``inputs.flat[first + i * step]``.
    """
    builder = emit.builder
    weights = emit.load(kernels, weight_index, 2 * _CHANNELS)
    even, odd = (_SUMS.llvm(list(range(start, 2 * _CHANNELS, 2))) for start in (0, 1))
    sums = []
    for pixel in range(_PIXELS):
        index = builder.add(first, builder.mul(step, INT64(pixel)))
        # Treat the two int16 inputs as one int32, to repeat them for all eight outputs.
        pair = builder.bitcast(emit.load(inputs, index, 2), INT32)
        pairs = builder.bitcast(emit.broadcast(pair, _SUMS.llvm), weights.type)
        products = builder.mul(builder.sext(pairs, _PRODUCTS), builder.sext(weights, _PRODUCTS))
        # Each output's two products lie in adjacent lanes. Add the even lanes to the odd ones.
        halves = (builder.shuffle_vector(products, products, lanes) for lanes in (even, odd))
        sums.append(builder.add(builder.extract_value(block, pixel), builder.add(*halves)))
    return _as_block(emit, sums)


@llvm_operation(types.void)
def _store_block(
    emit: Emitter,
    block: Any,
    shifts: ArrayOperand,
    channel: Any,
    lowest: Any,
    outputs: ArrayOperand,
    first: Any,
    step: Any,
) -> None:
    """Shift and clip a block's sums, and store pixel i at ``outputs.flat[first + i * step]``."""
    builder, vector = emit.builder, _SUMS.llvm
    shift, low = emit.load(shifts, channel, _CHANNELS), emit.broadcast(lowest, vector)
    for pixel in range(_PIXELS):
        # The sums are in fixed point. The shift removes the weights' fractional bits.
        values = builder.ashr(builder.extract_value(block, pixel), shift)
        values = emit.call(f"llvm.smax.v{_CHANNELS}i32", vector, values, low)
        values = emit.call(f"llvm.smin.v{_CHANNELS}i32", vector, values, vector(MAX_ACTIVATION))
        index = builder.add(first, builder.mul(step, INT64(pixel)))
        narrow = builder.trunc(values, ir.VectorType(emit.element_type(outputs), _CHANNELS))
        builder.store(narrow, emit.address(outputs, index, _CHANNELS), align=1)


@kernel
def _convolve(inputs: Array, layer: _PackedLayer, outputs: Array, width: int) -> None:
    """Apply a layer to a framed array, and write the `width` pixels of each row of another."""
    _, input_width, input_channels = inputs.shape
    framed_height, output_width, output_channels = outputs.shape
    corner = 1 if layer.size == 1 else 0  # A 1×1 kernel does not reach into the frame.
    step = layer.stride * input_channels
    for row in range(framed_height - 2):
        top = row * layer.stride + corner
        for column in range(0, width, _PIXELS):
            left = column * layer.stride + corner
            # Adding 1 to the row and the column skips the frame.
            target = ((row + 1) * output_width + column + 1) * output_channels
            weight_index = 0
            for channel in range(0, output_channels, _CHANNELS):
                block = _start_block(layer.biases, channel)
                for source_row in range(top, top + layer.size):
                    # With the channels last, one row of a patch is contiguous.
                    start = (source_row * input_width + left) * input_channels
                    for index in range(start, start + layer.size * input_channels, 2):
                        block = _accumulate(block, inputs, index, step, layer.kernels, weight_index)
                        weight_index += 2 * _CHANNELS
                first = target + channel
                _store_block(
                    block, layer.shifts, channel, layer.lowest, outputs, first, output_channels
                )


@kernel
def _add_enlarged(coarse: Array, fine: Array, width: int) -> None:
    """Upsample `coarse` 2× by nearest neighbours, and add it to the skip connection `fine`."""
    framed_height, fine_width, channels = fine.shape
    for row in range(framed_height - 2):
        for column in range(width):
            source = (((row >> 1) + 1) * coarse.shape[1] + (column >> 1) + 1) * channels
            target = ((row + 1) * fine_width + column + 1) * channels
            for channel in range(0, channels, _CHANNELS):
                total = load_int16x8(fine, target + channel) + load_int16x8(
                    coarse, source + channel
                )
                store(fine, target + channel, total)


@functools.lru_cache(maxsize=4)
def _pack(weights: BoundaryWeights) -> list[_PackedLayer]:
    """Reorder each layer's weights so that `_convolve` reads them in sequence."""
    packed = []
    for shape, layer in zip(LAYERS, weights.layers, strict=True):
        by_pair = layer.kernels.reshape(shape.outputs // _CHANNELS, _CHANNELS, -1, 2)
        kernels = np.ascontiguousarray(by_pair.swapaxes(1, 2))
        # Clipping at 0 is the ReLU. The last layer has none, because log-odds can be negative.
        lowest = -MAX_ACTIVATION if shape is LAYERS[-1] else 0
        numbers = kernels.copy(), layer.biases.copy(), layer.shifts.copy()
        packed.append(_PackedLayer(*numbers, shape.kernel, shape.stride, lowest))
    return packed


def _framed(height: int, width: int, channels: int) -> Activations:
    """Allocate activations with a frame of one pixel, and spare columns for whole blocks."""
    return np.empty((height + 2, width + 2 + 2 * _PIXELS, channels), np.int16)


def _clear_frame(framed: Activations, width: int) -> None:
    framed[0] = framed[-1] = framed[:, 0] = framed[:, width + 1 :] = 0


def predict_log_odds(channels: Bytes, weights: BoundaryWeights) -> Activations:
    """Run the network, exactly as `inference.predict_log_odds` does."""
    height, width, _ = channels.shape
    features = _framed(*channels.shape)
    np.subtract(channels, np.int16(NEUTRAL), out=features[1:-1, 1 : width + 1], dtype=np.int16)
    outputs: list[Activations] = []
    for shape, layer in zip(LAYERS, _pack(weights), strict=True):
        if shape.skip is not None:
            height, width = 2 * height, 2 * width
            _add_enlarged(features, outputs[shape.skip], width)
            features = outputs[shape.skip]
        _clear_frame(features, width)
        height, width = height // shape.stride, width // shape.stride
        outputs.append(_framed(height, width, shape.outputs))
        _convolve(features, layer, outputs[-1], width)
        features = outputs[-1]
    return features[1:-1, 1 : width + 1]
