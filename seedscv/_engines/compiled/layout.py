"""Where everything lies in the kernel's arrays, and the steps that it takes on them."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import ceil

import numpy as np

from seedscv._core.arrays import Ints
from seedscv._engines.compiled import program
from seedscv._engines.compiled import state as at
from seedscv._engines.compiled.state import MARGIN
from seedscv._kernels.jit import Array
from seedscv._kernels.vectors import CHANNEL_LANES, MASK_BITS
from seedscv_reference import Scene
from seedscv_reference.extensions.stages import TEXTURE_WEIGHTS, Stage
from seedscv_reference.extensions.start import Start
from seedscv_reference.hierarchy import Lattice, block_levels
from seedscv_reference.schedules import PHASES

Step = tuple[int, int, int, int, int, int]

_LARGEST_TABLED = 2**23
"""The most pixels in a block whose sums fit 32 bits."""
_LONGEST_REMEMBERED = 8192
_RULE = {
    at.BY_MEANS: "by_means",
    at.SMOOTHING: "smoothing",
    at.COMPACTNESS: "compactness",
    at.SNAPPING: "snapping",
    at.SHELTER: "shelter",
    at.SHELTERED: "sheltered",
    at.MEAN_SIZE: "mean_size",
    at.SMALLEST: "smallest",
    at.LARGEST: "largest",
}


@dataclass(frozen=True)
class Level:
    """A lattice, its place in the layout, and the place of its labels' margin."""

    lattice: Lattice
    place: int
    corner: int

    def padded(self, labels: Array) -> Array:
        """A view of its labels with their margin."""
        rows, columns = self.lattice.rows + 2 * MARGIN, self.lattice.columns + 2 * MARGIN
        return labels[self.corner : self.corner + rows * columns].reshape(rows, columns)

    def inside(self, labels: Array) -> Array:
        """A view of its labels."""
        return self.padded(labels)[MARGIN:-MARGIN, MARGIN:-MARGIN]

    def step(self, what: int, given: int = 0, also: int = 0) -> Step:
        """A step on all its rows."""
        return what, self.place, 0, self.lattice.rows, given, also

    def phase(self, first_row: int, first_column: int) -> list[Step]:
        """The steps of one phase."""
        decide = program.DECIDE, self.place, first_row, self.lattice.rows, first_column, 0
        return [self.step(program.REFRESH), decide, self.step(program.MOVE)]

    def sweep(self) -> list[Step]:
        """The steps of all four phases."""
        return [step for phase in PHASES for step in self.phase(*phase)]


@dataclass(frozen=True)
class Course:
    """All that a layout depends on: sizes and stages, and no pixel's value."""

    start: Lattice
    count: int
    grid: Lattice
    regroups: bool
    stages: tuple[Stage, ...]
    weights: tuple[int, ...]
    bin_count: int
    has_edges: bool
    threads: int

    @classmethod
    def of(cls, scene: Scene, start: Start, stages: list[Stage], threads: int) -> "Course":
        """The course of a climb."""
        bin_count = 0 if all(stage.by_means for stage in stages) else scene.bin_count
        sizes = start.partition.lattice, start.count, start.grid, start.regroups, tuple(stages)
        return cls(*sizes, scene.weights, bin_count, scene.edges is not None, threads)


class Layout:
    """The levels of one climb."""

    def __init__(self, course: Course) -> None:
        self.course, stages, self._tabled = course, course.stages, _tabled_lattice(course)
        height, width, channels = course.grid.height, course.grid.width, len(course.weights)
        header = np.zeros(at.HEADER, np.int64)
        header[[at.WIDTH, at.CHANNELS]] = width, channels
        header[[at.COUNT, at.THREADS]] = course.count, course.threads
        header[at.TABLE_COLUMNS] = self._tabled.columns if self._tabled else 0
        self._parts: list[Ints] = [header]
        self._by_lattice: dict[Lattice, Level] = {}
        self.label_count = 0

        counted = [stage.lattice for stage in stages if stage.level and not stage.by_means]
        ends = np.cumsum([0, *(lattice.cells for lattice in counted)]).tolist()
        self.blocks = dict(zip(counted, pairwise(ends), strict=True))
        self.start = self._level(course.start)
        self.levels = {stage: self._level(stage.lattice, stage) for stage in stages}
        self.end = self._level(Lattice.of_pixels(height, width))
        ordered = sorted(self._by_lattice.values(), key=lambda level: level.lattice.cells)
        self._ladder = [self._rung(*pair) for pair in pairwise(ordered)]
        self.tabling = [self._level(self._tabled).step(program.FILL_TABLE)] if self._tabled else []
        self.adding_up = [self.start.step(program.ADD_UP)] if stages else []
        self.regrouping = None
        if course.regroups and stages:
            weights = self.levels[stages[0]].place + at.WEIGHTS
            self.regrouping = self.start.place, weights, course.start.cells

        self.array = np.concatenate(self._parts)
        self.array.flags.writeable = False
        self._parts.clear()
        self.label_count += MASK_BITS
        self.table_size = self._tabled.cells * CHANNEL_LANES if self._tabled else 0
        self.scratch_size = 2 * width * channels + CHANNEL_LANES
        self.moves_size = 3 * ceil(height / 2) * ceil(width / 2)
        self.has_priors = any(
            stage.compactness or stage.snapping or (stage.steering and course.has_edges)
            for stage in stages
        )

    def _rung(self, source: Level, target: Level) -> tuple[int, Step]:
        owners = [source.lattice.owners_of(target.lattice, axis) for axis in (0, 1)]
        step = target.step(program.HAND_DOWN, source.place, self._add(np.concatenate(owners)))
        return target.lattice.cells, step

    def _add(self, numbers: Ints) -> int:
        self._parts.append(numbers)
        return sum(part.size for part in self._parts[:-1])

    def _level(self, lattice: Lattice, stage: Stage | None = None) -> Level:
        stride = lattice.columns + 2 * MARGIN
        known = self._by_lattice.get(lattice)
        corner = known.corner if known else self.label_count
        if not known:
            self.label_count += (lattice.rows + 2 * MARGIN) * stride
        fields = np.zeros(at.WEIGHTS + CHANNEL_LANES, np.int64)
        fields[[at.ROWS, at.COLUMNS]] = lattice.rows, lattice.columns
        fields[[at.ORIGIN, at.IS_PIXELS]] = corner + MARGIN * (stride + 1), lattice.is_pixels
        for axis in 0, 1:
            edges = lattice.edges(axis)
            fields[at.ROW_EDGES + axis] = fields[at.ROW_PARTS + axis] = self._add(edges)
            if self._tabled and lattice.cells <= self._tabled.cells:
                fields[at.IS_TABLED] = True
                fields[at.ROW_PARTS + axis] = self._add(
                    self._tabled.edges(axis).searchsorted(edges)
                )
        if stage:
            fields[list(_RULE)] = [getattr(stage, name) for name in _RULE.values()]
            fields[at.STEERING] = stage.steering * self.course.has_edges
            fields[at.BLOCKS] = self.blocks.get(lattice, (0, 0))[0] * self.course.bin_count
            fields[at.WEIGHTS :][: len(self.course.weights)] = self.course.weights
            fields[at.WEIGHTS + at.TEXTURE] = stage.texture
        level = Level(lattice, self._add(fields), corner)
        self._by_lattice.setdefault(lattice, level)
        return level

    def handing_down(self, source: Level, target: Level) -> list[Step]:
        """The steps that give a level the labels of one that is no finer."""
        above, below = source.lattice.cells, target.lattice.cells
        return [step for cells, step in self._ladder if above < cells <= below]

    def whole_climb(self) -> list[Step]:
        """All steps from the start to pixels, for stages that get ever finer and go by means."""
        steps, last = list(self.adding_up), self.start
        for stage, level in self.levels.items():
            steps += self.handing_down(last, level) + level.sweep() * stage.sweeps
            last = level
        return steps + self.handing_down(last, self.end)


_remembered = lru_cache(maxsize=64)(Layout)


def layout_of(course: Course) -> Layout:
    """The layout of a course. Remembered, to spare small images the time."""
    is_short = max(course.grid.height, course.grid.width) <= _LONGEST_REMEMBERED
    return _remembered(course) if is_short else Layout(course)


def _tabled_lattice(course: Course) -> Lattice | None:
    """The blocks that are summed once. Of smaller ones, only those on a boundary are asked for."""
    if not any(stage.level for stage in course.stages):
        return None
    for depth, blocks in enumerate(block_levels(course.grid), 1):
        largest = ceil(blocks.height / blocks.rows) * ceil(blocks.width / blocks.columns)
        if depth >= len(TEXTURE_WEIGHTS) and largest <= _LARGEST_TABLED:
            break
    return blocks
