"""The order in which the hill climbing of SEEDS tries to move cells between superpixels.

`at_random` is the paper's order, one random proposal at a time (Section 5.2). `sweep` is a
vectorised order in four *phases*, each of which moves one colour of a 2×2 checkerboard at once.

A *cell* is a block or a pixel, and a *level* is the grid of all cells of one size. A *move* gives a
cell to a neighbouring superpixel. Its *score* in a superpixel is their colour similarity plus the
shape priors. A schedule makes one pass over a level in parts, and yields the number of moves in
each part. The partition is valid at every yield, so the caller may stop there (Section 5.4).

"The paper" is the SEEDS paper by Van den Bergh et al., https://arxiv.org/abs/1309.3848.
"""

from collections.abc import Iterator

import numpy as np

from .arrays import Bools, Ints
from .moves import PAPER_RULES, Rules, exact_gain
from .state import SIDES, Cells, SuperpixelState, neighbours

PHASES = ((0, 0), (1, 1), (0, 1), (1, 0))
"""The (row, column) parity of the cells in each phase of a sweep. No two cells of a phase touch,
even at a corner, so moving one cannot change the connectivity test of another."""


def _is_on_boundary(windows: Ints) -> Bools:
    """Test whether the centre of each 5×5 window has a neighbour with another label."""
    own_label = windows[..., 2, 2]
    differs = [windows[..., 2 + row, 2 + column] != own_label for row, column in SIDES]
    return np.asarray(np.logical_or.reduce(differs) & (own_label >= 0))


def sweep(state: SuperpixelState, rules: Rules = PAPER_RULES) -> Iterator[int]:
    """Move every boundary cell to the superpixel where it scores best, in four phases.

    All cells of a phase are scored before any of them moves. A cell stays unless a neighbour
    scores strictly higher. Among neighbours with equal scores, the first in SIDES wins.
    """
    for first_row, first_column in PHASES:
        rows, columns = np.nonzero(_is_on_boundary(state.windows[first_row::2, first_column::2]))
        rows = 2 * rows + first_row
        columns = 2 * columns + first_column

        # Each cell has five candidate labels: its own, and then those of its four neighbours.
        windows = state.windows[rows, columns]
        candidates = np.column_stack([windows[:, 2, 2], neighbours(windows)])
        may_move = rules.allowed(state, (rows, columns))
        needs_score = np.column_stack([may_move.any(axis=1), may_move])

        cell, candidate = np.nonzero(needs_score)
        scores = np.full(candidates.shape, np.iinfo(np.int64).min)
        scores[cell, candidate] = rules.score(
            state, (rows[cell], columns[cell]), candidates[cell, candidate]
        )

        best = scores.argmax(axis=1)
        moving = np.flatnonzero(best)
        state.move((rows[moving], columns[moving]), candidates[moving, best[moving]])
        yield moving.size


def proposals(
    state: SuperpixelState, rng: np.random.Generator, rules: Rules = PAPER_RULES
) -> Iterator[tuple[Cells, int]]:
    """Yield allowed moves at random, each as a boundary cell and a neighbouring label.

    All cells are equally likely. The number of draws is the number of cells in the level, so one
    pass is about as much work as one `sweep`.
    """
    for flat_index in rng.integers(state.lattice.cells, size=state.lattice.cells).tolist():
        row, column = divmod(flat_index, state.lattice.columns)
        window = state.windows[row, column]
        side_labels = neighbours(window).tolist()
        targets = sorted({label for label in side_labels if label >= 0} - {int(window[2, 2])})
        if targets:
            cell = np.array([row]), np.array([column])
            target = targets[rng.integers(len(targets))]
            if rules.allowed(state, cell)[0, side_labels.index(target)]:
                yield cell, target


def score_gain(state: SuperpixelState, cell: Cells, target: int, rules: Rules = PAPER_RULES) -> int:
    """Return how much higher a single cell scores in the target superpixel than in its own."""
    cell_twice = cell[0].repeat(2), cell[1].repeat(2)
    labels = np.array([state.labels[cell][0], target])
    in_source, in_target = rules.score(state, cell_twice, labels)
    return int(in_target - in_source)


def at_random(
    state: SuperpixelState,
    rng: np.random.Generator,
    gamma: float | None = None,
    rules: Rules = PAPER_RULES,
) -> Iterator[int]:
    """Propose one random move at a time, and accept it if it is an improvement (Figure 3).

    If `gamma` is given, a move must raise the exact energy: the colour term plus `gamma` times the
    boundary term. Otherwise it must raise the score.
    """
    for cell, target in proposals(state, rng, rules):
        if gamma is None:
            improves = score_gain(state, cell, target, rules) > 0
        else:
            improves = exact_gain(state, cell, target, gamma) > 0
        if improves:
            state.move(cell, np.array([target]))
        yield int(improves)
