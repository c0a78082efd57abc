"""Vector operations for the kernels, written as portable LLVM.

numba vectorises long loops by itself, but not the work on one cell. These read whole vectors from
flat arrays, which must have spare entries at their ends.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from seedscv_reference.moves import PATCHES_SHARED

LANES = 8
"""The entries of a vector: all channels of a colour, or a stretch of a histogram."""
BITS = 64
"""The cells that `equal_bits` compares at once."""

_INT64, _INT32 = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_INT64, LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    """numba's name for eight 64-bit integers in registers."""


_vector = _VectorType("seedscv_vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


class _Emitter:
    """An LLVM builder, with the few steps that the operations share."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def address(self, array: tuple[Any, Any], place: Any, lanes: int) -> Any:
        """A pointer to ``array[place : place + lanes]``, checked where numba checks its own."""
        kind, value = array
        view = self.context.make_array(kind)(self.context, self.builder, value)
        if numba.config.BOUNDSCHECK:
            for end in place, self.builder.add(place, _INT64(lanes - 1)):
                cgutils.do_boundscheck(self.context, self.builder, end, view.nitems)
        vector = ir.VectorType(self.context.get_data_type(kind.dtype), lanes)
        return self.builder.bitcast(self.builder.gep(view.data, [place]), vector.as_pointer())

    def load(self, array: tuple[Any, Any], place: Any, lanes: int = LANES) -> Any:
        return self.builder.load(self.address(array, place, lanes), align=1)

    def splat(self, value: Any) -> Any:
        vector = ir.VectorType(value.type, LANES)(None)
        for lane in range(LANES):
            vector = self.builder.insert_element(vector, value, _INT32(lane))
        return vector

    def narrowed(self, vector: Any, element: Any = _INT32) -> Any:
        return self.builder.trunc(vector, ir.VectorType(element, LANES))

    def total(self, vector: Any) -> Any:
        element = vector.type.element
        name = f"llvm.vector.reduce.add.v{LANES}i{element.width}"
        kind = ir.FunctionType(element, [vector.type])
        add_up = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.zext(self.builder.call(add_up, [vector]), _INT64)


def _operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make ``emit(emitter, *arguments)`` callable in kernels.

    Integers arrive as 64 bits, and an array as its numba type and its value.
    """

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            arguments = [
                (kind, value)
                if isinstance(kind, types.Array)
                else value
                if kind == _vector
                else context.cast(builder, value, kind, types.int64)
                for kind, value in zip(
                    signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
                )
            ]
            emitted = emit(_Emitter(context, builder), *arguments)
            return context.get_dummy_value() if result == types.void else emitted

        @functools.wraps(emit, assigned=("__name__", "__doc__"), updated=())
        def typed(typing_context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), generate

        del typed.__wrapped__  # numba would take its signature from there
        operation: Callable[..., Any] = intrinsic(typed)
        return operation

    return decorate


@_operation(_vector)
def zeros(emit: _Emitter) -> Any:
    """A vector of zeros."""
    return _VECTOR(None)


@_operation(_vector)
def load(emit: _Emitter, array: Any, place: Any) -> Any:
    """``array[place : place + 8]``, which holds nothing negative."""
    return emit.builder.zext(emit.load(array, place), _VECTOR)


@_operation(types.void)
def store(emit: _Emitter, array: Any, place: Any, vector: Any) -> None:
    """``array[place : place + 8] = vector``."""
    narrowed = emit.narrowed(vector, ir.IntType(array[0].dtype.bitwidth))
    emit.builder.store(narrowed, emit.address(array, place, LANES), align=1)


@_operation(_vector)
def plus(emit: _Emitter, one: Any, other: Any) -> Any:
    """``one + other``."""
    return emit.builder.add(one, other)


@_operation(_vector)
def minus(emit: _Emitter, one: Any, other: Any) -> Any:
    """``one - other``."""
    return emit.builder.sub(one, other)


@_operation(_vector)
def times(emit: _Emitter, vector: Any, factor: Any) -> Any:
    """``vector * factor``. Both fit 32 bits, which allows the cheap widening multiplication."""
    factors = (emit.builder.zext(emit.narrowed(v), _VECTOR) for v in (vector, emit.splat(factor)))
    return emit.builder.mul(*factors)


@_operation(_vector)
def least(emit: _Emitter, one: Any, other: Any) -> Any:
    """``np.minimum(one, other)``."""
    return emit.builder.select(emit.builder.icmp_signed("<", one, other), one, other)


@_operation(_vector)
def ratio(emit: _Emitter, vector: Any, factor: Any, divisor: Any) -> Any:
    """``vector * factor // divisor``, in doubles: exact while the product is below 2^53."""
    doubles, builder = ir.VectorType(ir.DoubleType(), LANES), emit.builder
    dividend = builder.sitofp(builder.mul(vector, emit.splat(factor)), doubles)
    quotient = builder.fdiv(dividend, emit.splat(builder.sitofp(divisor, ir.DoubleType())))
    return builder.zext(builder.fptosi(quotient, ir.VectorType(_INT32, LANES)), _VECTOR)


@_operation(types.int64)
def total(emit: _Emitter, vector: Any) -> Any:
    """``vector.sum()``."""
    return emit.total(vector)


@_operation(types.int64)
def distance(emit: _Emitter, one: Any, other: Any, weights: Any) -> Any:
    """``(abs(one - other) * weights).sum()``, in 32 bits."""
    builder = emit.builder
    gap = builder.sub(emit.narrowed(one), emit.narrowed(other))
    size = builder.select(builder.icmp_signed("<", gap, gap.type(None)), builder.neg(gap), gap)
    return emit.total(builder.mul(size, emit.narrowed(weights)))


@_operation(types.uint64)
def equal_bits(emit: _Emitter, labels: Any, one: Any, other: Any) -> Any:
    """Bit i says whether ``labels[one + i] == labels[other + i]``."""
    vectors = (emit.load(labels, place, BITS) for place in (one, other))
    return emit.builder.bitcast(emit.builder.icmp_signed("==", *vectors), _INT64)


@_operation(types.int64)
def lowest_bit(emit: _Emitter, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return emit.builder.cttz(bits, cgutils.true_bit)


@_operation(types.int64)
def patch_support(emit: _Emitter, labels: Any, centre: Any, stride: Any, label: Any) -> Any:
    """`moves.patch_support` of the window around ``labels[centre]``: one vector for each row."""
    builder = emit.builder
    wanted = emit.splat(builder.trunc(label, ir.IntType(labels[0].dtype.bitwidth)))
    support = none = wanted.type(None)
    for row, shared in enumerate(PATCHES_SHARED.tolist(), -2):
        left = builder.add(builder.mul(stride, _INT64(row)), builder.sub(centre, _INT64(2)))
        matches = builder.icmp_signed("==", emit.load(labels, left), wanted)
        weights = wanted.type(shared + [0] * (LANES - len(shared)))
        support = builder.add(support, builder.select(matches, weights, none))
    return emit.total(support)
