"""Solutions to the exercises of the lesson. Try the exercises before you read on."""

from seedscv_reference import moves, plain
from seedscv_reference.state import SIZE, neighbours


def purity(histograms):
    """Exercise 1: return the share of each superpixel's pixels that lie in its fullest bin.

    Purity does not see what happens outside the fullest bin. The histograms (6, 2, 2) and
    (6, 4, 0) both have a purity of 0.6, but Ψ rises from 0.44 to 0.52.
    """
    return histograms.max(axis=-1) / histograms.sum(axis=-1)


def layered_prior(window, label):
    """Exercise 2: reward a label for being beside the pixel, and not above or below it.

    A vertical boundary separates left from right, so it now costs more than a horizontal one.
    """
    beside = int(window[2, 1] == label) + int(window[2, 3] == label)
    above_or_below = int(window[1, 2] == label) + int(window[3, 2] == label)
    return plain.smoothness(window, label) + 20 * (beside - above_or_below)


def layered_score(state, cells, labels):
    """Exercise 3: reward a label for being beside the cell, for many cells at once."""
    _, right, _, left = (neighbours(state.windows[cells]) == labels[:, None]).T
    matches = left.astype(int) + right
    return moves.score(state, cells, labels) + moves.SCORE_SCALE // 4 * matches


def allowed_if_small(state, cells):
    """Exercise 4: apply `moves.allowed`, and let no superpixel over the mean size take a cell.

    Some superpixels still end well over the mean, for two reasons. One of the largest blocks adds
    a quarter of the mean size at once. Also, all the cells of a phase are tested against the sizes
    from before the phase, so a superpixel can take several of them together.
    """
    targets = neighbours(state.windows[cells])
    target_sizes = state.moments[targets.clip(0), SIZE]
    return moves.allowed(state, cells) & (target_sizes <= state.stage.mean_size)
