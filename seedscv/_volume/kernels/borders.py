"""Finds which supervoxels touch, and the area of each border: the edges of the adjacency graph.

Each row of labels is compared with the adjacent row along each axis, 64 cells at a time. A run of
faces between the same two labels is added as a whole to a hash table with linear probing.

A *cell* is a voxel or a block of voxels, and a *face* is the side that two adjacent cells share.
The label map is a flattened volume of `shape` cells, with one cell of padding on every side. The
label 0 marks the padding and the cells outside the mask. The *edge map* is the user's optional
8-bit strength of a boundary at each cell. One call visits the planes from `start` to `stop`.
"""

from typing import Any

import numpy as np

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.runs import run_ends
from seedscv._kernels.vectors import MASK_BITS, equality_mask, get, highest_set_bit, lowest_set_bit
from seedscv._volume.kernels.cells import padded_row_start, padded_strides

PAIR = 0
"""The column of the hash table with the key, ``lower << 32 | higher``. It is 0 in an empty row."""
AREA = 1
"""The column with the area of the border."""
STRENGTH = 2
"""The column with the edge map summed over that area. It exists only if there is an edge map."""

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ divided by the golden ratio, for Fibonacci hashing."""
_MAX_PROBES = 64
"""After this many occupied rows in succession, the table counts as full."""


@inlined
def _add_to_border(table: Any, pair: int, area: int, strength: int) -> bool:
    """Add to the row of `pair` in a table of 2ⁿ rows, or return False if the table is full."""
    slot = np.uint64(pair) * _HASH_MULTIPLIER >> np.uint64(32)
    for probe in range(_MAX_PROBES):
        # The length is a power of two, so the bitwise and takes the index modulo the length.
        entry = table[(slot + np.uint64(probe)) & np.uint64(len(table) - 1)]
        if entry[PAIR] == pair or entry[PAIR] == 0:
            entry[PAIR] = pair
            entry[AREA] += area
            if strength:
                entry[STRENGTH] += strength
            return True
    return False


@inlined
def _sum_edge_strength(edges: Any, last: int, last_neighbour: int, length: int) -> int:
    """Sum the edge map over a run of faces, which ends between the cells at these flat indices.

    Each face counts the stronger of its two cells. The sum is 0 if `edges` is empty.
    """
    total = 0
    for back in range(length if len(edges) else 0):
        total += max(get(edges, last - back), get(edges, last_neighbour - back))
    return total


@kernel
def find_borders(
    labels: Any, edges: Any, shape: Any, face_areas: Any, table: Any, start: int, stop: int
) -> bool:
    """Add every face between two different non-zero labels to the hash table.

    `labels` and `edges` are flat and padded. `face_areas` has the area of a face across each axis.
    Returns False if the table is full, and the caller must then start again with a larger one.
    """
    _, height, width = shape
    strides = padded_strides(shape)
    for z in range(start, stop):
        for y in range(height):
            row = padded_row_start(shape, z, y)
            for axis in range(3):
                face_area = face_areas[axis]
                run_start = 0
                for x in range(0, width, MASK_BITS):
                    here = row + x
                    ahead = here + strides[axis]
                    # Bit i of `ends` is set if a run ends at x + i in either of the two rows.
                    ends = run_ends(labels, here, width - x) | run_ends(labels, ahead, width - x)
                    # Keep the runs along which the two rows differ, because those are borders.
                    border_ends = ends & ~np.int64(equality_mask(labels, here, ahead))
                    while border_ends:
                        last = lowest_set_bit(border_ends)
                        border_ends &= border_ends - 1  # Clear the lowest set bit.
                        # The run starts after the previous end, which is the next set bit below
                        # `last`. If there is none, it starts at `run_start`.
                        earlier_ends = ends & ((1 << last) - 1)
                        if earlier_ends:
                            length = last - highest_set_bit(earlier_ends)
                        else:
                            length = x + last + 1 - run_start
                        label = get(labels, here + last)
                        neighbour = get(labels, ahead + last)
                        if not (label and neighbour):
                            continue
                        pair = min(label, neighbour) << 32 | max(label, neighbour)
                        edge_sum = _sum_edge_strength(edges, here + last, ahead + last, length)
                        if not _add_to_border(
                            table, pair, length * face_area, edge_sum * face_area
                        ):
                            return False
                    if ends:
                        run_start = x + highest_set_bit(ends) + 1
    return True
