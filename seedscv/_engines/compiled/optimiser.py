"""The Python driver of the numba kernel for SEEDS superpixels: it owns the arrays and the threads.

SEEDS is hill climbing from coarse to fine. A *level* divides the image into a grid (a `Lattice`) of
*cells*, which are blocks, or pixels at the last level. A *sweep* is one pass that moves boundary
cells to the superpixel that they fit best. It has four *phases*, each of which covers every other
cell of every other row. A *stage* is a number of sweeps through one level.

The main loop in `seedscv_reference` calls `enter` for each stage, then `sweep` repeatedly, and at
last `label_map`. It supplies a `Scene`, which is the image with its histogram bins, and a `Start`,
which holds the initial labels. *Regrouping* replaces those by greedily merging similar blocks.

`CompiledOptimiser` passes short lists of instructions, or *steps*, to the kernel in `program`. A
`KernelLayout` makes the steps, and says where each level lies in the flat arrays. On a large image,
each step is split into bands of rows, which threads work on at the same time. The labels do not
depend on the number of threads, because the moves of a phase are independent.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Labels
from seedscv._core.workspace import Workspace, padded_for_simd
from seedscv._engines.compiled import program
from seedscv._engines.compiled.histograms import count_histograms
from seedscv._engines.compiled.layout import KernelLayout, LayoutKey, LevelAddress, layout_for
from seedscv._engines.compiled.regrouping import prepare_regrouping
from seedscv._engines.compiled.state import (
    GEOMETRY_FIELDS,
    MOVE_FIELDS,
    HistogramArrays,
    OptimiserArrays,
)
from seedscv._engines.compiled.steps import (
    APPLY_MOVES,
    FIND_MOVES,
    UPDATE_MEANS,
    KernelStep,
    encode_steps,
)
from seedscv._kernels.vectors import CHANNEL_LANES
from seedscv_reference import Scene, Settings
from seedscv_reference.extensions.mixed import apply_block_labels, block_labels
from seedscv_reference.extensions.stages import ExtendedStage
from seedscv_reference.extensions.start import Start
from seedscv_reference.hierarchy import Partition
from seedscv_reference.schedules import PHASES

_MAX_PIXELS_FOR_WHOLE_SWEEPS = 1_000_000
"""Up to this size, a sweep is one call of the kernel. A larger image is swept phase by phase, which
has more overhead, but allows threads and more frequent checks of the deadline."""
_NO_EDGE_MAP = np.zeros(0, np.uint8)


def allocate_arrays(layout: KernelLayout, scene: Scene, workspace: Workspace) -> OptimiserArrays:
    """Make the arrays for a run. The starting labels are not written yet."""
    count = layout.key.superpixel_count
    slot_count = count * layout.key.thread_count
    label_type = np.int16 if count < 2**15 else np.int32  # A vector holds more short labels.
    edges = _NO_EDGE_MAP
    if scene.edges is not None:
        # For a read-only array, numba would compile the kernel a second time.
        edges = np.require(scene.edges, requirements=["C", "W"]).ravel()
    return OptimiserArrays(
        layout=layout.array,
        colours=padded_for_simd(scene.colours),
        edges=edges,
        block_sums=workspace.array("block sums", (layout.block_sums_size,), np.int32),
        labels=workspace.array("labels", (layout.labels_size,), label_type),
        sums=np.zeros(slot_count * CHANNEL_LANES),
        positions=np.zeros(slot_count * 2, np.int64),
        means=np.empty(count * CHANNEL_LANES, np.int16),
        geometry=np.zeros(count * GEOMETRY_FIELDS, np.int64),
    )


class _BandMoves(NamedTuple):
    """The part of the list of moves that one band of rows has filled."""

    first_move: int
    move_count: int


class CompiledOptimiser:
    """The numba version of the reference's `NumpyOptimiser`. It gives the same labels."""

    def __init__(
        self,
        workspace: Workspace,
        scene: Scene,
        start: Start,
        stages: list[ExtendedStage],
        _settings: Settings,
    ) -> None:
        key = LayoutKey.for_run(scene, start, stages, workspace.thread_count)
        layout = layout_for(key)
        self._workspace = workspace
        self._scene = scene
        self._layout = layout
        self._arrays = allocate_arrays(layout, scene, workspace)
        self._moves = workspace.array("moves", (layout.moves_size,), np.int32)
        scratch_shape = key.thread_count, layout.scratch_size
        self._scratch = workspace.array("scratch", scratch_shape, np.int32)
        self._histograms = self._count_block_histograms() if key.bin_count else None
        self._superpixel_histograms_are_current = False

        # The active level is the one whose cells move. It is usually the finest level so far. If
        # the initial labels are given pixel by pixel, as with a mask, coarser blocks move first.
        self._active = layout.start_level
        self._finest = layout.start_level
        self._write_labels(layout.start_level, start.partition.labels)
        self._run_on_threads(layout.sum_blocks_steps)
        if layout.regrouping:
            regroup = prepare_regrouping(self._arrays, workspace, *layout.regrouping)
            regroup()
        self._run_on_threads(layout.sum_superpixels_steps)

    def enter(self, stage: ExtendedStage) -> None:
        """Begin the next stage."""
        self._update_finest_labels()
        self._active = self._layout.stage_levels[stage]
        finest = self._partition(self._finest)
        if stage.lattice.cells < finest.lattice.cells:
            self._write_labels(self._active, block_labels(finest, stage.lattice))
        else:
            self._run_on_threads(self._layout.upsampling_steps(self._finest, self._active))
        # A stage that compares means does not update the histograms, so they are counted again.
        if self._histograms and not stage.by_means and not self._superpixel_histograms_are_current:
            counts = self._histograms.superpixels
            count_histograms(self._scene.bins, finest.lattice, finest.labels, counts)
        self._superpixel_histograms_are_current = not stage.by_means

    def sweep(self) -> Iterator[int]:
        """Make one sweep in parts, and yield the number of moves accepted in each part."""
        level = self._active
        if self._layout.pixel_level.lattice.cells <= _MAX_PIXELS_FOR_WHOLE_SWEEPS:
            yield self._run(level.sweep_steps())
            return
        for first_row, first_column in PHASES:
            self._run([level.step(UPDATE_MEANS)])
            bands = self._run_in_bands(level.find_moves_step(first_row, first_column))
            # No label may change until every thread has finished reading the labels.
            for band in bands:
                self._run([level.step(APPLY_MOVES, band.move_count)], first_move=band.first_move)
            yield sum(band.move_count for band in bands)

    def label_map(self) -> Labels:
        """Return the current label of each pixel, as a new (H, W) array."""
        self._update_finest_labels()
        pixel_level = self._layout.pixel_level
        self._run_on_threads(self._layout.upsampling_steps(self._finest, pixel_level))
        source = pixel_level.inner_labels(self._arrays.labels)
        labels = np.empty(source.shape, np.int32)

        def copy_rows(first_row: int, end_row: int) -> None:
            np.copyto(labels[first_row:end_row], source[first_row:end_row])

        self._workspace.in_bands(copy_rows, len(labels))
        return labels

    def _write_labels(self, level: LevelAddress, labels: Labels) -> None:
        level.padded_labels(self._arrays.labels).fill(OUTSIDE)
        level.inner_labels(self._arrays.labels)[...] = labels

    def _partition(self, level: LevelAddress) -> Partition:
        return Partition(level.lattice, level.inner_labels(self._arrays.labels))

    def _update_finest_labels(self) -> None:
        """Bring the moves of the active level into the finest label map."""
        active = self._partition(self._active)
        if active.lattice.cells >= self._finest.lattice.cells:
            self._finest = self._active
        else:
            finest = self._partition(self._finest)
            updated = apply_block_labels(finest, active.lattice, active.labels)
            self._write_labels(self._finest, updated.labels)

    def _count_block_histograms(self) -> HistogramArrays:
        key, pixel_bins = self._layout.key, self._scene.bins
        block_count = sum(lattice.cells for lattice in self._layout.histogram_rows)
        blocks = self._workspace.array("blocks", (block_count, key.bin_count), np.int32)
        for lattice, rows in self._layout.histogram_rows.items():
            count_histograms(pixel_bins, lattice, lattice.cell_indices(), blocks[rows])
        superpixels = np.empty((key.superpixel_count, key.bin_count), np.int32)
        return HistogramArrays(key.bin_count, pixel_bins, blocks, superpixels)

    def _run(self, steps: Sequence[KernelStep], thread: int = 0, first_move: int = 0) -> int:
        """Call the kernel once, and return the number of moves that it found."""
        return program.run_steps(
            encode_steps(steps),
            self._arrays,
            self._histograms,
            self._layout.has_priors or None,  # With None, numba leaves out the priors' code.
            thread,
            self._scratch[thread],
            self._moves[first_move * MOVE_FIELDS :],
        )

    def _run_on_threads(self, steps: Sequence[KernelStep]) -> None:
        for step in steps:
            self._run_in_bands(step)

    def _run_in_bands(self, step: KernelStep) -> list[_BandMoves]:
        """Split a step into bands of rows, and run those on the workspace's threads."""
        # Finding moves covers every other row. Each band lists them in its own part of the list.
        finds_moves = step.opcode == FIND_MOVES
        rows = range(step.first_row, step.end_row, 2 if finds_moves else 1)
        max_moves_per_row = (self._active.lattice.columns + 1) // 2 if finds_moves else 0
        # Each band borrows a thread number, which selects its copy of the sums and of the scratch.
        idle_threads = list(range(self._layout.key.thread_count))

        def run_band(start: int, stop: int) -> _BandMoves:
            band = rows[start:stop]
            band_step = step._replace(first_row=band.start, end_row=band.stop)
            first_move = start * max_moves_per_row
            thread = idle_threads.pop()
            move_count = self._run([band_step], thread, first_move)
            idle_threads.append(thread)
            return _BandMoves(first_move, move_count)

        return self._workspace.in_bands(run_band, len(rows))
