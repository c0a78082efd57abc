"""Between a box of labels, of any strides, and its runs. Neither has a branch for each run."""

from typing import Any

import numpy as np

from seedscv._kernels.jit import kernel
from seedscv._kernels.vectors import get, put

_at = np.uint64
"""An index of this type spares numba its test for counting from the end."""


@kernel
def pack(labels: Any, values: Any, lengths: Any, starts: Any) -> int:
    """Write the label and the length of each run, and return how many there are."""
    depth, height, width = labels.shape
    runs = 0
    for z in range(depth):
        for y in range(height):
            row, found = labels[z, y], 1
            for x in range(1, width):
                put(starts, found, x)
                found += row[_at(x)] != row[_at(x - 1)]
            put(starts, found, width)
            for run in range(found):
                put(values, runs + run, row[_at(get(starts, run))])
                put(lengths, runs + run, get(starts, run + 1) - get(starts, run))
            runs += found
    return runs


@kernel
def unpack(values: Any, lengths: Any, labels: Any, is_start: Any) -> None:
    """Paint the runs. `is_start` is a row of zeros."""
    depth, height, width = labels.shape
    last = -1
    for z in range(depth):
        for y in range(height):
            row, run, x = labels[z, y], last, 0
            while x < width:
                put(is_start, x, 1)
                run += 1
                x += lengths[_at(run)]
            for x in range(width):
                last += get(is_start, x)
                put(is_start, x, 0)
                row[_at(x)] = values[_at(last)]
