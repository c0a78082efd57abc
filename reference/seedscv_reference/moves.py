"""Which moves are allowed, and how good they are. A move gives one cell to a neighbour."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Bools, Ints
from .board import COLOUR, SIDES, SIZE, Board, Cells, mean_of, neighbours
from .energy import boundary_term, concentration
from .plan import Stage
from .priors import shape_score

ONE = 4096
"""The score of a histogram intersection of 1. Scores are integers, so that they are exact."""
MEAN_STEPS = 16
"""The steps in which mean colours are kept, for each step of a byte."""

_CORNERS = SIDES + np.roll(SIDES, -1, axis=0)


def stays_connected(windows: Ints) -> Bools:
    """Whether the superpixel of each window's centre is still one piece without that cell.

    It is if the sides that it owns form one chain, linked through the corners between them. With
    no side there is no chain, so a superpixel also keeps its last cell.
    """
    own = windows[..., 2, 2, None]
    side, corner = neighbours(windows) == own, neighbours(windows, _CORNERS) == own
    linked_to_next = corner & np.roll(side, -1, axis=-1)
    return np.asarray((side & ~linked_to_next).sum(axis=-1) == 1)


def allowed(board: Board, cells: Cells) -> Bools:
    """Whether each cell may go to the superpixel on each of its sides, (cells, 4)."""
    windows, own, sizes = board.windows[cells], board.labels[cells], board.moments[:, SIZE]
    targets = neighbours(windows)
    may_leave = (own >= 0) & stays_connected(windows)
    may_leave &= sizes[own.clip(0)] - board.moments_of(cells)[:, SIZE] >= board.stage.smallest
    may_take = (targets >= 0) & (sizes[targets.clip(0)] <= board.stage.largest)
    return np.asarray(may_leave[:, None] & may_take & (targets != own[:, None]))


def intersection(superpixels: Ints, cells: Ints) -> Ints:
    """Proposition 1: Σ_j min(c_A(j), c_cell(j)) of normalised histograms, in units of 1 / ONE."""
    size, cell_size = superpixels.sum(axis=-1), cells.sum(axis=-1)
    # Cross-multiplying compares the two shares without dividing.
    shared = superpixels * cell_size[..., None]
    np.minimum(shared, cells * size[..., None], out=shared)
    return np.asarray(shared.sum(axis=-1) // cell_size * ONE // size)


def colour_distance(superpixels: Ints, cells: Ints, weights: tuple[int, ...]) -> Ints:
    """The means step: how far each cell's mean colour is from the superpixel's."""
    gap = mean_of(superpixels, COLOUR, MEAN_STEPS) - mean_of(cells, COLOUR, MEAN_STEPS)
    return np.asarray((abs(gap) * weights).sum(axis=1))


def colour_score(board: Board, cells: Cells, labels: Ints) -> Ints:
    """How well each block's or pixel's colours fit the superpixel with its label."""
    if board.stage.by_means:
        return -colour_distance(board.moments[labels], board.moments_of(cells), board.weights)
    # A cell is compared with the rest of its own superpixel, not with itself.
    is_own = labels == board.labels[cells]
    if board.lattice.is_pixels:  # the intersection is then one look-up
        in_bin = board.histograms[labels, board.picture.bins[cells]]
        return np.asarray((in_bin - is_own) * ONE // (board.moments[labels, SIZE] - is_own))
    blocks, superpixels = board.histograms_of(cells), board.histograms[labels]
    np.subtract(superpixels, blocks, out=superpixels, where=is_own[:, None])
    return intersection(superpixels, blocks)


def score(board: Board, cells: Cells, labels: Ints) -> Ints:
    """The colour fit and the priors. A move must raise this."""
    return colour_score(board, cells, labels) + shape_score(board, cells, labels)


class Rules(NamedTuple):
    """What a schedule asks about a move. Replace either to try an idea of your own."""

    allowed: Callable[[Board, Cells], Bools] = allowed
    score: Callable[[Board, Cells, Ints], Ints] = score


PAPER = Rules()


def gamma(stage: Stage) -> float:
    """The γ at which E weighs G against H as `score` does for pixels of a mean superpixel."""
    return 81 * stage.smoothing / (ONE * stage.mean_size)


def exact_gain(board: Board, cell: Cells, target: int, gamma: float) -> float:
    """The change in E = H + γG if this one cell went to the target, with nothing assumed."""
    source, amount = board.labels[cell][0], board.histograms_of(cell)[0]
    before = board.histograms[[source, target]]
    after = before + np.array([-amount, amount])
    gain = float(concentration(after).sum() - concentration(before).sum())
    if gamma:
        top, bottom, left, right = (int(edge[0]) for edge in board.extent(cell))
        up, back = min(top, 2), min(left, 2)
        pixels = board.labels if board.lattice.is_pixels else board.pixels()
        nearby = pixels[top - up : bottom + 2, left - back : right + 2]
        moved = nearby.copy()
        moved[up : up + bottom - top, back : back + right - left] = target
        gain += gamma * (boundary_term(moved) - boundary_term(nearby))
    return gain
