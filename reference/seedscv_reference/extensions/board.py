"""The paper's board and rules, for any start and with our own terms."""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from .. import moves, schedules
from ..arrays import Bools, Ints, Labels
from ..board import SIZE, Board, Cells, neighbours
from ..hierarchy import Lattice, Partition
from ..priors import over_sides_with, steps_to_sides
from .mixed import MIXED, labels_at, updated
from .regrouping import regrouped
from .scene import Scene
from .settings import Settings
from .stages import Stage
from .start import Start


class NumpyClimber(Board):
    """A board with the schedule that the settings name. Texture may be one more channel."""

    stage: Stage

    def __init__(self, scene: Scene, start: Start, stages: list[Stage], settings: Settings) -> None:
        self.scene, self._start, self._stages = scene, start, stages
        super().__init__(scene, start.partition, start.count, list(stages))
        self._schedule = partial(schedules.sweep, rules=_RULES)
        if settings.schedule == "random":
            # One γ for all levels, or they would not climb the same energy.
            gamma = moves.gamma(stages[-1]) if settings.exact and stages else None
            rng = np.random.default_rng(settings.seed)
            self._schedule = partial(schedules.at_random, rng=rng, gamma=gamma, rules=_RULES)

    def _weights(self, stage: Stage) -> tuple[int, ...]:
        return (*self.scene.weights, stage.texture)[: self.colours.shape[2]]

    def set_up(self, start: Partition) -> None:
        """Take these superpixels, or group their cells anew."""
        if any(stage.texture for stage in self._stages):
            self.colours = np.dstack([self.scene.colours, self.scene.texture])
        if self._start.regroups and self._stages:
            weights = self._weights(self._stages[0])
            start = regrouped(start.lattice, self.colours, weights, self.count)
        self._finest = start
        super().set_up(start)

    def descend(self, lattice: Lattice) -> None:
        """Go to a level, which may be coarser than the start's."""
        self._finest = updated(self._finest, self.lattice, self.labels)
        self.weights = self._weights(self.stage)
        self.lay_out(lattice, labels_at(self._finest, lattice))

    def pixels(self) -> Labels:
        """The label map as it stands."""
        return updated(self._finest, self.lattice, self.labels).pixels()

    def sweep(self) -> Iterator[int]:
        """Sweep once, yielding the moves of each part."""
        return self._schedule(self)


def edges_climbed(board: Board, edges: Ints, pixels: Cells, labels: Ints) -> Ints:
    """The edge prior from a detector's map: its rise toward the sides with the label.

    Each pixel then leans to the superpixel downhill, so boundaries settle on the map's ridges.
    """
    return over_sides_with(labels, board, pixels, steps_to_sides(edges, pixels))


def _allowed(board: Board, cells: Cells) -> Bools:
    is_clear = (neighbours(board.windows[cells]) != MIXED).all(axis=1, keepdims=True)
    return np.asarray(moves.allowed(board, cells) & is_clear)


def _score(board: Board, cells: Cells, labels: Ints) -> Ints:
    climber = cast(NumpyClimber, board)
    stage, edges, total = climber.stage, climber.scene.edges, moves.score(board, cells, labels)
    if stage.steering and edges is not None:
        total -= stage.steering * edges_climbed(board, edges, cells, labels)
    if stage.shelter:
        lacking = (stage.sheltered - board.moments[labels, SIZE]).clip(0)
        total += stage.shelter * lacking // stage.sheltered
    return total


_RULES = moves.Rules(_allowed, _score)
