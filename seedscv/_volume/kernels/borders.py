"""Which supervoxels touch, and over what area."""

from typing import Any

import numpy as np

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.runs import run_ends
from seedscv._kernels.vectors import (
    BITS,
    equal_bits,
    get,
    highest_bit,
    lowest_bit,
)
from seedscv._volume.kernels.cells import label_steps, row_start

PAIR, AREA, STRENGTH = range(3)
"""The columns of a table of borders: both labels in one number (0 is a free row), the area,
and with a map of edges, the sum of its strength over that area."""
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MOST_PROBES = 64


@inlined
def _add(table: Any, pair: int, area: int, strength: int) -> bool:
    """Add to a border in a hash table whose length is a power of two. False if it is too full."""
    slot = np.uint64(pair) * _MIXER >> np.uint64(32)
    for probe in range(_MOST_PROBES):
        entry = table[(slot + np.uint64(probe)) & np.uint64(len(table) - 1)]
        if entry[PAIR] == pair or entry[PAIR] == 0:
            entry[PAIR] = pair
            entry[AREA] += area
            if strength:
                entry[STRENGTH] += strength
            return True
    return False


@inlined
def _strength(edges: Any, own: int, other: int, length: int) -> int:
    """The sum over a stretch of faces, which ends at these cells, of the stronger side."""
    total = 0
    for back in range(length if len(edges) else 0):
        total += max(get(edges, own - back), get(edges, other - back))
    return total


@kernel
def find_borders(
    labels: Any, edges: Any, shape: Any, areas: Any, table: Any, first: int, end: int
) -> bool:
    """Enter each cell's faces with the next cell along each axis. False if the table is full."""
    _, height, width = shape
    steps = label_steps(shape)
    for z in range(first, end):
        for y in range(height):
            at = row_start(shape, z, y)
            for axis in range(3):
                beside, start = at + steps[axis], 0
                for x in range(0, width, BITS):
                    own, other = at + x, beside + x
                    ends = run_ends(labels, own, width - x) | run_ends(labels, other, width - x)
                    wanted = ends & ~np.int64(equal_bits(labels, own, other))
                    while wanted:
                        last = lowest_bit(wanted)
                        wanted &= wanted - 1
                        before = ends & ((1 << last) - 1)
                        length = last - highest_bit(before) if before else x + last + 1 - start
                        one, two = get(labels, own + last), get(labels, other + last)
                        pair = min(one, two) << 32 | max(one, two)
                        strength = _strength(edges, own + last, other + last, length) * areas[axis]
                        if one and two and not _add(table, pair, length * areas[axis], strength):
                            return False
                    if ends:
                        start = x + highest_bit(ends) + 1
    return True
