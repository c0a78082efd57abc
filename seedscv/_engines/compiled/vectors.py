"""Vector instructions that numba does not find by itself, written as portable LLVM.

They read whole vectors from a flat array, which must have `LANES` spare entries at its end.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from seedscv_reference.moves import PATCHES_SHARED

LANES = 64
_WINDOW_LANES = 8


def _load(context: Any, builder: Any, kind: Any, array: Any, place: Any, lanes: int) -> Any:
    """``array[place : place + lanes]``, checked where numba checks its own indexing."""
    view = context.make_array(kind)(context, builder, array)
    if numba.config.BOUNDSCHECK:
        last = builder.add(place, place.type(lanes - 1))
        cgutils.do_boundscheck(context, builder, last, view.nitems)
        cgutils.do_boundscheck(context, builder, place, view.nitems)
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    address = builder.bitcast(builder.gep(view.data, [place]), vector.as_pointer())
    return builder.load(address, align=1)


def _equal_bits(typing_context: Any, labels: Any, one: Any, other: Any) -> Any:
    """A uint64 whose bit i says whether ``labels[one + i] == labels[other + i]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, *places = arguments
        vectors = [_load(context, builder, labels, array, place, LANES) for place in places]
        return builder.bitcast(builder.icmp_signed("==", *vectors), ir.IntType(LANES))

    return types.uint64(labels, types.intp, types.intp), emit


def _lowest_bit(typing_context: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.uint64), emit


def _patch_support(typing_context: Any, labels: Any, centre: Any, stride: Any, label: Any) -> Any:
    """`moves.patch_support` of the window around ``labels[centre]``: one vector for each row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, centre, stride, label = arguments
        vector = ir.VectorType(label.type, _WINDOW_LANES)
        wanted = total = zero = vector([0] * _WINDOW_LANES)
        for lane in range(_WINDOW_LANES):
            wanted = builder.insert_element(wanted, label, cgutils.int32_t(lane))
        for row, shared in enumerate(PATCHES_SHARED.tolist(), -2):
            place = builder.add(centre, builder.mul(stride, stride.type(row)))
            place = builder.sub(place, place.type(2))
            found = _load(context, builder, labels, array, place, _WINDOW_LANES)
            weights = vector(shared + [0] * (_WINDOW_LANES - len(shared)))
            matches = builder.icmp_signed("==", found, wanted)
            total = builder.add(total, builder.select(matches, weights, zero))
        name = f"llvm.vector.reduce.add.v{_WINDOW_LANES}i{label.type.width}"
        add_up = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(label.type, [vector]), name
        )
        return builder.zext(builder.call(add_up, [total]), ir.IntType(64))

    return types.int64(labels, types.intp, types.intp, labels.dtype), emit


equal_bits = intrinsic(_equal_bits)
lowest_bit = intrinsic(_lowest_bit)
patch_support = intrinsic(_patch_support)
