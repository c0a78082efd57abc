"""Vector operations for the kernels, written as portable LLVM.

numba vectorises long loops by itself, but not the work on one cell. These read whole vectors from
flat arrays, which must have spare entries at their ends. There are two kinds of vector: sums, which
are doubles that hold whole numbers, and scores, which are 16-bit integers.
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
from seedscv_reference.settings import MEAN_STEPS

LANES = 8
"""The entries of a vector: all channels of a colour, and two more."""
BITS = 64
"""The cells that `equal_bits` compares at once."""

_INT64, _INT32, _INT16 = ir.IntType(64), ir.IntType(32), ir.IntType(16)
_DOUBLES, _INTS, _SHORTS = (ir.VectorType(e, LANES) for e in (ir.DoubleType(), _INT32, _INT16))


class _VectorType(types.Type):  # type: ignore[misc]
    """numba's name for a vector in registers."""


_sums, _scores = _VectorType("seedscv_sums"), _VectorType("seedscv_scores")
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, _DOUBLES if kind == _sums else _SHORTS
    )
)


class _Emitter:
    """An LLVM builder, with the few steps that the operations share."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def address(self, array: tuple[Any, Any], place: Any, lanes: int) -> Any:
        """A pointer to ``array[place : place + lanes]``, checked where numba checks its own."""
        kind, value = array
        field = functools.partial(self.context.data_model_manager[kind].get, self.builder, value)
        if numba.config.BOUNDSCHECK:
            for end in place, self.builder.add(place, _INT64(lanes - 1)):
                cgutils.do_boundscheck(self.context, self.builder, end, field("nitems"))
        first = self.builder.gep(field("data"), [place])
        vector = ir.VectorType(self.context.get_data_type(kind.dtype), lanes)
        return first if lanes == 1 else self.builder.bitcast(first, vector.as_pointer())

    def load(self, array: tuple[Any, Any], place: Any, lanes: int = LANES) -> Any:
        loaded = self.builder.load(self.address(array, place, lanes), align=1)
        if not array[0].mutable:  # so that it need not be read again after each store
            loaded.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return loaded

    def converted(self, value: Any, kind: Any) -> Any:
        """A number or a vector as another type. Only bytes are unsigned."""
        old, new = (getattr(each, "element", each) for each in (value.type, kind))
        if old == new:
            return value
        if isinstance(old, ir.DoubleType):
            return self.converted(self.builder.fptosi(value, _INTS), kind)
        if isinstance(new, ir.DoubleType):
            return self.builder.sitofp(
                self.converted(value, _INTS) if old.width < 32 else value, kind
            )
        widen = self.builder.zext if old.width == 8 else self.builder.sext
        return (widen if old.width < new.width else self.builder.trunc)(value, kind)

    def splat(self, value: Any, kind: Any) -> Any:
        first = self.builder.insert_element(
            kind(None), self.converted(value, kind.element), _INT32(0)
        )
        return self.builder.shuffle_vector(first, first, _INTS(None))


def _operation(result: Any = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make ``emit(emitter, *arguments)`` callable in kernels. None gives its first one's type.

    Integers arrive as 64 bits, and an array as its numba type and its value.
    """

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            arguments = [
                (kind, value)
                if isinstance(kind, types.Array)
                else value
                if isinstance(kind, _VectorType)
                else context.cast(builder, value, kind, types.int64)
                for kind, value in zip(
                    signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
                )
            ]
            emitted = emit(_Emitter(context, builder), *arguments)
            return context.get_dummy_value() if result == types.void else emitted

        @functools.wraps(emit, assigned=("__name__", "__doc__"), updated=())
        def typed(typing_context: Any, *kinds: Any) -> Any:
            return (result or kinds[0])(types.StarArgTuple.from_types(kinds)), generate

        del typed.__wrapped__  # numba would take its signature from there
        operation: Callable[..., Any] = intrinsic(typed)
        return operation

    return decorate


@_operation(types.int64)
def get(emit: _Emitter, array: Any, place: Any) -> Any:
    """``array.flat[place]`` of integers. Indexing takes numba many times as long to compile."""
    return emit.converted(emit.load(array, place, 1), _INT64)


@_operation(types.void)
def put(emit: _Emitter, array: Any, place: Any, value: Any) -> None:
    """``array.flat[place] = value``, likewise."""
    element = emit.context.get_data_type(array[0].dtype)
    emit.builder.store(emit.converted(value, element), emit.address(array, place, 1))


@_operation(_sums)
def no_sums(emit: _Emitter) -> Any:
    """A vector of zeros."""
    return _DOUBLES(None)


@_operation(_sums)
def load_sums(emit: _Emitter, array: Any, place: Any) -> Any:
    """``array[place : place + 8]``."""
    return emit.converted(emit.load(array, place), _DOUBLES)


@_operation(_scores)
def load_scores(emit: _Emitter, array: Any, place: Any) -> Any:
    """``array[place : place + 8]``."""
    return emit.converted(emit.load(array, place), _SHORTS)


@_operation(types.void)
def store(emit: _Emitter, array: Any, place: Any, vector: Any) -> None:
    """``array[place : place + 8] = vector``."""
    address = emit.address(array, place, LANES)
    kind = ir.VectorType(emit.context.get_data_type(array[0].dtype), LANES)
    emit.builder.store(emit.converted(vector, kind), address, align=1)


@_operation()
def plus(emit: _Emitter, one: Any, other: Any) -> Any:
    """``one + other``."""
    return (emit.builder.fadd if one.type == _DOUBLES else emit.builder.add)(one, other)


@_operation()
def minus(emit: _Emitter, one: Any, other: Any) -> Any:
    """``one - other``."""
    return (emit.builder.fsub if one.type == _DOUBLES else emit.builder.sub)(one, other)


@_operation()
def times(emit: _Emitter, one: Any, other: Any) -> Any:
    """``one * other``, of two vectors or of a vector and a number."""
    factor = other if other.type == one.type else emit.splat(other, one.type)
    return (emit.builder.fmul if one.type == _DOUBLES else emit.builder.mul)(one, factor)


@_operation()
def with_lane(emit: _Emitter, vector: Any, lane: Any, value: Any) -> Any:
    """The vector, with this value in one lane."""
    return emit.builder.insert_element(vector, emit.converted(value, vector.type.element), lane)


@_operation(types.int64)
def last_lane(emit: _Emitter, sums: Any) -> Any:
    """``sums[-1]``."""
    return emit.builder.fptosi(emit.builder.extract_element(sums, _INT32(LANES - 1)), _INT64)


@_operation(_scores)
def mean_of(emit: _Emitter, sums: Any, size: Any) -> Any:
    """``sums * MEAN_STEPS // size``. Adding a half makes it exact to multiply by ``1 / size``."""
    builder, double = emit.builder, _DOUBLES.element
    dividend = builder.fadd(builder.fmul(sums, _DOUBLES(float(MEAN_STEPS))), _DOUBLES(0.5))
    inverse = emit.splat(builder.fdiv(double(1), builder.sitofp(size, double)), _DOUBLES)
    return emit.converted(builder.fmul(dividend, inverse), _SHORTS)


@_operation(_scores)
def gaps(emit: _Emitter, one: Any, other: Any) -> Any:
    """``abs(one - other)``."""
    builder = emit.builder
    gap = builder.sub(one, other)
    return builder.select(builder.icmp_signed("<", gap, _SHORTS(None)), builder.neg(gap), gap)


@_operation(types.int64)
def total(emit: _Emitter, scores: Any) -> Any:
    """``scores.sum()``, which need not fit 16 bits."""
    kind = ir.FunctionType(_INT32, [_INTS])
    name = f"llvm.vector.reduce.add.v{LANES}i32"
    add_up = cgutils.get_or_insert_function(emit.builder.module, kind, name)
    return emit.builder.sext(emit.builder.call(add_up, [emit.converted(scores, _INTS)]), _INT64)


@_operation(types.uint64)
def equal_bits(emit: _Emitter, labels: Any, one: Any, other: Any) -> Any:
    """Bit i says whether ``labels[one + i] == labels[other + i]``."""
    vectors = (emit.load(labels, place, BITS) for place in (one, other))
    return emit.builder.bitcast(emit.builder.icmp_signed("==", *vectors), _INT64)


@_operation(types.int64)
def lowest_bit(emit: _Emitter, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return emit.builder.cttz(bits, cgutils.true_bit)


@_operation(_scores)
def patch_support(emit: _Emitter, labels: Any, centre: Any, stride: Any, label: Any) -> Any:
    """`moves.patch_support` of the window around ``labels[centre]``, column by column."""
    builder, rows = emit.builder, []
    for row, shared in enumerate(PATCHES_SHARED.tolist(), -2):
        left = builder.add(builder.mul(stride, _INT64(row)), builder.sub(centre, _INT64(2)))
        there = emit.load(labels, left)
        matches = builder.icmp_signed("==", there, emit.splat(label, there.type))
        weights = _SHORTS(shared + [0] * (LANES - len(shared)))
        rows.append(builder.select(matches, weights, _SHORTS(None)))
    return functools.reduce(builder.add, rows)


@_operation(types.int64)
def quotient(emit: _Emitter, dividend: Any, divisor: Any) -> Any:
    """Floor division of numbers that are not negative."""
    return emit.builder.udiv(dividend, divisor)
