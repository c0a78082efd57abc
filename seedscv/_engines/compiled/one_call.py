"""A whole climb from a grid in one call of the kernel, with all that can be prepared remembered."""

from typing import NamedTuple

import numpy as np

from seedscv._core.workspace import Workspace
from seedscv._engines.compiled import program
from seedscv._engines.compiled.climber import as_program, new_board
from seedscv._engines.compiled.layout import Course, Layout, layout_of
from seedscv._engines.compiled.state import MARGIN, Array
from seedscv_reference.arrays import OUTSIDE, Labels
from seedscv_reference.scene import Scene
from seedscv_reference.settings import Settings, plan
from seedscv_reference.start import make_start

_MOST_SWEEPS = 16
"""One call does not stop when nothing moves, so longer climbs go sweep by sweep."""
_MOST_REMEMBERED, _LARGEST_REMEMBERED = 128, 2**16


class _Prepared(NamedTuple):
    layout: Layout
    start: Array
    steps: Array


_remembered: dict[tuple[object, ...], _Prepared] = {}


def _prepare(scene: Scene, count: int, settings: Settings) -> _Prepared:
    start = make_start(scene, count, None, None)
    layout = layout_of(Course.of(scene, start, plan(settings, start, scene), threads=1))
    padded = np.pad(start.partition.labels, MARGIN, constant_values=OUTSIDE)
    return _Prepared(layout, padded.ravel(), as_program(layout.whole_climb()))


def can_climb(settings: Settings) -> bool:
    """Whether these settings make a short climb without histograms."""
    on_means = settings.means_iterations
    return settings.texture and 0 < on_means <= _MOST_SWEEPS and settings.iterations <= on_means


def climb(scene: Scene, count: int, settings: Settings, workspace: Workspace) -> Labels:
    """What the reference's `climb_from` a grid gives, without a deadline."""
    key = scene.colours.shape, scene.weights, scene.edges is None, count, settings
    if (prepared := _remembered.get(key)) is None:
        prepared = _prepare(scene, count, settings)
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        if prepared.start.size + prepared.layout.array.size <= _LARGEST_REMEMBERED:
            _remembered[key] = prepared
    layout, start, steps = prepared
    board = new_board(layout, scene, workspace)
    board.labels[: start.size] = start
    scratch = workspace.array("scratch", (layout.scratch_size,), np.int32)
    moves = workspace.array("moves", (3 * layout.most_moves,), np.int32)
    program.follow(steps, board, None, layout.has_priors or None, 0, scratch, moves)
    return layout.end.inside(board.labels).astype(np.int32)
