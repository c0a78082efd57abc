"""Answers to the exercises of reference/README.md. Put your own in their place."""

from seedscv_reference import moves
from seedscv_reference.state import SIZE, neighbours


def purity(histograms):
    return histograms.max(axis=-1) / histograms.sum(axis=-1)


def layered_score(state, cells, labels):
    _, right, _, left = (neighbours(state.windows[cells]) == labels[:, None]).T
    return moves.score(state, cells, labels) + moves.SCORE_SCALE // 4 * (1 * left + right)


def allowed_if_small(state, cells):
    sizes = state.moments[neighbours(state.windows[cells]).clip(0), SIZE]
    return moves.allowed(state, cells) & (sizes <= state.stage.mean_size)
