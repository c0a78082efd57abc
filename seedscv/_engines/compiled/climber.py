"""The compiled board: it lays out the arrays, and shares the kernels' work among threads."""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise

import numpy as np

from seedscv._engines.compiled import sweeping, tables
from seedscv._engines.compiled.state import (
    CHANGED,
    MARGIN,
    SHAPE_COLUMNS,
    Array,
    Image,
    Level,
    Rule,
    Totals,
    whole_vectors,
)
from seedscv._engines.compiled.vectors import BITS, LANES
from seedscv._prepare.calibration import MOST_CHANNELS
from seedscv._workspace import Workspace, with_slack
from seedscv_reference.arrays import OUTSIDE, Labels
from seedscv_reference.hierarchy import Lattice, Partition
from seedscv_reference.scene import Scene
from seedscv_reference.schedules import PHASES
from seedscv_reference.settings import Settings, Stage
from seedscv_reference.start import Start

_PIXELS_SWEPT_AT_ONCE = 300_000
"""Up to here a sweep is one call. Past it each phase is, for threads and deadlines."""
_NO_HISTOGRAMS = np.zeros(0, np.int32)


def _flat_image(scene: Scene) -> Image:
    channels = len(scene.weights)
    weights, bin_tables = np.zeros(LANES, np.int32), np.zeros((MOST_CHANNELS, 256), np.int32)
    weights[:channels], bin_tables[:channels] = scene.weights, scene.bin_tables
    histogram_size = whole_vectors(scene.bin_count)
    colours = with_slack(scene.colours)
    return Image(colours, scene.shape[1], channels, weights, bin_tables, histogram_size)


class CompiledClimber:
    """A `seedscv_reference.climb.Climber` for the sweep schedule."""

    def __init__(
        self, workspace: Workspace, scene: Scene, start: Start, stages: list[Stage], _: Settings
    ) -> None:
        self._workspace, self._image = workspace, _flat_image(scene)
        self._pixel_lattice = Lattice.of_pixels(*scene.shape)
        self._label_type = np.int16 if start.count < 2**15 else np.int32
        self._partition = start.partition
        self._lattice, self._cells = start.partition.lattice, start.partition.labels
        self._stage_number = 0
        self._totals = self._count_totals(start)
        counted = [stage.lattice for stage in stages if stage.level and not stage.by_means]
        self._block_histograms = self._count_blocks(counted)

    def _count_totals(self, start: Start) -> Totals:
        lattice, owners = start.partition.lattice, start.partition.labels
        down, across = lattice.edges(0), lattice.edges(1)

        def count(top: int, end: int) -> tuple[Array, Array]:
            shapes = np.zeros((start.count, SHAPE_COLUMNS), np.int64)
            sums = np.zeros(start.count * LANES, np.int64)
            tables.add_moments(self._image, owners[top:end], down[top:], across, shapes, sums)
            return shapes, sums

        shapes, sums = (
            reduce(np.add, bands)
            for bands in zip(*self._workspace.in_bands(count, lattice.rows), strict=True)
        )
        return Totals(shapes, sums, np.zeros(sums.size, np.int32), _NO_HISTOGRAMS)

    def _count_blocks(self, levels: list[Lattice]) -> dict[Lattice, Array]:
        """The histograms of all blocks: counted in the smallest, and summed from there up."""
        size = self._image.histogram_size
        histograms = {
            level: self._workspace.array(f"blocks {depth}", (level.cells * size,), np.int32)
            for depth, level in enumerate(levels)
        }
        for table in histograms.values():
            table.fill(0)
        if levels:
            finest = levels[-1]
            numbers, edges = finest.numbers(), finest.edges(0)
            column_of = finest.owners_of(self._pixel_lattice, 1)
            self._workspace.in_bands(
                lambda top, end: tables.count_bins(
                    self._image, numbers[top:end], edges[top:], column_of, histograms[finest]
                ),
                finest.rows,
            )
        for below, level in pairwise(reversed(levels)):
            parents = level.spread(below, level.numbers())
            tables.add_histograms(histograms[below], parents.ravel(), size, histograms[level])
        return histograms

    def _count_superpixels(self) -> Array:
        size, lattice, partition = self._image.histogram_size, self._lattice, self._partition
        histograms = np.zeros(len(self._totals.shapes) * size, np.int32)
        if lattice in self._block_histograms and lattice.cells >= partition.lattice.cells:
            owners = self._cells.astype(np.int32).ravel()
            tables.add_histograms(self._block_histograms[lattice], owners, size, histograms)
        else:
            owners, edges = partition.labels.astype(np.int32), partition.lattice.edges(0)
            column_of = partition.lattice.owners_of(self._pixel_lattice, 1)
            tables.count_bins(self._image, owners, edges, column_of, histograms)
        return histograms

    def _write_labels(self, partition: Partition, lattice: Lattice, out: Array) -> None:
        """``out[...] = partition.at(lattice)``, in bands."""
        source = partition.lattice
        if lattice.cells < source.cells:
            out[...] = partition.at(lattice)
            return

        def write(top: int, end: int) -> None:
            if lattice == source:
                out[top:end] = partition.labels[top:end]
            else:
                rows = source.owners_of(lattice, 0)[top:end]
                needed = partition.labels[rows[0] : rows[-1] + 1]
                out[top:end] = needed.take(source.owners_of(lattice, 1), 1).take(rows - rows[0], 0)

        self._workspace.in_bands(write, lattice.rows)

    def enter(self, stage: Stage) -> None:
        """Go on to the next stage."""
        self._partition = self._partition.updated(self._lattice, self._cells)
        lattice = self._lattice = stage.lattice
        self._stage_number += 1
        height, width = lattice.rows + 2 * MARGIN, lattice.columns + 2 * MARGIN
        labels = self._workspace.array(
            f"labels {self._stage_number}", (height * width + BITS,), self._label_type
        )
        padded = labels[:-BITS].reshape(height, width)
        padded[:MARGIN] = padded[-MARGIN:] = padded[:, :MARGIN] = padded[:, -MARGIN:] = OUTSIDE
        self._cells = padded[MARGIN:-MARGIN, MARGIN:-MARGIN]
        self._write_labels(self._partition, lattice, self._cells)

        # Histograms stay true from one stage to the next, until a stage moves cells without them.
        if stage.by_means:
            self._totals = self._totals._replace(histograms=_NO_HISTOGRAMS)
        elif self._totals.histograms is _NO_HISTOGRAMS:
            self._totals = self._totals._replace(histograms=self._count_superpixels())
        blocks = self._block_histograms.get(lattice, _NO_HISTOGRAMS)
        level = Level(labels, lattice.edges(0), lattice.edges(1), blocks)
        rule = Rule(lattice.is_pixels, *(getattr(stage, name) for name in Rule._fields[1:]))
        self._state = self._image, level, self._totals, rule
        most_moves = (lattice.rows + 1) // 2 * ((lattice.columns + 1) // 2)
        self._moves = self._workspace.array("moves", (most_moves, 3), np.int32)
        self._totals.shapes[:, CHANGED] = 1
        sweeping.apply(*self._state, self._moves[:0])  # no moves, but it works out the means

    def sweep(self) -> Iterator[int]:
        """Sweep once, yielding the moves of each part."""
        if self._pixel_lattice.cells <= _PIXELS_SWEPT_AT_ONCE:
            yield sweeping.sweep(*self._state, self._moves)
        else:
            for first_row, first_column in PHASES:
                yield self._phase(first_row, first_column)

    def _phase(self, first_row: int, first_column: int) -> int:
        moves_per_row = (self._lattice.columns + 1) // 2

        def decide(top: int, end: int) -> Array:
            rows, moves = (
                (first_row + 2 * top, first_row + 2 * end),
                self._moves[top * moves_per_row :],
            )
            return moves[: sweeping.decide(*self._state, rows, first_column, moves)]

        bands = self._workspace.in_bands(decide, (self._lattice.rows - first_row + 1) // 2)
        for moves in bands:
            sweeping.apply(*self._state, moves)
        return sum(map(len, bands))

    def pixels(self) -> Labels:
        """The label map as it stands."""
        lattice = self._pixel_lattice
        labels = np.empty((lattice.rows, lattice.columns), np.int32)
        self._write_labels(self._partition.updated(self._lattice, self._cells), lattice, labels)
        return labels
