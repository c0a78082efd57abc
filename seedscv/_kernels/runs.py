"""Connected-component labelling of a label map, by union-find on runs.

A run is a stretch of equal labels within one row. Runs are found 64 cells at a time with SIMD
comparisons. Runs that have the same label and share a face are then joined in a union-find forest.
Superpixels have far fewer runs than pixels, so this is much quicker than a flood fill.

The label map is read as a flat array, so it may have any number of dimensions. Its elements are
called cells, as they may be pixels, voxels or blocks. The numpy version for images is
`seedscv._core.components`.
"""

import math
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Ints
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.vectors import MASK_BITS, equality_mask, get, lowest_set_bit

_ONE_BIT = np.uint64(1)
_UNION_BATCH = 1024
"""The pairs of runs that are collected before they are joined. They should fit the L1 cache."""
_unsigned = np.uint64
"""Wraps an index. numba tests a signed index for being negative, which takes time."""


class RunComponents(NamedTuple):
    """The connected components of a label map, numbered in raster order."""

    run_bounds: Ints
    """(runs + 1,): run i covers the flat indices from ``run_bounds[i]`` up to the next bound."""
    component_of_run: Ints
    """(runs,): the component that each run belongs to, or OUTSIDE."""
    labels: Ints
    """(components,): the label that each component has in the label map."""
    sizes: Ints
    """(components,): the number of cells in each component."""


def find_components(labels: Array, lowest: int = 0) -> RunComponents:
    """Find the face-connected components. Cells with a label below `lowest` belong to none.

    A volume needs a frame of such cells. Otherwise the last row of one plane would count as a
    neighbour of the first row of the next.
    """
    flat = labels.ravel()
    # These are the flat offsets to the neighbours along every axis but the last.
    strides = tuple(math.prod(labels.shape[axis:]) for axis in range(1, labels.ndim))
    run_bounds = np.empty(flat.size + 1, np.intp)  # Only the pages that are written take memory.
    run_count = _find_runs(flat, labels.shape[-1], run_bounds)
    component_of_run, component_labels, sizes = np.empty((3, run_count), np.intp)
    batch = np.empty((_UNION_BATCH, 2), np.intp)
    count = _number_components(
        flat, strides, lowest, run_bounds, component_of_run, component_labels, sizes, batch
    )
    return RunComponents(
        run_bounds[: run_count + 1], component_of_run, component_labels[:count], sizes[:count]
    )


@kernel
def relabel_components(
    flat: Array, run_bounds: Array, component_of_run: Array, old_labels: Array, new_labels: Array
) -> None:
    """Write each component's new label into the flat label map, where it differs from the old."""
    for run in range(len(component_of_run)):
        component = _unsigned(component_of_run[run])
        if component_of_run[run] >= 0 and new_labels[component] != old_labels[component]:
            flat[run_bounds[run] : run_bounds[run + 1]] = new_labels[component]


@inlined
def run_ends(labels: Array, start: int, cells_left: int) -> int:
    """Return 64 bits, of which bit i is set if ``labels[start + i]`` is the last cell of a run.

    `cells_left` counts the cells from `start` to the end of the row, which also ends a run.
    """
    if start + MASK_BITS < len(labels):
        ends = ~equality_mask(labels, start, start + 1)
    else:  # A whole vector would reach past the end of the array.
        ends = np.uint64(0)
        for cell in range(cells_left - 1):
            differs = get(labels, start + cell) != get(labels, start + cell + 1)
            ends |= np.uint64(differs) << np.uint64(cell)
    if cells_left <= MASK_BITS:
        # Set the bit of the row's last cell, and clear all the bits above it.
        row_end = _ONE_BIT << np.uint64(cells_left - 1)
        ends = (ends & (row_end - _ONE_BIT)) | row_end
    return int(np.int64(ends))


@kernel
def _find_runs(flat: Array, width: int, run_bounds: Array) -> int:
    """Fill `run_bounds`, and return the number of runs."""
    count = 0
    run_bounds[0] = 0
    for row_start in range(0, len(flat), width):
        for x in range(0, width, MASK_BITS):
            ends = run_ends(flat, row_start + x, width - x)
            while ends:
                count += 1
                run_bounds[_unsigned(count)] = row_start + x + lowest_set_bit(ends) + 1
                ends &= ends - 1  # Clear the lowest set bit.
    return count


@inlined
def _find_root(parents: Array, run: int) -> int:
    """Return the root of a run's tree, and shorten the path to it by path halving."""
    while parents[_unsigned(run)] != run:
        parents[_unsigned(run)] = parents[_unsigned(parents[_unsigned(run)])]
        run = parents[_unsigned(run)]
    return run


@inlined
def _join_touching_runs(
    run_bounds: Array, run_labels: Array, stride: int, parents: Array, batch: Array
) -> None:
    """Join all runs that have the same label and have cells that are `stride` apart.

    Two cursors walk through the runs, `stride` cells apart, so that their runs always overlap.
    """
    upper = lower = 0
    while lower < len(run_labels) and run_bounds[lower] < stride:
        lower += 1
    while lower < len(run_labels):
        pair_count = 0
        while lower < len(run_labels) and pair_count < len(batch):
            # Each pair is written, but counted only if its labels agree. A branch on the labels
            # would often be mispredicted.
            batch[_unsigned(pair_count), 0] = upper
            batch[_unsigned(pair_count), 1] = lower
            pair_count += run_labels[_unsigned(upper)] == run_labels[_unsigned(lower)]
            # Advance the cursor whose run ends first, or both if they end together.
            overhang = run_bounds[_unsigned(upper + 1)] + stride - run_bounds[_unsigned(lower + 1)]
            upper += overhang <= 0
            lower += overhang >= 0
        for pair in range(pair_count):
            upper_root = _find_root(parents, batch[pair, 0])
            lower_root = _find_root(parents, batch[pair, 1])
            # The earlier root becomes the parent, so a parent always comes before its children.
            parents[_unsigned(max(upper_root, lower_root))] = min(upper_root, lower_root)


@kernel
def _number_components(
    flat: Array,
    strides: tuple[int, ...],
    lowest: int,
    run_bounds: Array,
    component_of_run: Array,
    component_labels: Array,
    sizes: Array,
    batch: Array,
) -> int:
    """Fill `component_of_run`, `component_labels` and `sizes`. Return the number of components."""
    # To save memory, two of the outputs first hold each run's parent and each run's label.
    parents = component_of_run
    run_labels = component_labels
    for run in range(len(parents)):
        run_labels[run] = flat[_unsigned(run_bounds[run])]
        parents[run] = run
    for stride in strides:
        _join_touching_runs(run_bounds, run_labels, stride, parents, batch)

    count = 0
    for run in range(len(parents)):
        if run_labels[run] < lowest:
            component_of_run[run] = OUTSIDE
            continue
        if parents[run] == run:
            component_labels[count] = run_labels[run]
            sizes[count] = 0
            component_of_run[run] = count
            count += 1
        else:  # A parent comes before its children, so it already has its component's number.
            component_of_run[run] = component_of_run[_unsigned(parents[run])]
        sizes[_unsigned(component_of_run[run])] += run_bounds[run + 1] - run_bounds[run]
    return count
