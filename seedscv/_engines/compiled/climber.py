"""The compiled board: it holds the arrays, and shares the kernel's work among threads."""

from collections.abc import Iterator, Sequence

import numpy as np

from seedscv._core.arrays import OUTSIDE, Labels
from seedscv._core.workspace import Workspace, padded_for_simd
from seedscv._engines.compiled import program
from seedscv._engines.compiled.histograms import count_bins
from seedscv._engines.compiled.layout import Course, Layout, Level, Step, layout_of
from seedscv._engines.compiled.regrouping import regrouper
from seedscv._engines.compiled.state import SHAPE, Board, Histograms
from seedscv._kernels.jit import Array
from seedscv._kernels.vectors import CHANNEL_LANES
from seedscv_reference import Scene, Settings
from seedscv_reference.extensions.mixed import labels_at, updated
from seedscv_reference.extensions.stages import Stage
from seedscv_reference.extensions.start import Start
from seedscv_reference.hierarchy import Partition
from seedscv_reference.schedules import PHASES

_PIXELS_SWEPT_AT_ONCE = 1_000_000
"""Up to here a sweep is one call. Past it each phase is, for threads and deadlines."""
_NO_EDGES = np.zeros(0, np.uint8)


def new_board(layout: Layout, scene: Scene, workspace: Workspace) -> Board:
    """The arrays of a climb, without its starting labels."""
    count, slots = layout.course.count, layout.course.count * layout.course.threads
    return Board(
        layout.array,
        padded_for_simd(scene.colours),
        _NO_EDGES
        if scene.edges is None
        else np.require(scene.edges, requirements=["C", "W"]).ravel(),
        workspace.array("table", (layout.table_size,), np.int32),
        workspace.array("labels", (layout.label_count,), np.int16 if count < 2**15 else np.int32),
        np.zeros(slots * CHANNEL_LANES),
        np.zeros(slots * 2, np.int64),
        np.empty(count * CHANNEL_LANES, np.int16),
        np.zeros(count * SHAPE, np.int64),
    )


def as_program(steps: Sequence[Step]) -> Array:
    """The steps as the kernel takes them."""
    return np.array(steps, np.int64).ravel()


class CompiledClimber:
    """A `seedscv_reference.extensions.climb.Climber` for the sweep schedule."""

    def __init__(
        self, workspace: Workspace, scene: Scene, start: Start, stages: list[Stage], _: Settings
    ) -> None:
        self._workspace, self._scene = workspace, scene
        self._course = course = Course.of(scene, start, stages, workspace.thread_count)
        self._layout = layout = layout_of(course)
        self._board = new_board(layout, scene, workspace)
        self._moves = workspace.array("moves", (layout.moves_size,), np.int32)
        self._scratch = workspace.array("scratch", (course.threads, layout.scratch_size), np.int32)
        self._histograms = self._count_blocks() if course.bin_count else None
        self._has_histograms = False
        # The finest labels so far, and those being moved, which are coarser after a given start.
        self._finest = self._moving = layout.start
        self._write(layout.start, start.partition.labels)
        self._in_bands(layout.tabling)
        if layout.regrouping:
            regrouper(self._board, workspace, *layout.regrouping)()
        self._in_bands(layout.adding_up)

    def _write(self, level: Level, labels: Labels) -> None:
        level.padded(self._board.labels).fill(OUTSIDE)
        level.inside(self._board.labels)[...] = labels

    def _partition(self, level: Level) -> Partition:
        return Partition(level.lattice, level.inside(self._board.labels))

    def _count_blocks(self) -> Histograms:
        layout, size = self._layout, self._course.bin_count
        cells = sum(lattice.cells for lattice in layout.blocks)
        blocks = self._workspace.array("blocks", (cells, size), np.int32)
        for lattice, (first, end) in layout.blocks.items():
            count_bins(self._scene.bins, lattice, lattice.numbers(), blocks[first:end])
        return Histograms(
            size, self._scene.bins, blocks, np.empty((self._course.count, size), np.int32)
        )

    def _follow(self, steps: Sequence[Step], thread: int = 0, first_move: int = 0) -> int:
        return program.follow(
            as_program(steps),
            self._board,
            self._histograms,
            self._layout.has_priors or None,
            thread,
            self._scratch[thread],
            self._moves[3 * first_move :],
        )

    def _in_bands(self, steps: Sequence[Step]) -> None:
        for step in steps:
            self._share(step, step[3], every=1)

    def _share(self, step: Step, rows: int, every: int) -> list[tuple[int, int]]:
        """Take a step on bands of rows. Returns where each listed its moves, and how many."""
        (what, level, first, _, *rest), idle = step, list(range(self._course.threads))
        in_a_row = (self._moving.lattice.columns + 1) // 2 if what == program.DECIDE else 0

        def take(top: int, end: int) -> tuple[int, int]:
            thread = idle.pop()
            band = what, level, first + every * top, first + every * end, rest[0], rest[1]
            found = self._follow([band], thread, top * in_a_row)
            idle.append(thread)
            return top * in_a_row, found

        return self._workspace.in_bands(take, rows)

    def _settle(self) -> None:
        """Bring the moves of the current stage into the finest labels."""
        moving = self._partition(self._moving)
        if moving.lattice.cells >= self._finest.lattice.cells:
            self._finest = self._moving
        else:
            settled = updated(self._partition(self._finest), moving.lattice, moving.labels)
            self._write(self._finest, settled.labels)

    def enter(self, stage: Stage) -> None:
        """Go on to the next stage."""
        self._settle()
        self._moving, finest = self._layout.levels[stage], self._partition(self._finest)
        if stage.lattice.cells < finest.lattice.cells:
            self._write(self._moving, labels_at(finest, stage.lattice))
        else:
            self._in_bands(self._layout.handing_down(self._finest, self._moving))
        # Histograms stay true from one stage to the next, until a stage moves cells without them.
        if self._histograms and not stage.by_means and not self._has_histograms:
            counts = self._histograms.superpixels
            count_bins(self._scene.bins, finest.lattice, finest.labels, counts)
        self._has_histograms = not stage.by_means

    def sweep(self) -> Iterator[int]:
        """Sweep once, yielding the moves of each part."""
        level = self._moving
        if self._layout.end.lattice.cells <= _PIXELS_SWEPT_AT_ONCE:
            yield self._follow(level.sweep())
            return
        for first_row, first_column in PHASES:
            refresh, decide, _ = level.phase(first_row, first_column)
            self._follow([refresh])
            bands = self._share(decide, (level.lattice.rows - first_row + 1) // 2, every=2)
            for first_move, found in bands:
                self._follow([level.step(program.MOVE, found)], first_move=first_move)
            yield sum(found for _, found in bands)

    def pixels(self) -> Labels:
        """The label map as it stands."""
        self._settle()
        end = self._layout.end
        self._in_bands(self._layout.handing_down(self._finest, end))
        inside = end.inside(self._board.labels)
        labels = np.empty(inside.shape, np.int32)
        self._workspace.in_bands(
            lambda top, end: np.copyto(labels[top:end], inside[top:end]), len(labels)
        )
        return labels
