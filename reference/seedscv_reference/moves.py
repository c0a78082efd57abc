"""Which moves SEEDS allows (Section 5.2), and how it scores them (Section 5.3).

A *move* gives one *cell*, a pixel or a block of pixels, to a neighbouring superpixel. It must keep
the superpixels connected and within their size limits. SEEDS maximises E = H + γG, where H rewards
concentrated colour histograms and G smooth boundaries. Computing E for each move would be slow, so
the cell goes to the superpixel with the highest *score*: the intersection of their colour
histograms (or minus the distance between their mean colours), plus the shape priors.

The functions take many cells at once. A *window* holds the 5×5 labels around a cell. A row of
*moments* holds the pixel count and the sums of positions and colours. A *stage* holds the weights
and limits for one size of cell. Scores are fixed-point integers, so that another implementation
can reproduce the labels exactly.

Section and equation numbers refer to the SEEDS paper, https://arxiv.org/abs/1309.3848.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Bools, Ints
from .energy import boundary_term, concentration
from .plan import Stage
from .priors import shape_score
from .state import COLOUR, SIDES, SIZE, Cells, SuperpixelState, fixed_point_mean, neighbours

SCORE_SCALE = 4096
"""The score of a histogram intersection of 1."""
MEAN_STEPS = 16
"""Mean colours are kept to 1 / MEAN_STEPS of a grey level."""

_CORNERS = SIDES + np.roll(SIDES, -1, axis=0)
"""The offset of the corner that lies between each of SIDES and the next one clockwise."""


def stays_connected(windows: Ints) -> Bools:
    """Test whether the superpixel at each window's centre stays connected without that cell.

    This is the test for a simple point in digital topology. The cell's neighbours in its own
    superpixel must form exactly one chain, linked through the corners between them. A cell with no
    such neighbour has no chain, so a superpixel also keeps its last cell.
    """
    own_label = windows[..., 2, 2, None]
    own_side = neighbours(windows) == own_label
    own_corner = neighbours(windows, _CORNERS) == own_label
    linked_to_next = own_corner & np.roll(own_side, -1, axis=-1)
    chain_ends = own_side & ~linked_to_next
    return np.asarray(chain_ends.sum(axis=-1) == 1)


def allowed(state: SuperpixelState, cells: Cells) -> Bools:
    """Test whether each cell may move to the superpixel on each of SIDES. Returns (cells, 4)."""
    windows = state.windows[cells]
    sources = state.labels[cells]
    targets = neighbours(windows)
    sizes = state.moments[:, SIZE]
    size_left = sizes[sources.clip(0)] - state.cell_moments(cells)[:, SIZE]
    may_leave = (sources >= 0) & stays_connected(windows) & (size_left >= state.stage.min_size)
    may_receive = (targets >= 0) & (sizes[targets.clip(0)] <= state.stage.max_size)
    return np.asarray(may_leave[:, None] & may_receive & (targets != sources[:, None]))


def intersection(superpixels: Ints, cells: Ints) -> Ints:
    """Return the histogram intersection Σ_j min(c_a(j), c_b(j)), times SCORE_SCALE (Equation 10).

    Both arguments are (..., bins) histograms of counts, which this function normalises.
    """
    superpixel_size = superpixels.sum(axis=-1)
    cell_size = cells.sum(axis=-1)
    # Cross-multiplying compares the two shares without dividing.
    overlap = superpixels * cell_size[..., None]
    np.minimum(overlap, cells * superpixel_size[..., None], out=overlap)
    return np.asarray(overlap.sum(axis=-1) // cell_size * SCORE_SCALE // superpixel_size)


def colour_distance(superpixel_moments: Ints, cell_moments: Ints, weights: tuple[int, ...]) -> Ints:
    """Return the weighted L1 distance between mean colours, for the means step (Section 6.5)."""
    superpixel_means = fixed_point_mean(superpixel_moments, COLOUR, MEAN_STEPS)
    cell_means = fixed_point_mean(cell_moments, COLOUR, MEAN_STEPS)
    return np.asarray((abs(superpixel_means - cell_means) * weights).sum(axis=1))


def colour_score(state: SuperpixelState, cells: Cells, labels: Ints) -> Ints:
    """Score how well each cell's colours fit the superpixel that has the given label.

    By Proposition 1 (Equation 11), H tends to rise when a cell moves to a superpixel whose
    histogram intersects the cell's more than the rest of its own superpixel does.
    """
    if state.stage.by_means:
        return -colour_distance(state.moments[labels], state.cell_moments(cells), state.weights)
    is_own = labels == state.labels[cells]
    if state.lattice.is_pixels:
        # A pixel fills one bin, so the intersection is a single look-up (Figure 6).
        count_in_bin = state.histograms[labels, state.image.bins[cells]] - is_own
        size = state.moments[labels, SIZE] - is_own
        return np.asarray(count_in_bin * SCORE_SCALE // size)
    blocks = state.cell_histograms(cells)
    superpixels = state.histograms[labels]
    np.subtract(superpixels, blocks, out=superpixels, where=is_own[:, None])
    return intersection(superpixels, blocks)


def score(state: SuperpixelState, cells: Cells, labels: Ints) -> Ints:
    """Score each cell as a member of the superpixel with the given label: colour plus priors."""
    return colour_score(state, cells, labels) + shape_score(state, cells, labels)


class Rules(NamedTuple):
    """The two functions that decide on a move. Replace either one to try an idea of your own."""

    allowed: Callable[[SuperpixelState, Cells], Bools] = allowed
    score: Callable[[SuperpixelState, Cells, Ints], Ints] = score


PAPER_RULES = Rules()


def equivalent_gamma(stage: Stage) -> float:
    """Return the γ of Equation 4 that a stage's smoothing weight stands for.

    Moving a pixel changes G by 2 / 81 for each unit of `patch_support`. If the superpixels are
    large and of similar size, it changes H by about 2 / size for each unit of intersection.
    """
    return 81 * stage.smoothing / (SCORE_SCALE * stage.mean_size)


def exact_gain(state: SuperpixelState, cell: Cells, target: int, gamma: float) -> float:
    """Return the exact change in E = H + γG if a single cell moved to the target superpixel."""
    source = state.labels[cell][0]
    moved = state.cell_histograms(cell)[0]
    before = state.histograms[[source, target]]
    after = before + np.array([-moved, moved])
    gain = float(concentration(after).sum() - concentration(before).sum())
    if gamma:
        gain += gamma * _boundary_gain(state, cell, target)
    return gain


def _boundary_gain(state: SuperpixelState, cell: Cells, target: int) -> float:
    """Return the change in G. Only patches within two pixels of the cell are affected."""
    top, bottom, left, right = (int(edge[0]) for edge in state.cell_bounds(cell))
    first_row = max(top - 2, 0)
    first_column = max(left - 2, 0)
    label_map = state.labels if state.lattice.is_pixels else state.label_map()
    before = label_map[first_row : bottom + 2, first_column : right + 2]
    after = before.copy()
    after[top - first_row : bottom - first_row, left - first_column : right - first_column] = target
    return boundary_term(after) - boundary_term(before)
