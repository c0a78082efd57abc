"""The exercises of the lesson. Replace each `raise` with your answer, and run `check.py`.

The lesson, reference/README.md, explains each exercise and gives hints.
"""

from seedscv_reference import moves, plain  # noqa: F401
from seedscv_reference.state import SIZE, neighbours  # noqa: F401


def purity(histograms):
    """Exercise 1: return the share of each superpixel's pixels that lie in its fullest bin.

    `histograms` is a (superpixels, bins) array of counts.
    """
    raise NotImplementedError


def layered_prior(window, label):
    """Exercise 2: return a score like `plain.smoothness` that prefers horizontal boundaries.

    `window` holds the 5×5 labels around a pixel, and `label` is the label proposed for it.
    """
    raise NotImplementedError


def layered_score(state, cells, labels):
    """Exercise 3: return `moves.score` plus a bonus that prefers horizontal boundaries.

    `cells` holds the rows and columns of N cells, and `labels` the label proposed for each. The
    result is an array of N integers.
    """
    raise NotImplementedError


def allowed_if_small(state, cells):
    """Exercise 4: apply `moves.allowed`, and let no superpixel over the mean size take a cell.

    The result is an (N, 4) array of booleans, with one column for each side of the cell.
    """
    raise NotImplementedError
