"""Answers to the exercises of reference/README.md. Put your own in their place."""

from seedscv_reference import moves
from seedscv_reference.board import SIZE, neighbours


def purity(histograms):
    return histograms.max(axis=-1) / histograms.sum(axis=-1)


def layered_score(board, cells, labels):
    _, right, _, left = (neighbours(board.windows[cells]) == labels[:, None]).T
    return moves.score(board, cells, labels) + moves.ONE // 4 * (1 * left + right)


def allowed_if_small(board, cells):
    sizes = board.moments[neighbours(board.windows[cells]).clip(0), SIZE]
    return moves.allowed(board, cells) & (sizes <= board.stage.mean_size)
