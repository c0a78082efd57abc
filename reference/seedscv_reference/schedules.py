"""The two orders in which moves are tried.

A schedule makes one sweep over a level in small parts, and yields the moves accepted in each. The
partition is valid at every yield, so the caller may stop there.
"""

from collections.abc import Iterator

import numpy as np

from .arrays import Bools, Ints
from .board import SIDES, Board, Cells, neighbours
from .moves import PAPER, Rules, exact_gain

PHASES = ((0, 0), (1, 1), (0, 1), (1, 0))
"""The parities of row and column. No two cells of a phase touch, so none upsets another's test."""


def _on_boundary(windows: Ints) -> Bools:
    own = windows[..., 2, 2]
    differs = [windows[..., 2 + row, 2 + column] != own for row, column in SIDES]
    return np.asarray(np.logical_or.reduce(differs) & (own >= 0))


def sweep(board: Board, rules: Rules = PAPER) -> Iterator[int]:
    """Give every cell of a phase to its best neighbour at once, for each of the four phases.

    All cells of a phase are judged on the board as it was before the phase. A cell stays unless a
    neighbour scores strictly more; of equal neighbours, the first in `SIDES` wins.
    """
    for first_row, first_column in PHASES:
        rows, columns = np.nonzero(_on_boundary(board.windows[first_row::2, first_column::2]))
        rows, columns = 2 * rows + first_row, 2 * columns + first_column
        # Five options for each cell: to stay, or to go to one of its four sides.
        windows, may_go = board.windows[rows, columns], rules.allowed(board, (rows, columns))
        options = np.column_stack([windows[:, 2, 2], neighbours(windows)])
        cell, option = np.nonzero(np.column_stack([may_go.any(axis=1), may_go]))
        scores = np.full(options.shape, np.iinfo(np.int64).min)
        scores[cell, option] = rules.score(
            board, (rows[cell], columns[cell]), options[cell, option]
        )
        best = scores.argmax(axis=1)
        going = np.flatnonzero(best)
        board.move((rows[going], columns[going]), options[going, best[going]])
        yield going.size


def proposals(
    board: Board, rng: np.random.Generator, rules: Rules = PAPER
) -> Iterator[tuple[Cells, int]]:
    """Random boundary cells, all equally likely, each with a random neighbour that may take it.

    As many cells are drawn as the level has, so that a pass compares with a sweep.
    """
    for place in rng.integers(board.lattice.cells, size=board.lattice.cells).tolist():
        row, column = divmod(place, board.lattice.columns)
        window = board.windows[row, column]
        sides = neighbours(window).tolist()
        rivals = sorted({label for label in sides if label >= 0} - {int(window[2, 2])})
        if rivals:
            cell, target = (np.array([row]), np.array([column])), rivals[rng.integers(len(rivals))]
            if rules.allowed(board, cell)[0, sides.index(target)]:
                yield cell, target


def score_gain(board: Board, cell: Cells, target: int, rules: Rules = PAPER) -> int:
    """How much better one cell scores in the target than where it is."""
    twice = cell[0].repeat(2), cell[1].repeat(2)
    here, there = rules.score(board, twice, np.array([board.labels[cell][0], target]))
    return int(there - here)


def at_random(
    board: Board, rng: np.random.Generator, gamma: float | None = None, rules: Rules = PAPER
) -> Iterator[int]:
    """The paper's hill climb: propose one move, and keep it if it gains.

    With a `gamma`, the gain is that of E itself; with None, that of the score.
    """
    for cell, target in proposals(board, rng, rules):
        if gamma is None:
            gains = score_gain(board, cell, target, rules) > 0
        else:
            gains = exact_gain(board, cell, target, gamma) > 0
        if gains:
            board.move(cell, np.array([target]))
        yield int(gains)
