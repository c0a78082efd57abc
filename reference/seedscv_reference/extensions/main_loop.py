"""The main loop of SEEDS with a time budget, for any optimiser.

SEEDS improves superpixels by hill climbing, from coarse to fine. A *level* is one size of block, or
the pixels. A *sweep* offers each boundary block or pixel a move to a neighbouring superpixel, and a
*stage* is a number of sweeps over one level. `Scene` is the image with its colours binned, and
`Start` is the initial partition.

With `Settings.oversegment`, a run has three steps: optimise more superpixels than were asked for,
merge them down to the count, and refine the result with pixel moves.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

from seedscv_reference.arrays import Bools, Ints, Labels
from seedscv_reference.extensions.counting import enforce_count
from seedscv_reference.extensions.deadline import Deadline
from seedscv_reference.extensions.numpy_optimiser import NumpyOptimiser
from seedscv_reference.extensions.scene import Scene
from seedscv_reference.extensions.settings import Settings
from seedscv_reference.extensions.stages import ExtendedStage, plan_extended_stages
from seedscv_reference.extensions.start import Start, make_start
from seedscv_reference.hierarchy import Partition

_MAX_SWEEPS_BEFORE_MERGING = 2
"""The limit on pixel sweeps before a merge. More would refine boundaries that the merge removes."""


class Optimiser(Protocol):
    """What the loop needs from `NumpyOptimiser`, or from a compiled replacement for it."""

    def enter(self, stage: ExtendedStage) -> None:
        """Begin the next stage."""

    def sweep(self) -> Iterator[int]:
        """Make one sweep in parts, and yield the number of moves accepted in each part."""

    def label_map(self) -> Labels:
        """Return the current label of each pixel, as a new (H, W) array."""


OptimiserFactory = Callable[[Scene, Start, list[ExtendedStage], Settings], Optimiser]


@dataclass(frozen=True)
class SweepProgress:
    """The optimiser after a sweep, the level that was swept, and the number of accepted moves.

    Before the first sweep, the level is None.
    """

    optimiser: Optimiser
    level: int | None
    moves: int


def optimise_from(
    scene: Scene,
    start: Start,
    settings: Settings,
    deadline: Deadline,
    make_optimiser: OptimiserFactory = NumpyOptimiser,
) -> Iterator[SweepProgress]:
    """Run the stages until they end or time runs out. Yields at the start and after each sweep."""
    stages = plan_extended_stages(settings, start, scene)
    optimiser = make_optimiser(scene, start, stages, settings)
    yield SweepProgress(optimiser, None, 0)
    deadline.finish_set_up(will_merge=settings.oversegment > 1)
    for stage in stages:
        if not deadline.allows_step(new_level=True):
            return
        optimiser.enter(stage)
        for _ in range(stage.sweeps):
            moves, in_time = _sweep_until(deadline, optimiser)
            yield SweepProgress(optimiser, stage.level, moves)
            if not in_time:
                return
            # Only the random schedule can find a move after a sweep that found none.
            if not moves and settings.schedule != "random":
                break


def _sweep_until(deadline: Deadline, optimiser: Optimiser) -> tuple[int, bool]:
    """Make as much of a sweep as time allows. Returns the moves made, and whether time is left."""
    moves = 0
    for accepted in optimiser.sweep():
        moves += accepted
        if not deadline.allows_step():
            return moves, False
    return moves, True


def optimise(
    scene: Scene,
    count: int,
    settings: Settings,
    deadline: Deadline,
    mask: Bools | None = None,
    init: Ints | None = None,
    make_optimiser: OptimiserFactory = NumpyOptimiser,
) -> Iterator[SweepProgress]:
    """Initialise `count` superpixels and optimise them, oversegmenting first if asked to."""
    if settings.oversegment > 1 and init is None:
        fine_count = round(count * settings.oversegment)
        fine_start = make_start(scene, fine_count, mask, None, settings.regroup)
        fine_settings = replace(
            settings,
            iterations=min(settings.iterations, _MAX_SWEEPS_BEFORE_MERGING),
            means_iterations=min(settings.means_iterations, _MAX_SWEEPS_BEFORE_MERGING),
        )
        for progress in optimise_from(scene, fine_start, fine_settings, deadline, make_optimiser):
            yield progress
        fine_labels = progress.optimiser.label_map()
        labels, count = enforce_count(fine_labels, scene, min(count, fine_start.count))
        mean_size = fine_start.mean_size * fine_start.count // count
        start = Start(Partition.of_pixels(labels), count, fine_start.grid, mean_size)
        settings = replace(settings, levels=1)
    else:
        start = make_start(scene, count, mask, init, settings.regroup)
    settings = replace(settings, oversegment=1)
    yield from optimise_from(scene, start, settings, deadline, make_optimiser)


def final_labels(run: Iterator[SweepProgress]) -> Labels:
    """Let a run finish, and return its last label map."""
    for progress in run:
        optimiser = progress.optimiser
    return optimiser.label_map()
