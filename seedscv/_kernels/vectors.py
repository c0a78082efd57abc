"""SIMD operations for numba-compiled functions (kernels), written as portable LLVM instructions.

numba vectorises long, simple loops by itself. It does not vectorise the work on a single pixel, or
a loop that looks values up by label, and those are what SEEDS spends its time on. So kernels use
explicit vectors. The elements of a vector are its lanes, and a cell is a pixel or a block of
pixels. There are two kinds of vector:

- The 8 lanes (`CHANNEL_LANES`) are the channels of one cell, either as "sums" (float64 that hold
  whole numbers) or as "scores" (int16, for mean colours and the distances between them).
- The 16 lanes (`SIMD_WIDTH`) are neighbouring cells of a row, as int32, float32 or booleans.

Vectors take the operators ``+ - * / << >> & | == != < >``, with a vector or a number on the right.
Floating-point steps are neither fused nor reordered, so every processor gives the same results.

Each docstring below gives the operation's meaning in numpy. A kernel leaves out the first
parameter, and so writes ``get(labels, index)``. Arrays must be contiguous, and are indexed as if
they were flat. A load or a store always covers a whole vector, so an array needs padding at its
end. Bounds are checked only under NUMBA_BOUNDSCHECK=1. `codegen` explains how this works.
"""

from typing import Any

from llvmlite import ir
from numba import types

from seedscv._kernels.codegen import CHANNEL_LANES as CHANNEL_LANES
from seedscv._kernels.codegen import (
    CHANNELS_AS_INT32,
    FLOAT64X8,
    FLOATS,
    INT16X8,
    INT32,
    INT64,
    INTS,
    ArrayOperand,
    Emitter,
    llvm_operation,
)
from seedscv._kernels.codegen import SIMD_WIDTH as SIMD_WIDTH

MASK_BITS = 64
"""The number of cells that `equality_mask` compares at once, one for each bit of its result."""

_ZERO_IS_UNDEFINED = ir.IntType(1)(1)
"""Tells LLVM that a bit scan never gets 0, which saves a test."""


# Scalars. numba takes many times as long to compile ordinary indexing as these.


@llvm_operation(types.int64)
def get(emit: Emitter, array: ArrayOperand, index: Any) -> Any:
    """Read ``array.flat[index]`` from an array of integers."""
    return emit.convert(emit.load(array, index, 1), INT64)


@llvm_operation(types.void)
def put(emit: Emitter, array: ArrayOperand, index: Any, value: Any) -> None:
    """Do ``array.flat[index] = value`` in an array of integers."""
    element = emit.convert(value, emit.element_type(array))
    emit.builder.store(element, emit.address(array, index, 1))


@llvm_operation(types.void)
def add_at(emit: Emitter, sums: ArrayOperand, to: Any, values: ArrayOperand, index: Any) -> None:
    """Do ``sums.flat[to] += values.flat[index]`` in arrays of float64."""
    new_sum = emit.builder.fadd(emit.load(sums, to, 1), emit.load(values, index, 1))
    emit.builder.store(new_sum, emit.address(sums, to, 1))


@llvm_operation(types.int64)
def unsigned_divide(emit: Emitter, dividend: Any, divisor: Any) -> Any:
    """Return ``dividend // divisor`` for numbers that are not negative. It is quicker than //."""
    return emit.builder.udiv(dividend, divisor)


# Loads and stores.


@llvm_operation(FLOAT64X8)
def load_float64x8(emit: Emitter, array: ArrayOperand, index: Any) -> Any:
    """Read ``array.flat[index : index + 8]`` as float64."""
    return emit.convert(emit.load(array, index), FLOAT64X8.llvm)


@llvm_operation(INT16X8)
def load_int16x8(emit: Emitter, array: ArrayOperand, index: Any) -> Any:
    """Read ``array.flat[index : index + 8]`` as int16."""
    return emit.convert(emit.load(array, index), INT16X8.llvm)


@llvm_operation(INTS)
def load_int32x16(emit: Emitter, array: ArrayOperand, index: Any) -> Any:
    """Read ``array.flat[index : index + 16]``, from an array of integers, as int32."""
    return emit.convert(emit.load(array, index, SIMD_WIDTH), INTS.llvm)


@llvm_operation(FLOATS)
def load_float32x16(emit: Emitter, array: ArrayOperand, index: Any) -> Any:
    """Read ``array.flat[index : index + 16]``, from an array of floats, as float32."""
    return emit.convert(emit.load(array, index, SIMD_WIDTH), FLOATS.llvm)


@llvm_operation(types.void)
def store(emit: Emitter, array: ArrayOperand, index: Any, vector: Any) -> None:
    """Do ``array.flat[index : index + len(vector)] = vector``."""
    lanes = vector.type.count
    address = emit.address(array, index, lanes)
    stored_type = ir.VectorType(emit.element_type(array), lanes)
    emit.builder.store(emit.convert(vector, stored_type), address, align=1)


@llvm_operation(lambda table, indices: FLOATS if table.dtype == types.float32 else INTS)
def gather(emit: Emitter, table: ArrayOperand, indices: Any) -> Any:
    """Read ``table.flat[indices]`` from an array of int32 or float32.

    The lanes are loaded one by one, because gather instructions are slow on many processors.
    """
    builder = emit.builder
    result = ir.VectorType(emit.element_type(table), SIMD_WIDTH)(None)
    for lane in map(INT32, range(SIMD_WIDTH)):
        index = builder.zext(builder.extract_element(indices, lane), INT64)
        result = builder.insert_element(result, emit.load(table, index, 1), lane)
    return result


# Vectors of one cell's channels.


@llvm_operation(FLOAT64X8)
def zero_float64x8(emit: Emitter) -> Any:
    """Return ``np.zeros(8)``."""
    return FLOAT64X8.llvm(None)


@llvm_operation(lambda vector, lane, value: vector)
def with_lane(emit: Emitter, vector: Any, lane: Any, value: Any) -> Any:
    """Return a copy of the vector that has an integer value in one lane."""
    return emit.builder.insert_element(vector, emit.convert(value, vector.type.element), lane)


@llvm_operation(types.int64)
def last_lane(emit: Emitter, sums: Any) -> Any:
    """Return ``int(sums[-1])``."""
    return emit.builder.fptosi(emit.builder.extract_element(sums, INT32(CHANNEL_LANES - 1)), INT64)


@llvm_operation(INT16X8)
def absolute_difference(emit: Emitter, left: Any, right: Any) -> Any:
    """Return ``abs(left - right)`` for vectors of int16."""
    builder = emit.builder
    difference = builder.sub(left, right)
    is_negative = builder.icmp_signed("<", difference, INT16X8.llvm(None))
    return builder.select(is_negative, builder.neg(difference), difference)


@llvm_operation(types.int64)
def sum_lanes(emit: Emitter, scores: Any) -> Any:
    """Return ``scores.sum()``. The lanes are widened first, so the sum may exceed 16 bits."""
    widened = emit.convert(scores, CHANNELS_AS_INT32)
    lane_sum = emit.call(f"llvm.vector.reduce.add.v{CHANNEL_LANES}i32", INT32, widened)
    return emit.builder.sext(lane_sum, INT64)


# Vectors of neighbouring cells.


@llvm_operation(INTS)
def lane_indices(emit: Emitter) -> Any:
    """Return ``np.arange(16)``."""
    return INTS.llvm(list(range(SIMD_WIDTH)))


@llvm_operation(FLOATS)
def to_floats(emit: Emitter, integers: Any) -> Any:
    """Return ``integers.astype(np.float32)``."""
    return emit.builder.sitofp(integers, FLOATS.llvm)


@llvm_operation(lambda condition, if_true, if_false: if_true)
def where(emit: Emitter, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Return ``np.where(condition, if_true, if_false)``. For ints, `if_false` may be a number."""
    if if_false.type != if_true.type:
        if_false = emit.broadcast(if_false, if_true.type)
    return emit.builder.select(condition, if_true, if_false)


# Bit masks, in which bit i describes the i-th cell.


@llvm_operation(types.int64)
def to_bitmask(emit: Emitter, booleans: Any) -> Any:
    """Return an integer whose bit i is ``booleans[i]``. It is 0 only if no lane is true."""
    packed = emit.builder.bitcast(booleans, ir.IntType(booleans.type.count))
    return emit.builder.zext(packed, INT64)


@llvm_operation(types.uint64)
def equality_mask(emit: Emitter, labels: ArrayOperand, first: Any, second: Any) -> Any:
    """Return 64 bits, of which bit i is ``labels.flat[first + i] == labels.flat[second + i]``."""
    first_labels = emit.load(labels, first, MASK_BITS)
    second_labels = emit.load(labels, second, MASK_BITS)
    return emit.builder.bitcast(emit.builder.icmp_signed("==", first_labels, second_labels), INT64)


@llvm_operation(types.int64)
def lowest_set_bit(emit: Emitter, mask: Any) -> Any:
    """Return the position of the lowest bit that is set. The mask must not be 0."""
    return emit.builder.cttz(mask, _ZERO_IS_UNDEFINED)


@llvm_operation(types.int64)
def highest_set_bit(emit: Emitter, mask: Any) -> Any:
    """Return the position of the highest bit that is set. The mask must not be 0."""
    return emit.builder.sub(INT64(MASK_BITS - 1), emit.builder.ctlz(mask, _ZERO_IS_UNDEFINED))
