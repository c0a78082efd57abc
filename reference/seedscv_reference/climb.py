"""The loop: from a grid, through ever smaller blocks, to pixels."""

from collections.abc import Callable, Iterable, Iterator

from . import schedules
from .arrays import Labels
from .board import Board
from .colours import Picture
from .hierarchy import grid_lattice, starting_grid
from .plan import Choices, Stage, plan

Schedule = Callable[[Board], Iterator[int]]


def climb(
    board: Board, stages: Iterable[Stage], schedule: Schedule, is_random: bool = False
) -> Iterator[tuple[int, int]]:
    """Yield the level and the number of moves after each sweep. The board is valid at each."""
    for stage in stages:
        board.enter(stage)
        for _ in range(stage.sweeps):
            moves = sum(schedule(board))
            yield stage.level, moves
            if not moves and not is_random:  # the next sweep would be the same
                break


def seeds(
    picture: Picture,
    count: int,
    choices: Choices | None = None,
    schedule: Schedule = schedules.sweep,
) -> Labels:
    """SEEDS: `count` superpixels, which may be no more than the pixels."""
    height, width = picture.shape
    grid = grid_lattice(height, width, count)
    stages = plan(choices or Choices(), grid, height * width // count)
    board = Board(picture, starting_grid(grid, count), count, stages)
    for _ in climb(board, stages, schedule):
        pass
    return board.pixels()
