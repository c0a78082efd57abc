"""The compiled board: it lays out the arrays, and shares the kernels' work among threads."""

from collections.abc import Iterator
from itertools import pairwise
from operator import attrgetter

import numpy as np

from seedscv._core.workspace import Workspace, with_slack
from seedscv._engines.compiled import booking, sweeping, tables
from seedscv._engines.compiled.planes import Plane, copy_labels, nesting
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
from seedscv_reference.arrays import Labels
from seedscv_reference.hierarchy import Lattice
from seedscv_reference.scene import Scene
from seedscv_reference.schedules import PHASES
from seedscv_reference.settings import Settings, Stage
from seedscv_reference.start import Start

_PIXELS_SWEPT_AT_ONCE = 1_000_000
"""Up to here a sweep is one call. Past it each phase is, for threads and deadlines."""
_NO_HISTOGRAMS = np.zeros(0, np.int32)
_numbers_of = attrgetter(*Rule._fields[1:])


def _flat_image(scene: Scene) -> Image:
    channels = len(scene.weights)
    weights, bin_tables = np.zeros(LANES, np.int32), np.zeros((MOST_CHANNELS, 256), np.int32)
    weights[:channels], bin_tables[:channels] = scene.weights, scene.bin_tables
    histogram_size = whole_vectors(scene.bin_count)
    colours = with_slack(scene.colours)
    return Image(colours, scene.shape[1], channels, weights, bin_tables, histogram_size)


def _zero_totals(count: int) -> Totals:
    shapes, sums = np.zeros((count, SHAPE_COLUMNS), np.int64), np.zeros(count * LANES, np.int64)
    return Totals(shapes, sums, np.zeros(count * LANES, np.int32), _NO_HISTOGRAMS)


class CompiledClimber:
    """A `seedscv_reference.climb.Climber` for the sweep schedule."""

    def __init__(
        self, workspace: Workspace, scene: Scene, start: Start, stages: list[Stage], _: Settings
    ) -> None:
        self._workspace, self._image, self._count = workspace, _flat_image(scene), start.count
        self._pixel_lattice = Lattice.of_pixels(*scene.shape)
        # The finest labels so far, and those being moved, which are coarser after a given start.
        self._finest = self._moving = Plane.of(start.partition)
        self._stages_entered = 0
        self._totals = self._count_totals()
        self._gains = [_zero_totals(start.count) for _ in range(workspace.thread_count)]
        counted = [stage.lattice for stage in stages if stage.level and not stage.by_means]
        self._block_histograms = self._count_blocks(counted)

    def _count_totals(self) -> Totals:
        lattice, owners = self._finest.lattice, self._finest.padded
        nested = nesting(lattice, self._pixel_lattice)

        def count(top: int, end: int) -> Totals:
            totals, edges = _zero_totals(self._count), (nested.row_edges[top:], nested.column_edges)
            tables.add_moments(self._image, owners[top:end], *edges, *totals[:2])
            return totals

        totals, *others = self._workspace.in_bands(count, lattice.rows)
        for other in others:
            totals.shapes[...] += other.shapes
            totals.colour_sums[...] += other.colour_sums
        return totals

    def _count_blocks(self, levels: list[Lattice]) -> dict[Lattice, Array]:
        """The histograms of all blocks: counted in the smallest, and summed from there up."""
        size = self._image.histogram_size
        histograms = {
            level: self._workspace.array(f"blocks {depth}", (level.cells * size,), np.int32)
            for depth, level in enumerate(levels)
        }
        if levels:
            nested, finest = nesting(levels[-1], self._pixel_lattice), histograms[levels[-1]]
            given = self._image, nested.row_edges, nested.column_of
            self._workspace.in_bands(
                lambda top, end: tables.count_blocks(*given, top, end, finest), levels[-1].rows
            )
        for below, level in pairwise(reversed(levels)):
            nested = nesting(level, below)
            parents = np.add.outer(nested.row_of * level.columns, nested.column_of)
            tables.add_histograms(histograms[below], parents.ravel(), size, histograms[level])
        return histograms

    def _count_superpixels(self) -> Array:
        size, moving, finest = self._image.histogram_size, self._moving, self._finest
        histograms = np.zeros(self._count * size, np.int32)
        if (
            moving.lattice in self._block_histograms
            and moving.lattice.cells >= finest.lattice.cells
        ):
            owners = moving.labels.astype(np.int64).ravel()
            tables.add_histograms(self._block_histograms[moving.lattice], owners, size, histograms)
        else:
            nested, owners = (
                nesting(finest.lattice, self._pixel_lattice),
                finest.labels.astype(np.int32),
            )
            tables.count_bins(self._image, owners, nested.row_edges, nested.column_of, histograms)
        return histograms

    def _settled(self) -> Plane:
        """The finest labels, with the moves of the current stage."""
        if self._moving.lattice.cells >= self._finest.lattice.cells:
            return self._moving
        return Plane.of(self._finest.partition.updated(self._moving.lattice, self._moving.labels))

    def enter(self, stage: Stage) -> None:
        """Go on to the next stage."""
        lattice, self._finest = stage.lattice, self._settled()
        self._stages_entered += 1
        height, width = lattice.rows + 2 * MARGIN, lattice.columns + 2 * MARGIN
        labels = self._workspace.array(
            f"labels {self._stages_entered}",
            (height * width + BITS,),
            np.int16 if self._count < 2**15 else np.int32,
        )
        self._moving = Plane(lattice, labels[:-BITS].reshape(height, width), MARGIN)
        copy_labels(self._finest, self._moving, self._workspace)

        # Histograms stay true from one stage to the next, until a stage moves cells without them.
        if stage.by_means:
            self._totals = self._totals._replace(histograms=_NO_HISTOGRAMS)
        elif self._totals.histograms is _NO_HISTOGRAMS:
            histograms = self._count_superpixels()
            self._totals = self._totals._replace(histograms=histograms)
            self._gains = [
                g._replace(histograms=np.zeros(histograms.size, np.int32)) for g in self._gains
            ]
        self._gains[0].shapes[:, CHANGED] = 1  # so that the means are worked out for this rule

        nested = nesting(lattice, self._pixel_lattice)
        blocks = self._block_histograms.get(lattice, _NO_HISTOGRAMS)
        self._level = Level(labels, nested.row_edges, nested.column_edges, blocks)
        self._rule = Rule(lattice.is_pixels, *_numbers_of(stage))
        self._state = self._image, self._level, self._totals, self._rule
        most_moves = (lattice.rows + 1) // 2 * ((lattice.columns + 1) // 2)
        self._moves = self._workspace.array("moves", (most_moves, 3), np.int32)

    def sweep(self) -> Iterator[int]:
        """Sweep once, yielding the moves of each part."""
        if self._pixel_lattice.cells <= _PIXELS_SWEPT_AT_ONCE:
            yield sweeping.sweep(*self._state, self._moves, self._gains[0])
            return
        booking.collect_gains(self._image, self._totals, self._rule, self._gains[0])
        for first_row, first_column in PHASES:
            yield self._phase(first_row, first_column)

    def _phase(self, first_row: int, first_column: int) -> int:
        lattice, idle_gains = self._moving.lattice, list(self._gains)

        def decide(top: int, end: int) -> Array:
            cells = first_row + 2 * top, first_row + 2 * end, first_column
            moves, gains = self._moves[top * ((lattice.columns + 1) // 2) :], idle_gains.pop()
            found = sweeping.decide(*self._state, cells, moves, gains)
            idle_gains.append(gains)
            return moves[:found]

        bands = self._workspace.in_bands(decide, (lattice.rows - first_row + 1) // 2)
        for moves in bands:
            booking.make_moves(self._level, moves)
        for gains in self._gains:
            booking.collect_gains(self._image, self._totals, self._rule, gains)
        return sum(map(len, bands))

    def pixels(self) -> Labels:
        """The label map as it stands."""
        lattice = self._pixel_lattice
        labels = np.empty((lattice.rows, lattice.columns), np.int32)
        copy_labels(self._settled(), Plane(lattice, labels), self._workspace)
        return labels
