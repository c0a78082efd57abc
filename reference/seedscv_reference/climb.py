"""The loop: from coarse blocks to pixels, sweep after sweep."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from . import moves, schedules
from .arrays import Bools, Ints, Labels
from .board import Board
from .counting import with_count
from .deadline import Deadline
from .hierarchy import Partition
from .scene import Scene
from .settings import Settings, Stage, plan
from .start import Start, make_start

_SWEEPS_BEFORE_MERGING = 2


class Climber(Protocol):
    """What the loop needs of a board. A compiled one can stand in."""

    def enter(self, stage: Stage) -> None:
        """Go on to the next stage."""

    def sweep(self) -> Iterator[int]:
        """Sweep once, yielding the moves of each part."""

    def pixels(self) -> Labels:
        """The label map as it stands."""


MakeClimber = Callable[[Scene, Start, list[Stage], Settings], Climber]


class NumpyClimber(Board):
    """A board with the schedule that the settings name."""

    def __init__(self, scene: Scene, start: Start, stages: list[Stage], settings: Settings) -> None:
        super().__init__(scene, start, stages)
        self._settings, self._rng = settings, np.random.default_rng(settings.seed)
        # One γ for all levels, or they would not climb the same energy.
        self._gamma = moves.gamma(stages[-1]) if settings.exact and stages else None

    def sweep(self) -> Iterator[int]:
        """Sweep once, yielding the moves of each part."""
        if self._settings.schedule == "random":
            return schedules.at_random(self, self._rng, self._gamma)
        return schedules.sweep(self)


@dataclass(frozen=True)
class Progress:
    """A climber just after a sweep. The level is None before the first."""

    climber: Climber
    level: int | None
    moves: int


def climb_from(
    scene: Scene,
    start: Start,
    settings: Settings,
    deadline: Deadline,
    make_climber: MakeClimber = NumpyClimber,
) -> Iterator[Progress]:
    """Run the stages, and report at the start and after each sweep."""
    stages = plan(settings, start, scene)
    climber = make_climber(scene, start, stages, settings)
    yield Progress(climber, None, 0)
    deadline.set_up_is_done(will_merge=settings.oversegment > 1)
    for stage in stages:
        if not deadline.allows_step(new_level=True):
            return
        climber.enter(stage)
        for _ in range(stage.sweeps):
            moved, in_time = 0, True
            for accepted in climber.sweep():
                moved += accepted
                if not (in_time := deadline.allows_step()):
                    break
            yield Progress(climber, stage.level, moved)
            if not in_time:
                return
            if not moved and settings.schedule == "sweep":  # the next would be the same
                break


def climb(
    scene: Scene,
    count: int,
    settings: Settings,
    deadline: Deadline,
    mask: Bools | None = None,
    init: Ints | None = None,
    make_climber: MakeClimber = NumpyClimber,
) -> Iterator[Progress]:
    """The whole run: one climb, or with `oversegment` a finer one, a merge, and pixel sweeps."""
    if settings.oversegment > 1 and init is None:
        start = make_start(scene, round(count * settings.oversegment), mask, None, settings.regroup)
        finer = replace(
            settings,
            iterations=min(settings.iterations, _SWEEPS_BEFORE_MERGING),
            means_iterations=min(settings.means_iterations, _SWEEPS_BEFORE_MERGING),
        )
        for progress in climb_from(scene, start, finer, deadline, make_climber):
            yield progress
        labels, count = with_count(progress.climber.pixels(), scene, min(count, start.count))
        mean_size = start.mean_size * start.count // count
        start = Start(Partition.of_pixels(labels), count, start.grid, mean_size)
        settings = replace(settings, levels=1)
    else:
        start = make_start(scene, count, mask, init, settings.regroup)
    yield from climb_from(scene, start, replace(settings, oversegment=1), deadline, make_climber)


def last_labels(run: Iterator[Progress]) -> Labels:
    """Let a run finish, and return its label map."""
    for progress in run:
        climber = progress.climber
    return climber.pixels()
