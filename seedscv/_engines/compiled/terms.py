"""The terms of the reference's score that take one vector operation each."""

import functools
from typing import Any

from seedscv._kernels.codegen import CHANNEL_LANES, INT64, SCORES, SUMS, Emitter, llvm_operation
from seedscv_reference.moves import MEAN_STEPS
from seedscv_reference.priors import PATCHES_SHARED


@llvm_operation(SCORES)
def mean_of(emit: Emitter, sums: Any, size: Any) -> Any:
    """``sums * MEAN_STEPS // size``. Adding a half makes it exact to multiply by ``1 / size``."""
    builder, double = emit.builder, SUMS.llvm.element
    dividend = builder.fadd(builder.fmul(sums, SUMS.llvm(float(MEAN_STEPS))), SUMS.llvm(0.5))
    inverse = emit.broadcast(builder.fdiv(double(1), builder.sitofp(size, double)), SUMS.llvm)
    return emit.convert(builder.fmul(dividend, inverse), SCORES.llvm)


@llvm_operation(SCORES)
def patch_support(emit: Emitter, labels: Any, centre: Any, stride: Any, label: Any) -> Any:
    """`priors.patch_support` of the window around ``labels[centre]``, column by column."""
    builder, rows = emit.builder, []
    for row, shared in enumerate(PATCHES_SHARED.tolist(), -2):
        left = builder.add(builder.mul(stride, INT64(row)), builder.sub(centre, INT64(2)))
        there = emit.load(labels, left)
        matches = builder.icmp_signed("==", there, emit.broadcast(label, there.type))
        weights = SCORES.llvm(shared + [0] * (CHANNEL_LANES - len(shared)))
        rows.append(builder.select(matches, weights, SCORES.llvm(None)))
    return functools.reduce(builder.add, rows)
