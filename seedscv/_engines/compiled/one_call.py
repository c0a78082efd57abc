"""A whole climb from a grid at once, without the GIL, with all that can be prepared remembered."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Labels
from seedscv._core.workspace import Workspace
from seedscv._engines.compiled import program
from seedscv._engines.compiled.climber import as_program, new_board
from seedscv._engines.compiled.layout import Course, Layout, layout_of
from seedscv._engines.compiled.regrouping import regrouper
from seedscv._engines.compiled.state import MARGIN
from seedscv._kernels.jit import Array
from seedscv_reference import Scene, Settings
from seedscv_reference.extensions.stages import plan
from seedscv_reference.extensions.start import make_start

_MOST_SWEEPS = 16
"""One call does not stop when nothing moves, so longer climbs go sweep by sweep."""
_MOST_REMEMBERED, _LARGEST_REMEMBERED = 128, 2**16
_THUMBNAIL_VALUES = 48 * 48 * 3
"""Up to here, finding the arrays takes much of the time, so they are remembered too."""

_Climb = Callable[[], Labels]


@dataclass(frozen=True)
class _Prepared:
    layout: Layout
    start: Array
    tabling: Array
    steps: Array
    idle: list[tuple[Bytes, _Climb]] = field(default_factory=list)

    @classmethod
    def of(cls, scene: Scene, count: int, settings: Settings) -> "_Prepared":
        start = make_start(scene, count, None, None, settings.regroup)
        layout = layout_of(Course.of(scene, start, plan(settings, start, scene), threads=1))
        padded = np.pad(start.partition.labels, MARGIN, constant_values=OUTSIDE).ravel()
        return cls(layout, padded, as_program(layout.tabling), as_program(layout.whole_climb()))

    def bound_to(self, scene: Scene, workspace: Workspace) -> _Climb:
        """The climb on these arrays, which may be repeated when the colours have changed."""
        layout, board = self.layout, new_board(self.layout, scene, workspace)
        scratch = workspace.array("scratch", (layout.scratch_size,), np.int32)
        moves = workspace.array("moves", (layout.moves_size,), np.int32)
        given = board, None, layout.has_priors or None, 0, scratch, moves
        calls: list[Callable[[], object]] = [
            partial(np.copyto, board.labels[: self.start.size], self.start),
            partial(board.sums.fill, 0),
            partial(board.positions.fill, 0),
        ]
        if layout.tabling:
            calls.append(partial(program.follow, self.tabling, *given))
        if layout.regrouping:
            calls.append(regrouper(board, workspace, *layout.regrouping))
        calls.append(partial(program.follow, self.steps, *given))
        result = layout.end.inside(board.labels)

        def run() -> Labels:
            for call in calls:
                call()
            return result.astype(np.int32)

        return run

    def for_thumbnail(self, scene: Scene) -> tuple[Bytes, _Climb]:
        """An idle climb with arrays of its own, and where to put its colours."""
        try:
            return self.idle.pop()
        except IndexError:
            workspace = Workspace()
            colours = workspace.array("colours", scene.colours.shape, np.uint8)
            no_bins = np.zeros((len(scene.weights), 256), np.int32)
            return colours, self.bound_to(Scene(colours, scene.weights, no_bins), workspace)


_remembered: dict[tuple[object, ...], _Prepared] = {}


def can_climb(settings: Settings) -> bool:
    """Whether these settings make a short climb without histograms."""
    on_means = settings.means_iterations
    return settings.texture and 0 < on_means <= _MOST_SWEEPS and settings.iterations <= on_means


def climb(scene: Scene, count: int, settings: Settings, workspace: Workspace) -> Labels:
    """What the reference's `climb_from` a grid gives, without a deadline."""
    key = scene.colours.shape, scene.weights, scene.edges is None, count, settings
    if (prepared := _remembered.get(key)) is None:
        prepared = _Prepared.of(scene, count, settings)
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        if prepared.start.size + prepared.layout.array.size <= _LARGEST_REMEMBERED:
            _remembered[key] = prepared
    if scene.colours.size > _THUMBNAIL_VALUES or scene.edges is not None:
        return prepared.bound_to(scene, workspace)()
    colours, run = borrowed = prepared.for_thumbnail(scene)
    colours[...] = scene.colours
    labels = run()
    prepared.idle.append(borrowed)
    return labels
