"""Sixteen neighbouring cells of a row as one value, with numpy's operators, as portable LLVM.

numba does not vectorise a loop that looks values up by label. Floats are single, and no operation
is fused or reordered, so every processor gives the same results.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
"""The cells of one value. An array that is loaded needs this many spare entries at its end."""

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar, self.vector = scalar, ir.VectorType(element, WIDTH)
        super().__init__(f"seedscv_lanes_{scalar}")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
_INTS = _Lanes(types.int32, _INT32)
_FLOATS = _Lanes(types.float32, ir.FloatType())
_FLAGS = _Lanes(types.boolean, ir.IntType(1))


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, WIDTH)(None)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, _INTS.vector(None))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, wanted: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    return _spread(builder, context.cast(builder, value, kind, wanted.scalar))


def _define(operation: Any, on_ints: str, on_floats: str | None = None) -> None:
    """Give lanes an operator, by its LLVM name or its comparison. A number may stand right."""
    compares = not on_ints.rstrip("_").isalpha()

    def result(left: Any, right: Any) -> Any:
        if isinstance(left, _Lanes) and (right == left or isinstance(right, types.Number)):
            return _FLAGS if compares else left
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.args[0]
        right = _as_lanes(context, builder, values[1], signature.args[1], kind)
        if compares:
            compare = builder.fcmp_ordered if kind == _FLOATS else builder.icmp_signed
            return compare(on_ints, values[0], right)
        return getattr(builder, str(on_floats) if kind == _FLOATS else on_ints)(values[0], right)

    type_callable(operation)(lambda context: result)
    for right in _Lanes, types.Number:
        lower_builtin(operation, _Lanes, right)(generate)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.eq, "==")
_define(operator.ne, "!=")
_define(operator.lt, "<")
_define(operator.gt, ">")


def _intrinsic(typed: Callable[..., Any]) -> Callable[..., Any]:
    operation: Callable[..., Any] = intrinsic(typed)
    return operation


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any, count: int) -> Any:
    """A pointer to ``array[place : place + count]``, checked where numba checks its own."""
    view = context.make_array(kind)(context, builder, array)
    if numba.config.BOUNDSCHECK:
        for end in place, builder.add(place, _INT64(count - 1)):
            cgutils.do_boundscheck(context, builder, end, view.nitems)
    return builder.gep(view.data, [place])


@_intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    """``array[place : place + 16]`` of bytes or int32, as integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(array.dtype), WIDTH)
        address = _address(context, builder, array, values[0], values[1], WIDTH)
        loaded = builder.load(builder.bitcast(address, vector.as_pointer()), align=1)
        return builder.zext(loaded, _INTS.vector)

    return _INTS(array, types.int64), generate


@_intrinsic
def store(typing: Any, array: Any, place: Any, integers: Any) -> Any:
    """``array[place : place + 16] = integers``, for int32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], WIDTH)
        builder.store(values[2], builder.bitcast(address, _INTS.vector.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, _INTS), generate


@_intrinsic
def look_up(typing: Any, table: Any, places: Any) -> Any:
    """``table[places]`` of int32 or float32. Gather instructions are slow on many processors."""
    result = _FLOATS if table.dtype == types.float32 else _INTS

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = result.vector(None)
        for lane in map(_INT32, range(WIDTH)):
            place = builder.zext(builder.extract_element(values[1], lane), _INT64)
            entry = builder.load(_address(context, builder, table, values[0], place, 1))
            found = builder.insert_element(found, entry, lane)
        return found

    return result(table, places), generate


@_intrinsic
def counting(typing: Any) -> Any:
    """``np.arange(16)``."""
    return _INTS(), lambda *_: _INTS.vector(list(range(WIDTH)))


@_intrinsic
def floats(typing: Any, integers: Any) -> Any:
    """``integers.astype(np.float32)``."""
    return _FLOATS(_INTS), lambda _, builder, __, values: builder.sitofp(values[0], _FLOATS.vector)


@_intrinsic
def where(typing: Any, flags: Any, chosen: Any, otherwise: Any) -> Any:
    """``np.where(flags, chosen, otherwise)``. The last may be a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = _as_lanes(context, builder, values[2], otherwise, chosen)
        return builder.select(values[0], values[1], rest)

    return chosen(_FLAGS, chosen, otherwise), generate


@_intrinsic
def bits(typing: Any, flags: Any) -> Any:
    """An integer whose bit i is ``flags[i]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), _INT64)

    return types.int64(_FLAGS), generate


@_intrinsic
def highest_bit(typing: Any, number: Any) -> Any:
    """The position of the highest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(_INT64(63), builder.ctlz(values[0], cgutils.true_bit))

    return types.int64(types.int64), generate
