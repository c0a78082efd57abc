"""Plan a run of the compiled SEEDS optimiser: its memory layout, and its list of instructions.

SEEDS moves *cells* between superpixels: first large blocks, then smaller ones, and at last pixels.

- A *level* is one size of cell, and a *lattice* is the grid of its cells.
- A *sweep* is one pass through a level. It has four *phases*, each of which covers every other
  cell of every other row.
- A *stage* is a number of sweeps through one level, with one set of weights.
- A *step* is one instruction for the numba kernel, such as "find the moves in these rows".
- A `Scene` is the image with its histogram bins, and a `Start` holds the initial labels.
- *Regrouping* makes the initial superpixels by greedily merging similar blocks.

The main product is the *layout array*, of int64. It has a header, a record of sizes and weights for
each level, and the lists of indices that the records and steps point to. `fields` names the
offsets. The label maps of all levels lie one after another in a second flat array, `labels`.

The plan depends on sizes and settings, but on no pixel's value, so it is cached.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Ints
from seedscv._engines.compiled import fields
from seedscv._engines.compiled.state import MARGIN, MOVE_FIELDS, TEXTURE_LANE
from seedscv._engines.compiled.steps import (
    APPLY_MOVES,
    FIND_MOVES,
    SUM_BLOCKS,
    SUM_SUPERPIXELS,
    UPDATE_MEANS,
    UPSAMPLE_LABELS,
    KernelStep,
)
from seedscv._kernels.jit import Array
from seedscv._kernels.vectors import CHANNEL_LANES, MASK_BITS
from seedscv_reference import Scene
from seedscv_reference.extensions.stages import TEXTURE_WEIGHTS, ExtendedStage
from seedscv_reference.extensions.start import Start
from seedscv_reference.hierarchy import Lattice, block_levels
from seedscv_reference.schedules import PHASES

_MAX_PIXELS_IN_SUMMED_BLOCK = 2**23
"""The sums of a larger block could overflow the 32 bits of `block_sums`."""
_MAX_CACHED_LAYOUTS = 64
"""The number of layouts that are kept. More serve more sizes of image, and take more memory."""
_MAX_CACHED_SIDE = 8192
"""In pixels. A layout's memory grows with the image's sides, and a large image gains nothing."""

_STAGE_ATTRIBUTES = {
    fields.BY_MEANS: "by_means",
    fields.SMOOTHING: "smoothing",
    fields.COMPACTNESS: "compactness",
    fields.SNAPPING: "snapping",
    fields.SHELTER: "shelter",
    fields.SHELTER_SIZE: "shelter_size",
    fields.MEAN_SIZE: "mean_size",
    fields.MIN_SIZE: "min_size",
    fields.MAX_SIZE: "max_size",
    fields.AVOIDS_NECKS: "avoids_necks",
}
"""The fields of a level's record that are plain copies, and the stage's attribute for each."""


@dataclass(frozen=True)
class LevelAddress:
    """Where the kernel finds one level of cells."""

    lattice: Lattice
    record: int
    """The offset of the level's record in the layout array."""
    labels_offset: int
    """The offset in the `labels` array at which the level's label map begins, with its margin."""

    def padded_labels(self, labels: Array) -> Array:
        """Return a 2-D view of the level's label map, with its margin."""
        rows, columns = self.lattice.rows + 2 * MARGIN, self.lattice.columns + 2 * MARGIN
        start = self.labels_offset
        return labels[start : start + rows * columns].reshape(rows, columns)

    def inner_labels(self, labels: Array) -> Array:
        """Return a 2-D view of the level's label map, without its margin."""
        return self.padded_labels(labels)[MARGIN:-MARGIN, MARGIN:-MARGIN]

    def step(self, opcode: int, operand: int = 0, second_operand: int = 0) -> KernelStep:
        """Make a step that covers all rows of the level."""
        return KernelStep(opcode, self.record, 0, self.lattice.rows, operand, second_operand)

    def find_moves_step(self, first_row: int, first_column: int) -> KernelStep:
        """Make the step that finds the moves of the phase that starts at this cell."""
        return KernelStep(FIND_MOVES, self.record, first_row, self.lattice.rows, first_column)

    def sweep_steps(self) -> list[KernelStep]:
        """Make the steps of one sweep, which has four phases."""
        update_means, apply_moves = self.step(UPDATE_MEANS), self.step(APPLY_MOVES)
        steps = []
        for first_row, first_column in PHASES:
            steps += [update_means, self.find_moves_step(first_row, first_column), apply_moves]
        return steps


@dataclass(frozen=True)
class LayoutKey:
    """All that a layout depends on. Runs with equal keys can share one layout."""

    start_lattice: Lattice
    superpixel_count: int
    grid: Lattice
    regroups: bool
    stages: tuple[ExtendedStage, ...]
    channel_weights: tuple[int, ...]
    bin_count: int
    """The bins of a histogram, or 0 if no stage compares histograms."""
    has_edge_map: bool
    thread_count: int

    @classmethod
    def for_run(
        cls, scene: Scene, start: Start, stages: list[ExtendedStage], thread_count: int
    ) -> "LayoutKey":
        """Make the key of a run of these stages."""
        return cls(
            start.partition.lattice,
            start.count,
            start.grid,
            start.regroups,
            tuple(stages),
            scene.weights,
            # Reading `bin_count` makes a scene fit its bins, which takes time.
            0 if all(stage.by_means for stage in stages) else scene.bin_count,
            scene.edges is not None,
            thread_count,
        )


class RegroupingOffsets(NamedTuple):
    """The offsets in the layout array that the regrouping kernel needs."""

    level: int
    channel_weights: int


class KernelLayout:
    """The layout array of one run, the sizes of the run's other arrays, and its steps.

    Attributes
    ----------
    array : ndarray of int64
        The read-only array that the kernel takes.
    start_level, pixel_level : LevelAddress
        The levels that hold the starting labels and the final labels.
    stage_levels : dict
        The level of each stage. Stages on the same lattice share one label map.
    histogram_rows : dict
        For each lattice of blocks that is compared by histograms, the slice of their rows.
    sum_blocks_steps, sum_superpixels_steps : list of KernelStep
        The steps that start a run. Regrouping, if there is any, comes between these two lists.
    regrouping : RegroupingOffsets or None
        Whether and where the starting blocks are regrouped.
    labels_size, block_sums_size, scratch_size, moves_size : int
        The number of elements in each of those arrays.
    has_priors : bool
        Whether any stage uses a term from `priors`.
    """

    def __init__(self, key: LayoutKey) -> None:
        self.key = key
        stages = key.stages
        height, width, channels = key.grid.height, key.grid.width, len(key.channel_weights)
        self._summed = _choose_summed_lattice(key)
        self.histogram_rows = _allocate_histogram_rows(stages)

        header = np.zeros(fields.HEADER_LENGTH, np.int64)
        header[fields.WIDTH] = width
        header[fields.CHANNELS] = channels
        header[fields.SUPERPIXEL_COUNT] = key.superpixel_count
        header[fields.THREAD_COUNT] = key.thread_count
        header[fields.BLOCK_SUMS_COLUMNS] = self._summed.columns if self._summed else 0
        self._chunks: list[Ints] = [header]
        self._level_of_lattice: dict[Lattice, LevelAddress] = {}
        self.labels_size = 0

        self.start_level = self._add_level(key.start_lattice)
        self.stage_levels = {stage: self._add_level(stage.lattice, stage) for stage in stages}
        self.pixel_level = self._add_level(Lattice.of_pixels(height, width))
        levels = sorted(self._level_of_lattice.values(), key=lambda level: level.lattice.cells)
        self._upsampling_by_cells = [
            (fine.lattice.cells, self._add_upsampling(coarse, fine))
            for coarse, fine in pairwise(levels)
        ]

        self.sum_blocks_steps = []
        if self._summed:
            self.sum_blocks_steps.append(self._add_level(self._summed).step(SUM_BLOCKS))
        self.sum_superpixels_steps = [self.start_level.step(SUM_SUPERPIXELS)] if stages else []
        self.regrouping = None
        if key.regroups and stages:
            first_weights = self.stage_levels[stages[0]].record + fields.CHANNEL_WEIGHTS
            self.regrouping = RegroupingOffsets(self.start_level.record, first_weights)

        self.array = np.concatenate(self._chunks)
        self.array.flags.writeable = False
        self._chunks.clear()

        self.labels_size += MASK_BITS  # Labels are read in whole vectors, also at the very end.
        self.block_sums_size = self._summed.cells * CHANNEL_LANES if self._summed else 0
        # The scratch holds a row of values, a row of texture, and padding for a whole vector.
        self.scratch_size = 2 * width * channels + CHANNEL_LANES
        # A phase covers every other cell of every other row, so no more cells can move in it.
        self.moves_size = MOVE_FIELDS * ceil(height / 2) * ceil(width / 2)
        self.has_priors = any(
            stage.compactness or stage.snapping or (stage.edge_map_weight and key.has_edge_map)
            for stage in stages
        )

    def upsampling_steps(self, coarse: LevelAddress, fine: LevelAddress) -> list[KernelStep]:
        """List the steps that pass labels down from one level to another, through all between."""
        return [
            step
            for cells, step in self._upsampling_by_cells
            if coarse.lattice.cells < cells <= fine.lattice.cells
        ]

    def whole_run_steps(self) -> list[KernelStep]:
        """List all steps from the starting labels to the final ones.

        Every stage must compare means, and none may be coarser than the one before it.
        """
        steps = list(self.sum_superpixels_steps)
        previous = self.start_level
        for stage, level in self.stage_levels.items():
            steps += self.upsampling_steps(previous, level) + level.sweep_steps() * stage.sweeps
            previous = level
        return steps + self.upsampling_steps(previous, self.pixel_level)

    def _append(self, numbers: Ints) -> int:
        """Append numbers to the layout array, and return their offset in it."""
        offset = sum(chunk.size for chunk in self._chunks)
        self._chunks.append(numbers)
        return offset

    def _add_upsampling(self, coarse: LevelAddress, fine: LevelAddress) -> KernelStep:
        parents = [coarse.lattice.parent_indices(fine.lattice, axis) for axis in (0, 1)]
        return fine.step(UPSAMPLE_LABELS, coarse.record, self._append(np.concatenate(parents)))

    def _add_level(self, lattice: Lattice, stage: ExtendedStage | None = None) -> LevelAddress:
        """Append a level's record, and reserve a label map if its lattice has none yet."""
        stride = lattice.columns + 2 * MARGIN
        if lattice in self._level_of_lattice:
            labels_offset = self._level_of_lattice[lattice].labels_offset
        else:
            labels_offset = self.labels_size
            self.labels_size += (lattice.rows + 2 * MARGIN) * stride

        record = np.zeros(fields.CHANNEL_WEIGHTS + CHANNEL_LANES, np.int64)
        record[fields.ROWS] = lattice.rows
        record[fields.COLUMNS] = lattice.columns
        record[fields.ORIGIN] = labels_offset + MARGIN * stride + MARGIN
        record[fields.IS_PIXELS] = lattice.is_pixels
        for axis in 0, 1:  # The field for the columns follows the field for the rows.
            edges = lattice.edges(axis)
            edges_offset = sum_edges_offset = self._append(edges)
            if self._summed and lattice.cells <= self._summed.cells:
                record[fields.USES_BLOCK_SUMS] = True
                # Convert the edges from pixels to indices of the blocks that were summed.
                sum_edges_offset = self._append(self._summed.edges(axis).searchsorted(edges))
            record[fields.ROW_EDGES + axis] = edges_offset
            record[fields.ROW_SUM_EDGES + axis] = sum_edges_offset
        if stage:
            self._write_stage(record, stage)

        level = LevelAddress(lattice, self._append(record), labels_offset)
        self._level_of_lattice.setdefault(lattice, level)
        return level

    def _write_stage(self, record: Ints, stage: ExtendedStage) -> None:
        for field, attribute in _STAGE_ATTRIBUTES.items():
            record[field] = getattr(stage, attribute)
        record[fields.EDGE_MAP_WEIGHT] = stage.edge_map_weight * self.key.has_edge_map
        if stage.lattice in self.histogram_rows:
            first_row = self.histogram_rows[stage.lattice].start
            record[fields.FIRST_HISTOGRAM] = first_row * self.key.bin_count
        weights = record[fields.CHANNEL_WEIGHTS :]
        weights[: len(self.key.channel_weights)] = self.key.channel_weights
        weights[TEXTURE_LANE] = stage.texture


_cached_layout = lru_cache(maxsize=_MAX_CACHED_LAYOUTS)(KernelLayout)


def layout_for(key: LayoutKey) -> KernelLayout:
    """Return the layout for a key. Building one would be much of the time for a small image."""
    is_small = max(key.grid.height, key.grid.width) <= _MAX_CACHED_SIDE
    return _cached_layout(key) if is_small else KernelLayout(key)


def _allocate_histogram_rows(stages: tuple[ExtendedStage, ...]) -> dict[Lattice, slice]:
    """Give each level of blocks that needs histograms its rows in one array for all levels."""
    rows = {}
    end = 0
    for stage in stages:
        if stage.level and not stage.by_means:  # Level 0 is the pixels.
            rows[stage.lattice] = slice(end, end + stage.lattice.cells)
            end += stage.lattice.cells
    return rows


def _choose_summed_lattice(key: LayoutKey) -> Lattice | None:
    """Choose the level whose blocks are summed in advance, or None if no blocks move.

    It is the finest level that uses texture, unless those blocks are too large for 32-bit sums.
    Finer blocks are not worth summing, because only the few on a boundary are ever needed.
    """
    if not any(stage.level for stage in key.stages):
        return None
    for depth, blocks in enumerate(block_levels(key.grid), 1):
        max_pixels = ceil(blocks.height / blocks.rows) * ceil(blocks.width / blocks.columns)
        if depth >= len(TEXTURE_WEIGHTS) and max_pixels <= _MAX_PIXELS_IN_SUMMED_BLOCK:
            break
    return blocks
