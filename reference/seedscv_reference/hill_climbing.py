"""The main loop of SEEDS: hill climbing from a grid, through ever smaller blocks, to pixels.

This is Section 5 of the paper, put together from the other modules of this package. A *stage* is a
number of sweeps over one size of block, and a *sweep* offers each boundary block or pixel one move.

"The paper" is the SEEDS paper by Van den Bergh et al., https://arxiv.org/abs/1309.3848.
"""

from collections.abc import Callable, Iterable, Iterator

from . import schedules
from .arrays import Labels
from .colours import BinnedImage
from .hierarchy import grid_lattice, starting_grid
from .plan import Choices, Stage, plan_stages
from .state import SuperpixelState

Schedule = Callable[[SuperpixelState], Iterator[int]]
"""A function that makes one sweep, such as `schedules.sweep`."""


def hill_climb(
    state: SuperpixelState, stages: Iterable[Stage], schedule: Schedule = schedules.sweep
) -> Iterator[Stage]:
    """Improve the state in place, and yield the current stage after each sweep.

    A stage ends early when a sweep accepts no move.
    """
    for stage in stages:
        state.enter(stage)
        for _ in range(stage.sweeps):
            accepted = sum(schedule(state))
            yield stage
            if not accepted:
                break


def label_maps(
    image: BinnedImage,
    count: int,
    choices: Choices | None = None,
    schedule: Schedule = schedules.sweep,
) -> Iterator[Labels]:
    """Yield the label map of the starting grid, and then the label map after each sweep.

    Each is a valid partition into `count` superpixels (Section 5.4). `count` must not be more than
    the number of pixels.
    """
    height, width = image.shape
    grid = grid_lattice(height, width, count)
    stages = plan_stages(choices or Choices(), grid, mean_size=height * width // count)
    state = SuperpixelState(image, starting_grid(grid, count), count, stages)
    yield state.label_map()
    for _ in hill_climb(state, stages, schedule):
        yield state.label_map()


def seeds(
    image: BinnedImage,
    count: int,
    choices: Choices | None = None,
    schedule: Schedule = schedules.sweep,
) -> Labels:
    """Segment an image into `count` superpixels, and return the last of its `label_maps`."""
    *_, labels = label_maps(image, count, choices, schedule)
    return labels
