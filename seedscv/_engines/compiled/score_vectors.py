"""Two SIMD operations for scoring a move: a cell's mean colour, and the smoothing prior.

In SEEDS, a move reassigns a cell, which is a block or a pixel, to a neighbouring superpixel. Its
score says how well the cell fits there. The score falls with the distance between their mean
colours, and rises with the superpixel's share of the nearby cells.

The operations are written as LLVM instructions, in the form that `seedscv._kernels.codegen`
explains. The decorator supplies `emit`, and callers pass only the other arguments.
"""

import functools
from typing import Any

from seedscv._engines.compiled.state import MARGIN
from seedscv._kernels.codegen import (
    CHANNEL_LANES,
    FLOAT64X8,
    INT16X8,
    INT64,
    ArrayOperand,
    Emitter,
    llvm_operation,
)
from seedscv_reference.moves import MEAN_STEPS
from seedscv_reference.priors import PATCHES_SHARED


@llvm_operation(INT16X8)
def fixed_point_mean(emit: Emitter, sums: Any, size: Any) -> Any:
    """Return ``sums * MEAN_STEPS // size``, with one division for all the lanes.

    That is the mean in fixed point, with the scale `MEAN_STEPS`.

    The lanes are multiplied by ``1 / size``. Its rounding error could take an exact quotient just
    below its whole number, so a half is added to the dividend first.
    """
    builder = emit.builder
    float64 = FLOAT64X8.llvm.element
    dividend = builder.fadd(
        builder.fmul(sums, FLOAT64X8.llvm(float(MEAN_STEPS))), FLOAT64X8.llvm(0.5)
    )
    reciprocal = builder.fdiv(float64(1), builder.sitofp(size, float64))
    return emit.convert(
        builder.fmul(dividend, emit.broadcast(reciprocal, FLOAT64X8.llvm)), INT16X8.llvm
    )


@llvm_operation(INT16X8)
def patch_support(emit: Emitter, labels: ArrayOperand, centre: Any, stride: Any, label: Any) -> Any:
    """Return the weighted count of a label in the 5×5 window around ``labels[centre]``.

    A neighbour's weight is the number of 3×3 patches that contain both it and the centre.

    Each of the first five lanes holds the count for one column of the window. Their total is
    `seedscv_reference.priors.patch_support`.
    """
    builder = emit.builder
    # The margin of the label map is as wide as the window's radius, 2.
    zeros = INT16X8.llvm(None)
    row_counts = []
    for row_offset, row_weights in enumerate(PATCHES_SHARED.tolist(), -MARGIN):
        row_shift = builder.mul(stride, INT64(row_offset))
        row = emit.load(labels, builder.add(row_shift, builder.sub(centre, INT64(MARGIN))))
        matches = builder.icmp_signed("==", row, emit.broadcast(label, row.type))
        weights = INT16X8.llvm(row_weights + [0] * (CHANNEL_LANES - len(row_weights)))
        row_counts.append(builder.select(matches, weights, zeros))
    return functools.reduce(builder.add, row_counts)
