"""Which moves are allowed, and how good they are. A move gives one cell to a neighbour."""

import numpy as np

from .arrays import MIXED, Bools, Ints
from .board import COLOUR, POSITION, SIZE, Board, Cells
from .energy import boundary_term, concentration
from .settings import MEAN_STEPS, ONE, Stage

SIDES = np.array([(-1, 0), (0, 1), (1, 0), (0, -1)])
"""The four neighbours, clockwise from above. Of equally good ones, the first wins."""
_CORNERS = SIDES + np.roll(SIDES, -1, axis=0)

PATCHES_SHARED = np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1])
"""How many 3×3 patches hold both the centre of a 5×5 window and each other cell of it."""
PATCHES_SHARED[2, 2] = 0

EDGE_CONTRAST = (20, 160)
"""The colour distance from which two neighbours have an edge between them, and its ceiling."""
FARTHEST = 2**40
"""The ceiling of a squared distance to a centre, which keeps its product within 64 bits."""


def _around(windows: Ints, offsets: Ints) -> Ints:
    return windows[..., 2 + offsets[:, 0], 2 + offsets[:, 1]]


def neighbours(windows: Ints) -> Ints:
    """The labels on the four sides of each window's centre."""
    return _around(windows, SIDES)


def stays_connected(windows: Ints) -> Bools:
    """Whether the superpixel of each window's centre is still one piece without that cell.

    It is if the sides that it owns form one chain, linked through the corners between them. With
    no side there is no chain, so a superpixel also keeps its last cell.
    """
    own = windows[..., 2, 2, None]
    side, corner = neighbours(windows) == own, _around(windows, _CORNERS) == own
    linked_to_next = corner & np.roll(side, -1, axis=-1)
    return np.asarray((side & ~linked_to_next).sum(axis=-1) == 1)


def allowed(board: Board, cells: Cells) -> Bools:
    """Whether each cell may go to the superpixel on each of its sides, (cells, 4)."""
    windows, own, sizes = board.windows[cells], board.labels[cells], board.moments[:, SIZE]
    targets = neighbours(windows)
    may_leave = (own >= 0) & stays_connected(windows) & (targets != MIXED).all(axis=1)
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


def patch_support(windows: Ints, labels: Ints) -> Ints:
    """Proposition 2: Σ_i b_i(label) over the patches that hold the centre, not counting it.

    Moving the centre from k to n changes G by 2 (support of n − support of k) / 81.
    """
    return np.asarray(((windows == labels[..., None, None]) * PATCHES_SHARED).sum(axis=(-2, -1)))


def _mean(moments: Ints, part: slice, steps: int) -> Ints:
    return np.asarray(moments[:, part] * steps // moments[:, SIZE, None])


def colour_distance(superpixels: Ints, cells: Ints, weights: tuple[int, ...]) -> Ints:
    """The means step: how far each cell's mean colour is from the superpixel's."""
    gap = _mean(superpixels, COLOUR, MEAN_STEPS) - _mean(cells, COLOUR, MEAN_STEPS)
    return np.asarray((abs(gap) * weights).sum(axis=1))


def centre_distance(superpixels: Ints, cells: Ints) -> Ints:
    """The compactness prior: the squared distance between centres, in quarter pixels."""
    gap = _mean(superpixels, POSITION, 2) - _mean(cells, POSITION, 2)
    return np.asarray(np.minimum((gap**2).sum(axis=1), FARTHEST))


def _steps_to_sides(image: Ints, pixels: Cells) -> Ints:
    rows = (pixels[0][:, None] + SIDES[:, 0]).clip(0, image.shape[0] - 1)
    columns = (pixels[1][:, None] + SIDES[:, 1]).clip(0, image.shape[1] - 1)
    return np.asarray(image[rows, columns].astype(int) - image[pixels][:, None])


def _over_sides_with(labels: Ints, board: Board, pixels: Cells, values: Ints) -> Ints:
    return np.asarray((values * (neighbours(board.windows[pixels]) == labels[:, None])).sum(1))


def edges_crossed(board: Board, pixels: Cells, labels: Ints) -> Ints:
    """The edge prior: the contrast of the edges between each pixel and its sides with the label."""
    gaps = abs(_steps_to_sides(board.scene.colours, pixels)) * board.scene.weights
    contrast = gaps.sum(axis=2).clip(*EDGE_CONTRAST) - EDGE_CONTRAST[0]
    return _over_sides_with(labels, board, pixels, contrast)


def edges_climbed(board: Board, edges: Ints, pixels: Cells, labels: Ints) -> Ints:
    """The edge prior from a detector's map: its rise toward the sides with the label.

    Each pixel then leans to the superpixel downhill, so boundaries settle on the map's ridges.
    """
    return _over_sides_with(labels, board, pixels, _steps_to_sides(edges, pixels))


def _histogram_score(board: Board, cells: Cells, labels: Ints) -> Ints:
    # A cell is compared with the rest of its own superpixel, not with itself.
    is_own = labels == board.labels[cells]
    if board.lattice.is_pixels:  # the intersection is then one look-up
        in_bin = board.histograms[labels, board.scene.bins[cells]]
        return np.asarray((in_bin - is_own) * ONE // (board.moments[labels, SIZE] - is_own))
    blocks, superpixels = board.histograms_of(cells), board.histograms[labels]
    np.subtract(superpixels, blocks, out=superpixels, where=is_own[:, None])
    return intersection(superpixels, blocks)


def score(board: Board, cells: Cells, labels: Ints) -> Ints:
    """How well each cell fits the superpixel with its label. A move must raise this."""
    stage, superpixels, moments = board.stage, board.moments[labels], board.moments_of(cells)
    if stage.by_means:
        total = -colour_distance(superpixels, moments, board.weights)
    else:
        total = _histogram_score(board, cells, labels)
    if stage.smoothing:
        total += stage.smoothing * patch_support(board.windows[cells], labels)
    if stage.compactness:
        total -= stage.compactness * centre_distance(superpixels, moments) // (16 * stage.mean_size)
    if stage.snapping:
        total -= stage.snapping * edges_crossed(board, cells, labels)
    if stage.steering and board.scene.edges is not None:
        total -= stage.steering * edges_climbed(board, board.scene.edges, cells, labels)
    if stage.shelter:
        total += stage.shelter * (stage.sheltered - superpixels[:, SIZE]).clip(0) // stage.sheltered
    return total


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
