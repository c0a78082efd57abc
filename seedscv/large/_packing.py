"""Run-length encoded labels, in the form in which they pass from one Dask task to the next.

A seam is the edge between two tiles, and is stitched by segmenting a window around it again. Tiles
wait in memory until that is done, so they are kept small. A tile is cut into rectangular cells at
the borders of all seam windows, and each cell is encoded by itself. A later task then decodes only
the cells in its window, and a stitched cell simply replaces the earlier one.

A global label is a label's number in the final result. A local label is an index into a short array
of global labels, which lets a task work in int32 with numbers from 0.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from seedscv._core.arrays import OUTSIDE, Bytes, Ints, Labels
from seedscv._core.components import find_runs
from seedscv._core.window import Window
from seedscv.large._segmenters import TileSegmenter
from seedscv.large._tiling import Tiling


@dataclass(frozen=True)
class PackedCell:
    """The labels of one cell as runs in row-major order, and its colours if a seam needs them."""

    window: Window
    global_labels: Ints
    """The labels that occur in the cell, including -1 if part of it is outside the mask."""
    run_labels: Ints
    """For each run, an index into `global_labels`."""
    run_lengths: Ints
    colours: Bytes | None = None

    @classmethod
    def encode(
        cls, window: Window, local_labels: Ints, global_labels: Ints, colours: Bytes | None
    ) -> "PackedCell":
        """Encode a map of indices into `global_labels`, in which -1 is outside the mask."""
        run_labels, run_lengths = _encode_runs(local_labels)
        # Keep only the labels that occur in the cell. The index -1 selects the appended entry.
        with_outside = np.append(global_labels, global_labels.dtype.type(OUTSIDE))
        is_used = np.zeros(with_outside.size, bool)
        is_used[run_labels] = True
        used = with_outside[is_used]
        # Indices and lengths are stored in the smallest integer types that hold them.
        index_in_used = (is_used.cumsum() - 1).astype(np.min_scalar_type(used.size))
        run_lengths = run_lengths.astype(np.min_scalar_type(run_lengths.max()))
        return cls(window, used, index_in_used.take(run_labels), run_lengths, colours)

    def __sizeof__(self) -> int:
        # A cluster uses this to decide what to spill to disk, and where to run a task.
        arrays = self.global_labels, self.run_labels, self.run_lengths, self.colours
        return sum(array.nbytes for array in arrays if array is not None)

    def decode_into(self, out: NDArray[Any], window: Window, values: Ints) -> None:
        """Write to `out`, which covers `window`, with ``values[i]`` for ``global_labels[i]``."""
        run_values = values.take(self.run_labels)
        overlap = window.overlap(self.window)
        if overlap == self.window:
            _decode_runs(run_values, self.run_lengths, out[overlap.slices_within(window)])
        elif overlap:
            whole_cell = np.empty(self.window.shape, values.dtype)
            _decode_runs(run_values, self.run_lengths, whole_cell)
            out[overlap.slices_within(window)] = whole_cell[overlap.slices_within(self.window)]


class LabelLayer(NamedTuple):
    """The cells that one task labelled. For a tile, also the segmenter that was adapted to it."""

    cells: list[PackedCell]
    segmenter: TileSegmenter | None = None


def pack_window(
    window: Window, tiling: Tiling, local_labels: Ints, global_labels: Ints, colours: Bytes | None
) -> list[PackedCell]:
    """Encode a tile or a seam's window cell by cell. Only the cells near a seam keep colours."""
    packed = []
    for cell, is_near_seam in tiling.cells(window):
        slices = cell.slices_within(window)
        cell_colours = colours[slices].copy() if is_near_seam and colours is not None else None
        packed.append(PackedCell.encode(cell, local_labels[slices], global_labels, cell_colours))
    return packed


def top_cells(window: Window, layers: Iterable[LabelLayer]) -> list[PackedCell]:
    """Return the latest version of each cell that overlaps a window."""
    latest = {cell.window: cell for layer in layers for cell in layer.cells}
    return [cell for cell in latest.values() if cell.window.overlap(window)]


def unpack_global_labels(
    window: Window, cells: list[PackedCell], dtype: DTypeLike, start_label: int
) -> NDArray[Any]:
    """Return a window's label map, numbered from `start_label`."""
    labels = _new_label_map(window, cells, OUTSIDE + start_label, dtype)
    for cell in cells:
        cell.decode_into(labels, window, cell.global_labels + start_label)
    return labels


def unpack_local_labels(
    window: Window, cells: list[PackedCell], dtype: DTypeLike
) -> tuple[Labels, Ints]:
    """Return a window's map of local labels, and the sorted global labels that they index."""
    in_cells = [np.empty(0, dtype), *(cell.global_labels for cell in cells)]
    global_labels = np.unique(np.concatenate(in_cells))
    global_labels = global_labels[global_labels != OUTSIDE]
    local_labels = _new_label_map(window, cells, OUTSIDE, np.int32)
    for cell in cells:
        indices = global_labels.searchsorted(cell.global_labels, "right") - 1  # -1 stays -1.
        cell.decode_into(local_labels, window, indices.astype(np.int32))
    return local_labels, global_labels


def unpack_colours(window: Window, layers: Iterable[LabelLayer], channels: int) -> Bytes:
    """Return a window's colours, with 0 where no cell has any."""
    colours = np.zeros((*window.shape, channels), np.uint8)
    for cell in (cell for layer in layers for cell in layer.cells):
        overlap = window.overlap(cell.window)
        if overlap and cell.colours is not None:
            colours[overlap.slices_within(window)] = cell.colours[
                overlap.slices_within(cell.window)
            ]
    return colours


def _new_label_map(
    window: Window, cells: list[PackedCell], outside: int, dtype: DTypeLike
) -> NDArray[Any]:
    """Allocate a window's labels. They need filling only if a wholly masked tile left no cells."""
    overlaps = (window.overlap(cell.window) for cell in cells)
    covered = sum(math.prod(overlap.shape) for overlap in overlaps if overlap)
    if covered == math.prod(window.shape):
        return np.empty(window.shape, dtype)
    return np.full(window.shape, outside, dtype)


def _encode_runs(labels: Ints) -> tuple[Ints, Ints]:
    """Return each run's label and length. Volumes have many seams, so they use a compiled loop."""
    if labels.ndim == 2:
        runs = find_runs(labels)
        return runs.labels, runs.lengths
    from seedscv._volume.kernels.packing import encode_runs

    # There is room for one run for each voxel, but only the pages that are written take memory.
    run_labels, run_lengths = np.empty((2, labels.size), np.int32)
    scratch = np.zeros(labels.shape[-1] + 1, np.int32)
    count = encode_runs(labels, run_labels, run_lengths, scratch)
    return run_labels[:count], run_lengths[:count]


def _decode_runs(run_values: Ints, run_lengths: Ints, out: NDArray[Any]) -> None:
    if out.ndim == 2:
        out[...] = run_values.repeat(run_lengths).reshape(out.shape)
        return
    from seedscv._volume.kernels.packing import decode_runs

    scratch = np.zeros(out.shape[-1], np.uint8)
    decode_runs(run_values, run_lengths.astype(np.int32), out, scratch)
