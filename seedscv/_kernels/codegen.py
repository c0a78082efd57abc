"""Teach numba about SIMD vectors: their types, their operators, and a way to define operations.

numba has no vector type, but LLVM, the compiler behind it, has. This module registers LLVM's
fixed-length vectors as numba types, so that a kernel can keep one in a local variable and apply
``+``, ``&`` or ``==`` to it. LLVM maps them to whatever SIMD instructions the processor has.

The functions here run only at compile time. They handle LLVM values, which stand for the results
of instructions, and not numbers. Kernels use the finished operations in `vectors`.

Every undocumented name of numba that we need is imported at the top of this module. If a release
removes one, the import fails, and `availability` reports that before any kernel is compiled.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.core.cgutils import do_boundscheck, get_or_insert_function, unpack_tuple
from numba.core.types import StarArgTuple
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

CHANNEL_LANES = 8
"""The lanes, or elements, of a vector that describes one cell, which is a pixel or a block of
pixels. They hold up to six channels, and two more values."""
SIMD_WIDTH = 16
"""The lanes of a vector that holds one value for each of several neighbouring cells. Sixteen 32-bit
values fill one AVX-512 register, and LLVM splits the vector where registers are narrower."""

INT32 = ir.IntType(32)
INT64 = ir.IntType(64)


class SimdType(types.Type):  # type: ignore[misc]
    """The numba type of a SIMD vector.

    `scalar` is the numba type of one lane, and `llvm` is the LLVM type of the whole vector.
    """

    def __init__(self, scalar: Any, llvm_scalar: Any, lanes: int) -> None:
        self.scalar = scalar
        self.llvm = ir.VectorType(llvm_scalar, lanes)
        super().__init__(f"seedscv_{lanes}_{scalar}")


@register_model(SimdType)
class _SimdModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tell numba that a vector is a plain LLVM value, which can stay in registers."""

    def __init__(self, manager: Any, simd_type: SimdType) -> None:
        super().__init__(manager, simd_type, simd_type.llvm)


FLOAT64X8 = SimdType(types.float64, ir.DoubleType(), CHANNEL_LANES)
"""Sums of channels. They are whole numbers, so adding them is exact in any order."""
INT16X8 = SimdType(types.int16, ir.IntType(16), CHANNEL_LANES)
"""Weighted mean colours, and the terms of the score that says how well a cell fits a superpixel."""
INTS = SimdType(types.int32, INT32, SIMD_WIDTH)
"""Labels or values of neighbouring cells."""
FLOATS = SimdType(types.float32, ir.FloatType(), SIMD_WIDTH)
"""Costs of neighbouring cells, or features of consecutive pairs of regions."""

CHANNELS_AS_INT32 = ir.VectorType(INT32, CHANNEL_LANES)
"""The intermediate LLVM type in conversions between FLOAT64X8 and INT16X8."""


class ArrayOperand(NamedTuple):
    """An array argument of an operation: its numba type, and the LLVM value of its descriptor."""

    numba_type: Any
    value: Any


class Emitter:
    """Emits LLVM instructions. It adds loads, conversions and broadcasts to llvmlite's builder."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context = context
        self.builder = builder

    def element_type(self, array: ArrayOperand) -> Any:
        """Return the LLVM type of an array's elements."""
        return self.context.get_data_type(array.numba_type.dtype)

    def address(self, array: ArrayOperand, index: Any, lanes: int) -> Any:
        """Emit a pointer to ``array.flat[index : index + lanes]``, of a contiguous array."""
        model = self.context.data_model_manager[array.numba_type]
        if numba.config.BOUNDSCHECK:
            size = model.get(self.builder, array.value, "nitems")
            last_index = self.builder.add(index, INT64(lanes - 1))
            do_boundscheck(self.context, self.builder, index, size)
            do_boundscheck(self.context, self.builder, last_index, size)
        pointer = self.builder.gep(model.get(self.builder, array.value, "data"), [index])
        if lanes == 1:
            return pointer
        vector_type = ir.VectorType(self.element_type(array), lanes)
        return self.builder.bitcast(pointer, vector_type.as_pointer())

    def load(self, array: ArrayOperand, index: Any, lanes: int = CHANNEL_LANES) -> Any:
        """Emit an unaligned load of consecutive elements. One lane gives a scalar."""
        loaded = self.builder.load(self.address(array, index, lanes), align=1)
        if not array.numba_type.mutable:
            # LLVM then knows that no store changes this value, and need not load it again.
            loaded.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return loaded

    def convert(self, value: Any, target_type: Any) -> Any:
        """Emit the conversion of a scalar or a vector to another LLVM type.

        LLVM's integers have no sign, so 8-bit ones count as unsigned and all others as signed.
        Only a float64 can become a float32, and the only floats that can become integers are
        those of a FLOAT64X8.
        """
        source = getattr(value.type, "element", value.type)
        target = getattr(target_type, "element", target_type)
        if source == target:
            return value
        if isinstance(target, ir.FloatType):
            return self.builder.fptrunc(value, target_type)
        # Processors convert quickly between float64 and int32, but not narrower integers.
        if isinstance(source, ir.DoubleType):
            return self.convert(self.builder.fptosi(value, CHANNELS_AS_INT32), target_type)
        if isinstance(target, ir.DoubleType):
            if source.width < INT32.width:
                value = self.convert(value, CHANNELS_AS_INT32)
            return self.builder.sitofp(value, target_type)
        if source.width > target.width:
            return self.builder.trunc(value, target_type)
        extend = self.builder.zext if source.width == 8 else self.builder.sext
        return extend(value, target_type)

    def broadcast(self, scalar: Any, vector_type: Any) -> Any:
        """Emit a vector that has a scalar in every lane."""
        scalar = self.convert(scalar, vector_type.element)
        in_first_lane = self.builder.insert_element(vector_type(None), scalar, INT32(0))
        # A shuffle whose indices are all 0 copies the first lane to every lane.
        all_zeros = ir.VectorType(INT32, vector_type.count)(None)
        return self.builder.shuffle_vector(in_first_lane, in_first_lane, all_zeros)

    def call(self, name: str, result_type: Any, *arguments: Any) -> Any:
        """Emit a call of one of LLVM's intrinsic functions, such as ``llvm.floor.v16f32``."""
        function_type = ir.FunctionType(result_type, [argument.type for argument in arguments])
        function = get_or_insert_function(self.builder.module, function_type, name)
        return self.builder.call(function, arguments)


def llvm_operation(result_type: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits LLVM instructions into an operation that kernels can call.

    The decorated function takes an `Emitter` and then the operands; a kernel passes only the
    operands. An array arrives as an `ArrayOperand`, a vector or a tuple of vectors as its LLVM
    value, and any number as an LLVM int64. `result_type` is a numba type, or a function from the
    operands' types to one.
    """

    def decorate(emit_instructions: Callable[..., Any]) -> Callable[..., Any]:
        def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # numba passes the operands of a function with *arguments as a single tuple.
            operand_types = signature.args[0]
            values = unpack_tuple(builder, arguments[0])
            operands = [
                _as_operand(context, builder, numba_type, value)
                for numba_type, value in zip(operand_types, values, strict=True)
            ]
            result = emit_instructions(Emitter(context, builder), *operands)
            return context.get_dummy_value() if result_type == types.void else result

        def infer_types(typing_context: Any, *operand_types: Any) -> Any:
            is_fixed = isinstance(result_type, types.Type)
            returned = result_type if is_fixed else result_type(*operand_types)
            return returned(StarArgTuple.from_types(operand_types)), generate_code

        # With functools.wraps, numba would take the signature from the wrapped function.
        infer_types.__name__ = emit_instructions.__name__
        infer_types.__doc__ = emit_instructions.__doc__
        operation: Callable[..., Any] = intrinsic(infer_types)
        return operation

    return decorate


def _as_operand(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    if isinstance(numba_type, types.Array):
        return ArrayOperand(numba_type, value)
    if isinstance(numba_type, SimdType | types.UniTuple):
        return value
    return context.cast(builder, value, numba_type, types.int64)


def _define_operator(
    python_operator: Any, emit_instruction: Callable[..., Any], is_comparison: bool = False
) -> None:
    """Define a lane-by-lane operator between two vectors of one type, or a vector and a number.

    The number must be on the right. A comparison gives a vector of booleans.
    """

    def infer_type(left: Any, right: Any) -> Any:
        if not isinstance(left, SimdType) or not (right == left or isinstance(right, types.Number)):
            return None
        return SimdType(types.boolean, ir.IntType(1), left.llvm.count) if is_comparison else left

    def generate_code(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        left_type, right_type = signature.args
        left, right = operands
        if right_type != left_type:
            scalar = context.cast(builder, right, right_type, left_type.scalar)
            right = Emitter(context, builder).broadcast(scalar, left_type.llvm)
        return emit_instruction(builder, isinstance(left_type.scalar, types.Float), left, right)

    type_callable(python_operator)(lambda typing_context: infer_type)
    for right_type in SimdType, types.Number:
        lower_builtin(python_operator, SimdType, right_type)(generate_code)


def _define_arithmetic(python_operator: Any, on_ints: str, on_floats: str = "") -> None:
    """Define an operator by the names of its LLVM instructions."""

    def emit_instruction(builder: Any, is_float: bool, left: Any, right: Any) -> Any:
        return getattr(builder, on_floats if is_float else on_ints)(left, right)

    _define_operator(python_operator, emit_instruction)


def _define_comparison(python_operator: Any, symbol: str) -> None:
    def emit_instruction(builder: Any, is_float: bool, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if is_float else builder.icmp_signed
        return compare(symbol, left, right)

    _define_operator(python_operator, emit_instruction, is_comparison=True)


_define_arithmetic(operator.add, "add", "fadd")
_define_arithmetic(operator.sub, "sub", "fsub")
_define_arithmetic(operator.mul, "mul", "fmul")
_define_arithmetic(operator.truediv, "sdiv", "fdiv")
_define_arithmetic(operator.lshift, "shl")
_define_arithmetic(operator.rshift, "lshr")  # Unlike numpy's shift, this one fills with zeros.
_define_arithmetic(operator.and_, "and_")
_define_arithmetic(operator.or_, "or_")
_define_comparison(operator.eq, "==")
_define_comparison(operator.ne, "!=")
_define_comparison(operator.lt, "<")
_define_comparison(operator.gt, ">")
