"""The numba kernel of the SEEDS superpixel optimiser, written as a small interpreter.

SEEDS is hill climbing from coarse to fine. A *level* is one grid of *cells*, which are blocks, or
pixels at the last level. The kernel sums the colours of blocks and superpixels, and then repeats
three steps: update the superpixels' means, find the boundary cells that fit a neighbouring
superpixel better, and relabel them. Another step upsamples the labels to the next finer level.

A *step* is one instruction of six integers: an opcode, a level, a first and an end row, and two
operands. All arrays are flat, and `get` and `put` index them. `layout` holds a record of sizes and
weights for each level, and `labels` holds each level's label map, with a margin around it.

A plain run is one long list of steps, and so one call that never takes the GIL. A run with threads
or a deadline is many short lists. Both use the same machine code, so each step is compiled once.
"""

from seedscv._engines.compiled import fields
from seedscv._engines.compiled.cells import sum_blocks, sum_cells, upsample_labels
from seedscv._engines.compiled.histograms import add_to_histogram
from seedscv._engines.compiled.moves import find_moves
from seedscv._engines.compiled.state import (
    MARGIN,
    MOVE_COLUMN,
    MOVE_FIELDS,
    MOVE_ROW,
    MOVE_TARGET,
    HistogramArrays,
    OptimiserArrays,
)
from seedscv._engines.compiled.steps import (
    FIND_MOVES,
    STEP_FIELDS,
    SUM_BLOCKS,
    SUM_SUPERPIXELS,
    UPDATE_MEANS,
    UPSAMPLE_LABELS,
)
from seedscv._engines.compiled.superpixel_sums import add_positions, update_means
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import CHANNEL_LANES, get, last_lane, load_float64x8, put, store


@kernel
def run_steps(
    steps: Array,
    arrays: OptimiserArrays,
    histograms: HistogramArrays | None,
    priors: bool | None,
    thread: int,
    scratch: Array,
    moves: Array,
) -> int:
    """Carry out encoded steps, and return the number of moves that they found.

    `histograms` is None if colours are compared only by their means. `priors` is True if the score
    has a term for compactness or for edges, and otherwise None. numba compiles a version for each
    combination of types, and leaves out the code that a None makes unreachable. `scratch` and
    `moves` are working space that no other thread may use at the same time.
    """
    layout, colours, _, block_sums, labels, sums, positions, means, geometry = arrays
    total_moves = 0
    pending_moves = 0
    step = 0
    while step < len(steps):
        # These are the fields of a `KernelStep`, in their order.
        opcode = get(steps, step)
        level = get(steps, step + 1)  # The offset of the level's record in `layout`.
        first_row = get(steps, step + 2)
        end_row = get(steps, step + 3)
        operand = get(steps, step + 4)
        columns = get(layout, level + fields.COLUMNS)
        origin = get(layout, level + fields.ORIGIN)
        stride = columns + 2 * MARGIN

        if opcode == SUM_BLOCKS:
            sum_blocks(layout, colours, block_sums, scratch, level, first_row, end_row)

        elif opcode == SUM_SUPERPIXELS:
            for row in range(first_row, end_row):
                row_start = origin + row * stride
                end = 0
                while end < columns:
                    # Add a whole run of one label at once. The margin ends the last run of a row.
                    start = end
                    label = get(labels, row_start + start)
                    end += 1
                    if label >= 0:
                        while get(labels, row_start + end) == label:
                            end += 1
                        # Each thread adds to its own copy of every superpixel's sums.
                        slot = thread * get(layout, fields.SUPERPIXEL_COUNT) + label
                        run_sums = sum_cells(layout, colours, block_sums, level, row, start, end)
                        at = slot * CHANNEL_LANES
                        store(sums, at, load_float64x8(sums, at) + run_sums)
                        if priors is not None:
                            size = last_lane(run_sums)  # The last SIMD lane counts the pixels.
                            add_positions(layout, positions, slot, level, row, start, end, size)

        elif opcode == UPSAMPLE_LABELS:
            # The operands are the coarser level, and the offset of its list of parents.
            parents = get(steps, step + 5)
            upsample_labels(layout, labels, operand, level, parents, first_row, end_row)

        elif opcode == UPDATE_MEANS:
            update_means(layout, sums, positions, means, geometry, level)

        elif opcode == FIND_MOVES:
            # This step covers every other cell of every other row, so that no two of them touch.
            # The operand is the first column.
            pending_moves = find_moves(
                arrays,
                histograms,
                priors,
                level,
                first_row,
                end_row,
                operand,
                thread,
                scratch,
                moves,
            )
            total_moves += pending_moves

        else:  # APPLY_MOVES
            # The moves were found either earlier in this call, or by another call. In the second
            # case, the operand is their number. One of the two terms is therefore always 0.
            for move in range(pending_moves + operand):
                row = get(moves, move * MOVE_FIELDS + MOVE_ROW)
                column = get(moves, move * MOVE_FIELDS + MOVE_COLUMN)
                target = get(moves, move * MOVE_FIELDS + MOVE_TARGET)
                index = origin + row * stride + column
                if histograms is not None and not get(layout, level + fields.BY_MEANS):
                    cell = row * columns + column
                    add_to_histogram(layout, histograms, level, cell, get(labels, index), -1)
                    add_to_histogram(layout, histograms, level, cell, target, 1)
                put(labels, index, target)

        step += STEP_FIELDS
    return total_moves
