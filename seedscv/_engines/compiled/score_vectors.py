"""Two SIMD operations for scoring a move: a cell's mean colour, and the smoothing prior.

A cell is a block or a pixel, and its score says how well it fits a superpixel. The score falls with
the distance between their mean colours, and rises with the superpixel's share of the nearby cells.

The operations are written as LLVM instructions, in the form that `seedscv._kernels.codegen`
explains. A kernel calls them without the first parameter.
"""

import functools
from typing import Any

from seedscv._engines.compiled.state import MARGIN
from seedscv._kernels.codegen import (
    CHANNEL_LANES,
    INT64,
    SCORES,
    SUMS,
    ArrayOperand,
    Emitter,
    llvm_operation,
)
from seedscv_reference.moves import MEAN_STEPS
from seedscv_reference.priors import PATCHES_SHARED


@llvm_operation(SCORES)
def fixed_point_mean(emit: Emitter, sums: Any, size: Any) -> Any:
    """Return ``sums * MEAN_STEPS // size``, with one division for all the lanes.

    The lanes are multiplied by ``1 / size``. Its rounding error could take an exact quotient just
    below its whole number, so a half is added to the dividend first.
    """
    builder = emit.builder
    float64 = SUMS.llvm.element
    dividend = builder.fadd(builder.fmul(sums, SUMS.llvm(float(MEAN_STEPS))), SUMS.llvm(0.5))
    reciprocal = builder.fdiv(float64(1), builder.sitofp(size, float64))
    return emit.convert(builder.fmul(dividend, emit.broadcast(reciprocal, SUMS.llvm)), SCORES.llvm)


@llvm_operation(SCORES)
def patch_support(emit: Emitter, labels: ArrayOperand, centre: Any, stride: Any, label: Any) -> Any:
    """Return the weighted count of a label in the 5×5 window around ``labels[centre]``.

    Each of the first five lanes holds the count for one column of the window. Their total is
    `seedscv_reference.priors.patch_support`.
    """
    builder = emit.builder
    row_counts = []
    for row_offset, row_weights in enumerate(PATCHES_SHARED.tolist(), -MARGIN):
        row_shift = builder.mul(stride, INT64(row_offset))
        row = emit.load(labels, builder.add(row_shift, builder.sub(centre, INT64(MARGIN))))
        matches = builder.icmp_signed("==", row, emit.broadcast(label, row.type))
        weights = SCORES.llvm(row_weights + [0] * (CHANNEL_LANES - len(row_weights)))
        row_counts.append(builder.select(matches, weights, SCORES.llvm(None)))
    return functools.reduce(builder.add, row_counts)
