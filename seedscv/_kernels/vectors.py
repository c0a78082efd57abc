"""Vector operations for the kernels, written as portable LLVM.

numba vectorises long loops by itself, but not the work on one cell, nor a loop that looks values up
by label. These read whole vectors from flat arrays, which must have spare entries at their ends.

A vector holds either one cell's channels, as sums (doubles that hold whole numbers) or as scores
(16-bit integers), or neighbouring cells of a row, as 32-bit integers, single floats or flags. All
take numpy's operators. Nothing is fused or reordered, so every processor gives the same results.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
"""The entries of a vector of channels: all those of a colour, and two more."""
WIDTH = 16
"""The entries of a vector of cells."""
BITS = 64
"""The cells that `equal_bits` compares at once."""

INT64, _INT32 = ir.IntType(64), ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    """numba's name for a vector in registers."""

    def __init__(self, scalar: Any, element: Any, count: int) -> None:
        self.scalar, self.vector = scalar, ir.VectorType(element, count)
        super().__init__(f"seedscv_{count}_{scalar}")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
_SUMS = _Vector(types.float64, ir.DoubleType(), LANES)
SCORES = _Vector(types.int16, ir.IntType(16), LANES)
_INTS = _Vector(types.int32, _INT32, WIDTH)
FLOATS = _Vector(types.float32, ir.FloatType(), WIDTH)
DOUBLES, SHORTS, _WORDS = _SUMS.vector, SCORES.vector, ir.VectorType(_INT32, LANES)


class Emitter:
    """An LLVM builder, with the few steps that the operations share."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def address(self, array: tuple[Any, Any], place: Any, lanes: int) -> Any:
        """A pointer to ``array[place : place + lanes]``, checked where numba checks its own."""
        kind, value = array
        field = functools.partial(self.context.data_model_manager[kind].get, self.builder, value)
        if numba.config.BOUNDSCHECK:
            for end in place, self.builder.add(place, INT64(lanes - 1)):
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
        if isinstance(new, ir.FloatType):
            return self.builder.fptrunc(value, kind)
        if isinstance(old, ir.DoubleType):
            return self.converted(self.builder.fptosi(value, _WORDS), kind)
        if isinstance(new, ir.DoubleType):
            return self.builder.sitofp(
                self.converted(value, _WORDS) if old.width < 32 else value, kind
            )
        widen = self.builder.zext if old.width == 8 else self.builder.sext
        return (widen if old.width < new.width else self.builder.trunc)(value, kind)

    def splat(self, value: Any, kind: Any) -> Any:
        first = self.builder.insert_element(
            kind(None), self.converted(value, kind.element), _INT32(0)
        )
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INT32, kind.count)(None))


def _define(operation: Any, on_ints: str, on_floats: str | None = None) -> None:
    """Give vectors an operator, by its LLVM name or its comparison. A number may stand right."""
    compares = not on_ints.rstrip("_").isalpha()

    def result(left: Any, right: Any) -> Any:
        if isinstance(left, _Vector) and (right == left or isinstance(right, types.Number)):
            return _Vector(types.boolean, ir.IntType(1), left.vector.count) if compares else left
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (kind, right_kind), (left, right) = signature.args, values
        if right_kind != kind:
            number = context.cast(builder, right, right_kind, kind.scalar)
            right = Emitter(context, builder).splat(number, kind.vector)
        is_float = isinstance(kind.scalar, types.Float)
        if compares:
            return (builder.fcmp_ordered if is_float else builder.icmp_signed)(on_ints, left, right)
        return getattr(builder, str(on_floats) if is_float else on_ints)(left, right)

    type_callable(operation)(lambda context: result)
    for right in _Vector, types.Number:
        lower_builtin(operation, _Vector, right)(generate)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "sdiv", "fdiv")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.eq, "==")
_define(operator.ne, "!=")
_define(operator.lt, "<")
_define(operator.gt, ">")


def operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make ``emit(emitter, *arguments)`` callable in kernels.

    `result` is a type, or a function from the arguments' types to one. Integers arrive as 64 bits,
    and an array as its numba type and its value.
    """

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            arguments = [
                (kind, value)
                if isinstance(kind, types.Array)
                else value
                if isinstance(kind, _Vector)
                else context.cast(builder, value, kind, types.int64)
                for kind, value in zip(
                    signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
                )
            ]
            emitted = emit(Emitter(context, builder), *arguments)
            return context.get_dummy_value() if result == types.void else emitted

        @functools.wraps(emit, assigned=("__name__", "__doc__"), updated=())
        def typed(typing_context: Any, *kinds: Any) -> Any:
            returned = result if isinstance(result, types.Type) else result(*kinds)
            return returned(types.StarArgTuple.from_types(kinds)), generate

        del typed.__wrapped__  # numba would take its signature from there
        operation: Callable[..., Any] = intrinsic(typed)
        return operation

    return decorate


@operation(types.int64)
def get(emit: Emitter, array: Any, place: Any) -> Any:
    """``array.flat[place]`` of integers. Indexing takes numba many times as long to compile."""
    return emit.converted(emit.load(array, place, 1), INT64)


@operation(types.void)
def put(emit: Emitter, array: Any, place: Any, value: Any) -> None:
    """``array.flat[place] = value``, likewise."""
    element = emit.context.get_data_type(array[0].dtype)
    emit.builder.store(emit.converted(value, element), emit.address(array, place, 1))


@operation(types.void)
def add_at(emit: Emitter, sums: Any, place: Any, values: Any, source: Any) -> None:
    """``sums.flat[place] += values.flat[source]`` of float64, likewise."""
    total = emit.builder.fadd(emit.load(sums, place, 1), emit.load(values, source, 1))
    emit.builder.store(total, emit.address(sums, place, 1))


@operation(_SUMS)
def no_sums(emit: Emitter) -> Any:
    """A vector of zeros."""
    return DOUBLES(None)


@operation(_SUMS)
def load_sums(emit: Emitter, array: Any, place: Any) -> Any:
    """``array[place : place + 8]``."""
    return emit.converted(emit.load(array, place), DOUBLES)


@operation(SCORES)
def load_scores(emit: Emitter, array: Any, place: Any) -> Any:
    """``array[place : place + 8]``."""
    return emit.converted(emit.load(array, place), SHORTS)


@operation(_INTS)
def load_cells(emit: Emitter, array: Any, place: Any) -> Any:
    """``array[place : place + 16]`` of bytes or int32."""
    return emit.converted(emit.load(array, place, WIDTH), _INTS.vector)


@operation(FLOATS)
def load_floats(emit: Emitter, array: Any, place: Any) -> Any:
    """``array[place : place + 16]`` of floats, as float32."""
    return emit.converted(emit.load(array, place, WIDTH), FLOATS.vector)


@operation(types.void)
def store(emit: Emitter, array: Any, place: Any, vector: Any) -> None:
    """``array[place : place + len(vector)] = vector``."""
    address = emit.address(array, place, vector.type.count)
    kind = ir.VectorType(emit.context.get_data_type(array[0].dtype), vector.type.count)
    emit.builder.store(emit.converted(vector, kind), address, align=1)


@operation(lambda table, places: FLOATS if table.dtype == types.float32 else _INTS)
def look_up(emit: Emitter, table: Any, places: Any) -> Any:
    """``table[places]`` of int32 or float32. Gather instructions are slow on many processors."""
    builder = emit.builder
    found = ir.VectorType(emit.context.get_data_type(table[0].dtype), WIDTH)(None)
    for lane in map(_INT32, range(WIDTH)):
        place = builder.zext(builder.extract_element(places, lane), INT64)
        found = builder.insert_element(found, emit.load(table, place, 1), lane)
    return found


@operation(_INTS)
def counting(emit: Emitter) -> Any:
    """``np.arange(16)``."""
    return _INTS.vector(list(range(WIDTH)))


@operation(FLOATS)
def floats(emit: Emitter, integers: Any) -> Any:
    """``integers.astype(np.float32)``."""
    return emit.builder.sitofp(integers, FLOATS.vector)


@operation(lambda flags, chosen, otherwise: chosen)
def where(emit: Emitter, flags: Any, chosen: Any, otherwise: Any) -> Any:
    """``np.where(flags, chosen, otherwise)``. Among integers, the last may be a number."""
    rest = otherwise if otherwise.type == chosen.type else emit.splat(otherwise, chosen.type)
    return emit.builder.select(flags, chosen, rest)


@operation(types.int64)
def bits(emit: Emitter, flags: Any) -> Any:
    """An integer whose bit i is ``flags[i]``."""
    return emit.builder.zext(emit.builder.bitcast(flags, ir.IntType(flags.type.count)), INT64)


@operation(lambda vector, lane, value: vector)
def with_lane(emit: Emitter, vector: Any, lane: Any, value: Any) -> Any:
    """The vector, with this value in one lane."""
    return emit.builder.insert_element(vector, emit.converted(value, vector.type.element), lane)


@operation(types.int64)
def last_lane(emit: Emitter, sums: Any) -> Any:
    """``sums[-1]``."""
    return emit.builder.fptosi(emit.builder.extract_element(sums, _INT32(LANES - 1)), INT64)


@operation(SCORES)
def gaps(emit: Emitter, one: Any, other: Any) -> Any:
    """``abs(one - other)``."""
    builder = emit.builder
    gap = builder.sub(one, other)
    return builder.select(builder.icmp_signed("<", gap, SHORTS(None)), builder.neg(gap), gap)


@operation(types.int64)
def total(emit: Emitter, scores: Any) -> Any:
    """``scores.sum()``, which need not fit 16 bits."""
    kind = ir.FunctionType(_INT32, [_WORDS])
    name = f"llvm.vector.reduce.add.v{LANES}i32"
    add_up = cgutils.get_or_insert_function(emit.builder.module, kind, name)
    return emit.builder.sext(emit.builder.call(add_up, [emit.converted(scores, _WORDS)]), INT64)


@operation(types.uint64)
def equal_bits(emit: Emitter, labels: Any, one: Any, other: Any) -> Any:
    """Bit i says whether ``labels[one + i] == labels[other + i]``."""
    vectors = (emit.load(labels, place, BITS) for place in (one, other))
    return emit.builder.bitcast(emit.builder.icmp_signed("==", *vectors), INT64)


@operation(types.int64)
def lowest_bit(emit: Emitter, number: Any) -> Any:
    """The position of the lowest bit that is set."""
    return emit.builder.cttz(number, cgutils.true_bit)


@operation(types.int64)
def highest_bit(emit: Emitter, number: Any) -> Any:
    """The position of the highest bit that is set."""
    return emit.builder.sub(INT64(63), emit.builder.ctlz(number, cgutils.true_bit))


@operation(types.int64)
def quotient(emit: Emitter, dividend: Any, divisor: Any) -> Any:
    """Floor division of numbers that are not negative."""
    return emit.builder.udiv(dividend, divisor)
