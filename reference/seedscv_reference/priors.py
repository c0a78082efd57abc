"""The priors: what a move's score gains or loses by the shape that it makes."""

import numpy as np

from .arrays import Ints
from .board import POSITION, SIDES, Board, Cells, mean_of, neighbours

PATCHES_SHARED = np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1])
"""How many 3×3 patches hold both the centre of a 5×5 window and each other cell of it."""
PATCHES_SHARED[2, 2] = 0

EDGE_CONTRAST = (20, 160)
"""The colour distance from which two neighbours have an edge between them, and its ceiling."""
FARTHEST = 2**40
"""The ceiling of a squared distance to a centre, which keeps its product within 64 bits."""


def patch_support(windows: Ints, labels: Ints) -> Ints:
    """Proposition 2: Σ_i b_i(label) over the patches that hold the centre, not counting it.

    Moving the centre from k to n changes G by 2 (support of n − support of k) / 81.
    """
    return np.asarray(((windows == labels[..., None, None]) * PATCHES_SHARED).sum(axis=(-2, -1)))


def centre_distance(superpixels: Ints, cells: Ints) -> Ints:
    """The compactness prior: the squared distance between centres, in quarter pixels."""
    gap = mean_of(superpixels, POSITION, 2) - mean_of(cells, POSITION, 2)
    return np.asarray(np.minimum((gap**2).sum(axis=1), FARTHEST))


def steps_to_sides(image: Ints, pixels: Cells) -> Ints:
    """How the image changes from each pixel to its four sides."""
    rows = (pixels[0][:, None] + SIDES[:, 0]).clip(0, image.shape[0] - 1)
    columns = (pixels[1][:, None] + SIDES[:, 1]).clip(0, image.shape[1] - 1)
    return np.asarray(image[rows, columns].astype(int) - image[pixels][:, None])


def over_sides_with(labels: Ints, board: Board, pixels: Cells, values: Ints) -> Ints:
    """The sum of the values, one for each side, on the sides that have each pixel's label."""
    return np.asarray((values * (neighbours(board.windows[pixels]) == labels[:, None])).sum(1))


def edges_crossed(board: Board, pixels: Cells, labels: Ints) -> Ints:
    """The edge prior: the contrast of the edges between each pixel and its sides with the label."""
    gaps = abs(steps_to_sides(board.picture.colours, pixels)) * board.picture.weights
    contrast = gaps.sum(axis=2).clip(*EDGE_CONTRAST) - EDGE_CONTRAST[0]
    return over_sides_with(labels, board, pixels, contrast)


def shape_score(board: Board, cells: Cells, labels: Ints) -> Ints:
    """The priors together, each by the stage's weight."""
    stage, total = board.stage, np.zeros(len(labels), np.int64)
    if stage.smoothing:
        total += stage.smoothing * patch_support(board.windows[cells], labels)
    if stage.compactness:
        distance = centre_distance(board.moments[labels], board.moments_of(cells))
        total -= stage.compactness * distance // (16 * stage.mean_size)
    if stage.snapping:
        total -= stage.snapping * edges_crossed(board, cells, labels)
    return total
