"""Run-length encoding and decoding of a 3-D label map, with which tiled volumes save memory.

A run is a sequence of equal labels within one row. The label map may have any strides. The loops
over voxels have no branch at the end of a run, because a processor could not predict it.
"""

from typing import Any

import numpy as np

from seedscv._kernels.jit import kernel
from seedscv._kernels.vectors import get, put

_unsigned = np.uint64
"""With an index of this type, numba omits its check for negative indices."""


@kernel
def encode_runs(labels: Any, run_labels: Any, run_lengths: Any, starts: Any) -> int:
    """Write the label and the length of each run, and return the number of runs.

    `starts` is scratch with one more element than a row. Its first element must be 0.
    """
    depth, height, width = labels.shape
    total_runs = 0
    for z in range(depth):
        for y in range(height):
            row = labels[z, y]
            row_runs = 1
            for x in range(1, width):
                put(starts, row_runs, x)  # This is overwritten unless a run starts at x.
                row_runs += row[_unsigned(x)] != row[_unsigned(x - 1)]
            put(starts, row_runs, width)
            for run in range(row_runs):
                put(run_labels, total_runs + run, row[_unsigned(get(starts, run))])
                put(run_lengths, total_runs + run, get(starts, run + 1) - get(starts, run))
            total_runs += row_runs
    return total_runs


@kernel
def decode_runs(run_labels: Any, run_lengths: Any, labels: Any, is_start: Any) -> None:
    """Fill `labels` from its runs. `is_start` is zeroed scratch with the length of a row."""
    depth, height, width = labels.shape
    current_run = -1
    for z in range(depth):
        for y in range(height):
            # First flag the start of each run in this row, and then count the flags along it.
            run = current_run
            x = 0
            while x < width:
                put(is_start, x, 1)
                run += 1
                x += run_lengths[_unsigned(run)]
            row = labels[z, y]
            for x in range(width):
                current_run += get(is_start, x)
                put(is_start, x, 0)
                row[_unsigned(x)] = run_labels[_unsigned(current_run)]
