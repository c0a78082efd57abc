"""The paper's loop under a deadline, on any board, and with a finer climb before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Protocol, cast

from ..arrays import Bools, Ints, Labels
from ..board import Board
from ..climb import climb as the_loop
from ..hierarchy import Partition
from .board import NumpyClimber
from .counting import with_count
from .deadline import Deadline
from .scene import Scene
from .settings import Settings
from .stages import Stage, plan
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
    in_time = True

    def sweep(_: Board) -> Iterator[int]:
        nonlocal in_time
        for accepted in climber.sweep():
            yield accepted
            if not (in_time := deadline.allows_step()):
                return

    timely = takewhile(lambda _: deadline.allows_step(new_level=True), stages)
    for level, moves in the_loop(
        cast(Board, climber), timely, sweep, settings.schedule == "random"
    ):
        yield Progress(climber, level, moves)
        if not in_time:
            return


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
