"""The instruction set of the kernel in `program`: the kinds of step, and how they are encoded.

That kernel is the SEEDS optimiser. It moves cells between superpixels, where a cell is a block of
pixels at a coarse level, and a pixel at the last level. Each step is a row of six integers.

`block_sums` is the array of each block's summed colours. The *layout* is the integer array that
describes the grid of every level. A cell's *parent* is the cell of a coarser level that contains
it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seedscv._kernels.jit import Array

SUM_BLOCKS = 0
"""Fill `block_sums` from the pixels. The step's level is the one whose blocks are summed."""
SUM_SUPERPIXELS = 1
"""Add each cell to the sums of its superpixel. This is done once, for the starting labels."""
UPSAMPLE_LABELS = 2
"""Copy labels from a coarser level. `operand` is that level, and `second_operand` is the offset of
the list of each row's and each column's parent in it."""
UPDATE_MEANS = 3
"""Compute the means and the geometry of all superpixels from their sums."""
FIND_MOVES = 4
"""List the moves of every other cell in every other row. `operand` is the first column."""
APPLY_MOVES = 5
"""Relabel the cells in the list of moves. If the list was made by an earlier call of the kernel,
`operand` is its length."""


class KernelStep(NamedTuple):
    """One instruction for the kernel, on a range of rows of one level."""

    opcode: int
    level: int
    """The offset of the level's record in the layout."""
    first_row: int
    end_row: int
    operand: int = 0
    second_operand: int = 0


STEP_FIELDS = len(KernelStep._fields)


def encode_steps(steps: Sequence[KernelStep]) -> Array:
    """Pack steps into the flat int64 array that the kernel takes."""
    return np.array(steps, np.int64).ravel()
