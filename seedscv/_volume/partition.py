"""A partition of a volume into supervoxels, at one level of the block pyramid.

`VolumePartition` holds the values and the label map of the level's cells. A cell is a single voxel
on the finest level, and a block of voxels on the others. The methods allocate the arrays that the
numba kernels need, and run those kernels on ranges of planes, in several threads where that pays.

The block pyramid holds the volume at ever coarser resolutions, and a *level* is one of them. A
*sweep* offers each cell one move to the adjacent supervoxel with the lowest *energy*, which is a
weighted sum of the squared difference from its mean value, the squared distance from its centroid,
and the boundary area. The *edge map* is the user's optional strength of a boundary at each voxel,
and its *ridges* are the voxels above a threshold. An *island* is a connected component of the mask.
"""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Floats, Ints
from seedscv._core.workspace import Workspace
from seedscv._kernels.runs import find_components, relabel_components
from seedscv._kernels.vectors import MASK_BITS, SIMD_WIDTH
from seedscv._merging.ridges import ridge_threshold
from seedscv._prepare.islands import find_islands
from seedscv._volume.grid import Triple, VolumeLevel
from seedscv._volume.kernels import borders, cells, moves, watershed

_NO_MASK = np.ones((0, 0, 0), bool)
"""Stands for "no mask" in a kernel's arguments. Passing None would compile a second version."""
_HASH_ROWS_PER_LABEL = 16
"""Rows of the hash table of borders. A label adds about seven, and half should stay empty."""
_MIN_RIDGE_STRENGTH = 16
"""The edge strength, out of 255, above which a voxel can belong to a ridge.

It is lower than for images, because a region leaks through the weakest spot of its whole surface.
"""
_MAX_RIDGE_FRACTION = 0.6
"""At most this fraction of the voxels are ridges, even if the edge map is strong everywhere."""
_THICK_SLICE_SPACING = 3
"""The watershed does not cross slices this many voxels thick, as membranes shift between them."""
_MAX_BASIN_STRENGTH = 200
"""A local minimum of the edge map below this strength, out of 255, seeds a watershed basin.

Such a minimum is usually the inside of a small object. Higher minima are noise on a ridge.
"""


class VolumeBorders(NamedTuple):
    """The borders between supervoxels. A pair appears once for each thread that found it."""

    lower_labels: Ints
    higher_labels: Ints
    sums: Ints
    """Row 0 is each border's area. With an edge map, row 1 is its strength summed over the area."""


class VolumePartition:
    """The cells of one level, each assigned to a supervoxel.

    Attributes
    ----------
    values : (C, D, H, W) ndarray of uint8
        The value of each cell.
    labels : (D, H, W) ndarray of int32
        The label map: from 1 to `count`, and 0 outside the mask. It is a view of an array with one
        cell of padding on every side, so that the kernels need no bounds checks.
    mask : (D, H, W) ndarray of bool, or None
        The cells that are segmented.
    """

    def __init__(
        self, level: VolumeLevel, channels: int, mask: Bools | None, workspace: Workspace
    ) -> None:
        self.level = level
        self.mask = mask
        self.workspace = workspace
        self.count = 0

        # Both flat arrays end in spare elements, which a SIMD load at the last cell may read.
        self._flat_values = np.zeros((channels, math.prod(level.shape) + SIMD_WIDTH), np.uint8)
        self.values = self._flat_values[:, :-SIMD_WIDTH].reshape(channels, *level.shape)
        padded_shape = tuple(side + 2 for side in level.shape)
        self._flat_labels = np.zeros(math.prod(padded_shape) + MASK_BITS, np.int32)
        self._padded_labels = self._flat_labels[:-MASK_BITS].reshape(padded_shape)
        self.labels = self._padded_labels[1:-1, 1:-1, 1:-1]

        self._flat_edges = np.zeros(0, np.uint8)
        self._ridge_threshold = 0

    @property
    def has_edges(self) -> bool:
        """Whether an edge map has been set."""
        return self._flat_edges.size > 0

    def set_edges(self, edges: Bytes) -> None:
        """Store a (D, H, W) edge map, padded and flattened like the labels."""
        self._flat_edges = np.pad(edges, 1).ravel()
        self._ridge_threshold = int(
            ridge_threshold(edges, _MIN_RIDGE_STRENGTH, _MAX_RIDGE_FRACTION)
        )

    def _run_on_planes(self, work: Callable[[int, int], Any]) -> list[Any]:
        """Call ``work(start, stop)`` on ranges that cover all planes, and return the results."""
        return self.workspace.in_bands(work, self.level.shape[0])

    def _run_with_thread_tables(
        self, table_shape: tuple[int, int], work: Callable[[Ints, int, int], Any]
    ) -> tuple[list[Ints], list[Any]]:
        """Call ``work(table, start, stop)`` on all planes, with a zeroed table for each thread.

        Returns the tables and the results of the calls.
        """
        tables: dict[int, Ints] = {}

        def run_with_own_table(start: int, stop: int) -> Any:
            thread = threading.get_ident()
            if thread not in tables:
                tables[thread] = np.zeros(table_shape, np.int64)
            return work(tables[thread], start, stop)

        results = self._run_on_planes(run_with_own_table)
        return list(tables.values()), results

    def downsample(self, level: VolumeLevel, min_island_cells: float = 0) -> "VolumePartition":
        """Return an unlabelled partition of the next coarser level.

        Each block has the mean value of its cells that are inside the mask. By default a block is
        inside if any of its cells is. If `min_island_cells` is positive, all its cells must be
        inside, and it must belong to a connected component of at least that many cells.
        """
        shifts = level.shifts_from(self.level)
        combine = np.logical_and if min_island_cells else np.logical_or
        block_mask = _downsample_mask(self.mask, shifts, combine)
        if min_island_cells and block_mask is not None:
            islands = find_islands(block_mask)
            cells_per_block = 2 ** sum(shifts)
            block_mask = islands.paint(islands.areas * cells_per_block >= min_island_cells)
        blocks = VolumePartition(level, len(self.values), block_mask, self.workspace)
        mask = _NO_MASK if self.mask is None else self.mask

        def downsample_planes(start: int, stop: int) -> None:
            scratch = np.empty((2, self.level.shape[2] + 1), np.uint16)
            for fine, coarse in zip(self.values, blocks.values, strict=True):
                cells.downsample_values(fine, mask, shifts, coarse, scratch, start, stop)

        self.workspace.in_bands(downsample_planes, level.shape[0])
        return blocks

    def set_initial_labels(self, labels: NDArray[np.int32]) -> None:
        """Start from these labels, renumbered to skip any that lie wholly outside the mask."""
        if self.mask is None:
            self.labels[...] = labels
            self.count = int(labels.max())
        else:
            used, renumbered = np.unique(labels[self.mask], return_inverse=True)
            self.labels[self.mask] = renumbered + 1
            self.count = len(used)

    def upsample_labels_from(self, coarser: "VolumePartition") -> None:
        """Give each cell the label of the block that contains it."""
        shifts = coarser.level.shifts_from(self.level)
        mask = _NO_MASK if self.mask is None else self.mask
        self._run_on_planes(
            partial(
                cells.upsample_labels, coarser._padded_labels, shifts, mask, self._padded_labels
            )
        )
        self.count = coarser.count

    def fill_unlabelled(self) -> None:
        """Grow the supervoxels into the unlabelled cells inside the mask.

        A connected component of the mask that has no labelled cell gets a new label.
        """
        mask = np.ascontiguousarray(self.mask).view(np.uint8)
        pending = np.empty(mask.size + 1, np.uint32)  # Only the pages that are written use memory.
        unreached = watershed.grow_labels(self._flat_labels, self.level.shape, mask, pending)
        if unreached:
            self._flat_labels[pending[:unreached]] = self.count + 1
            self.split_components()

    def split_components(self) -> None:
        """Give each 6-connected component of each positive label a label of its own."""
        run_bounds, component_of_run, old_labels, _ = find_components(self._padded_labels, lowest=1)
        self.count = len(old_labels)
        new_labels = np.arange(1, self.count + 1)
        relabel_components(self._flat_labels, run_bounds, component_of_run, old_labels, new_labels)

    def split_along_ridges(self, spacing: Floats, min_count: int) -> None:
        """Split the supervoxels along the ridges of the edge map, by a marker-based watershed.

        The markers are the connected components that remain when the ridge cells are removed. If
        there are fewer than `min_count` markers, the ridge cells do not join them. They form
        further supervoxels, divided both by the watershed lines and by their previous labels.
        """
        labels, edges = self._flat_labels, self._flat_edges
        # `steps` are the differences in flat index to the neighbours that the flood may reach.
        axis_steps = np.array(self._padded_labels.strides) // labels.itemsize
        axis_steps = axis_steps[spacing < _THICK_SLICE_SPACING]
        steps = np.append(axis_steps, -axis_steps)

        histogram = np.zeros(watershed.HEIGHTS, np.int64)
        watershed.mark_ridges(
            labels, edges, steps, self._ridge_threshold, _MAX_BASIN_STRENGTH, histogram
        )
        self.split_components()
        # `mark_ridges` has negated the labels of the ridge cells.
        kept_apart = np.flatnonzero(labels < 0) if self.count < min_count else np.zeros(0, np.intp)
        previous_labels = labels[kept_apart].astype(np.int64)

        # The flood's queue has a bucket for each height, with room for all ridge cells that high.
        queue = np.empty(histogram.sum(), np.uint32)
        bucket_starts = histogram.cumsum() - histogram
        watershed.flood(labels, edges, steps, queue, bucket_starts, bucket_starts.copy())

        # Pack each kept-apart cell's previous label and its basin into one key, and give each
        # distinct key a negative number of its own.
        label_pairs = (previous_labels << 32) + labels[kept_apart]
        _, pair_numbers = np.unique(label_pairs, return_inverse=True)
        labels[kept_apart] = -1 - pair_numbers
        # A cell is still negative if it was kept apart, or if no marker could reach it.
        if labels.min() < 0:
            # The label -k becomes count + k, which is not in use.
            np.subtract(self.count, labels, out=labels, where=labels < 0)
            self.split_components()

    def sweep(self, energy: moves.SweepEnergy, backwards: bool) -> None:
        """Visit every cell once, and move it to the adjacent supervoxel with the lowest energy.

        All even planes are swept before the odd ones. A move reads only the two adjacent planes,
        so the result does not depend on how the planes are shared among threads.
        """
        shape = self.level.shape
        for parity in range(min(shape[0], 2)):
            work = partial(
                moves.sweep, self._flat_values, self._flat_labels, shape, energy, parity, backwards
            )
            plane_count = (shape[0] + 1 - parity) // 2
            self.workspace.in_bands(work, plane_count)

    def region_sums(self) -> Ints:
        """Return a row for each label from 0: its size, coordinate sums and channel sums.

        The columns start at `cells.SIZE`, `cells.FIRST_COORDINATE` and `cells.VALUES`.
        """
        channels = len(self.values)
        shape = self.level.shape

        def add_planes(sums: Ints, start: int, stop: int) -> None:
            scratch = np.zeros((channels, shape[2] + 1), np.int64)
            cells.sum_regions(
                self._flat_values, self._flat_labels, shape, sums, scratch, start, stop
            )

        table_shape = (self.count + 1, cells.VALUES + channels)
        tables, _ = self._run_with_thread_tables(table_shape, add_planes)
        total = tables[0]
        for table in tables[1:]:
            total += table
        return total

    def find_thick_labels(self) -> Bools:
        """Return, for each label from 1, whether it contains a cube of 2×2×2 cells."""
        is_thick = np.zeros(self.count + 1, bool)
        self._run_on_planes(
            partial(cells.mark_thick_labels, self._flat_labels, self.level.shape, is_thick)
        )
        return is_thick[1:]

    def find_borders(self, face_areas: Triple) -> VolumeBorders:
        """Measure the borders between supervoxels, given the area of a face across each axis."""
        rows_needed = _HASH_ROWS_PER_LABEL * self.count // self.workspace.thread_count
        rows = 1 << rows_needed.bit_length()  # The next power of two.
        last_column = borders.STRENGTH if self.has_edges else borders.AREA
        columns = last_column + 1
        find = partial(
            borders.find_borders, self._flat_labels, self._flat_edges, self.level.shape, face_areas
        )
        while True:
            tables, succeeded = self._run_with_thread_tables((rows, columns), find)
            if all(succeeded):
                break
            rows *= 4  # A hash table overflowed.
        used_rows = [table.compress(table[:, borders.PAIR] != 0, axis=0) for table in tables]
        found = np.concatenate(used_rows).T
        pairs = found[borders.PAIR]
        # A pair's key has the lower label in its high 32 bits, and the higher one in its low 32.
        return VolumeBorders(pairs >> 32, pairs & (2**32 - 1), found[borders.AREA :])

    def relabel(self, new_labels: NDArray[np.int32], out: NDArray[np.int32]) -> None:
        """Write ``new_labels[self.labels]`` to `out`, which may be `self.labels` itself."""
        self._run_on_planes(partial(cells.relabel, self.labels, new_labels, out))


def _downsample_mask(mask: Bools | None, shifts: Triple, combine: np.ufunc) -> Bools | None:
    """Halve a mask along each axis whose shift is 1, joining pairs of cells with `combine`."""
    if mask is None:
        return None
    for axis in np.flatnonzero(shifts):
        axis_first = np.moveaxis(mask, axis, 0)
        blocks = axis_first[::2].copy(order="K")
        paired = blocks[: len(axis_first) // 2]  # With an odd length, the last cell has no partner.
        combine(paired, axis_first[1::2], out=paired)
        mask = np.moveaxis(blocks, 0, axis)
    return np.ascontiguousarray(mask)
