"""The shape priors of SEEDS superpixels: smoothing, compactness and snapping to edges.

SEEDS gives each *cell* (a pixel or a block of pixels) on a boundary to the superpixel in which it
has the highest score. The score is a colour term plus these three terms, each with a weight:

    + smoothing × the count of the superpixel's label in the nine 3×3 patches that hold the cell
    − compactness × (distance from the cell to the superpixel's centroid)² / mean superpixel area
    − snapping × the colour contrast between a pixel and its 4-neighbours in the superpixel

The first is the paper's boundary term (Section 4.2). The other two formulas are ours, because
Section 6.4 has only words. The paper is Van den Bergh et al., https://arxiv.org/abs/1309.3848.

The functions take many cells at once, with one candidate label for each in `labels`. A *window*
holds the 5×5 labels around a cell. A row of *moments* holds the pixel count and the sums of
positions and colours. `state.stage` holds the weights for the current size of cell.
"""

import numpy as np

from .arrays import Ints
from .state import POSITION, SIDES, Cells, SuperpixelState, fixed_point_mean, neighbours

PATCHES_SHARED = np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1])
"""For each cell of a 5×5 window, the number of 3×3 patches that hold both it and the centre."""
PATCHES_SHARED[2, 2] = 0

MIN_EDGE_CONTRAST = 20
"""Neighbours further apart in colour than this have an edge between them. Less snaps to noise."""
MAX_EDGE_CONTRAST = 160
"""Colour distances are capped here, so that one strong edge cannot outweigh every other term."""
MAX_SQUARED_DISTANCE = 2**40
"""Squared distances to a centre are capped here, so that their weighted value fits 64 bits."""

_STEPS_PER_PIXEL = 4
"""Centres are compared in quarter pixels."""


def patch_support(windows: Ints, labels: Ints) -> Ints:
    """Count a label in the nine patches that hold each window's centre (Equation 12).

    The centre itself is not counted. The boundary term G sums the squared share of each label in
    each 3×3 patch, so moving the centre from superpixel k to superpixel n changes G by exactly
    2 (count of n − count of k) / 81 (Proposition 2).
    """
    has_label = windows == labels[..., None, None]
    return np.asarray((has_label * PATCHES_SHARED).sum(axis=(-2, -1)))


def centre_distance(superpixel_moments: Ints, cell_moments: Ints) -> Ints:
    """Return the squared distance from each cell to a superpixel's centre, in quarter pixels."""
    scale = _STEPS_PER_PIXEL // 2  # positions are already in half pixels
    superpixel_centres = fixed_point_mean(superpixel_moments, POSITION, scale)
    cell_centres = fixed_point_mean(cell_moments, POSITION, scale)
    squared_distances = ((superpixel_centres - cell_centres) ** 2).sum(axis=1)
    return np.asarray(np.minimum(squared_distances, MAX_SQUARED_DISTANCE))


def neighbour_differences(image: Ints, pixels: Cells) -> Ints:
    """Return the value of each pixel's four neighbours minus its own, as (pixels, 4, ...)."""
    rows = (pixels[0][:, None] + SIDES[:, 0]).clip(0, image.shape[0] - 1)
    columns = (pixels[1][:, None] + SIDES[:, 1]).clip(0, image.shape[1] - 1)
    return np.asarray(image[rows, columns].astype(int) - image[pixels][:, None])


def sum_over_matching_sides(
    state: SuperpixelState, pixels: Cells, labels: Ints, values: Ints
) -> Ints:
    """Sum the (pixels, 4) values over those neighbours that have the pixel's candidate label."""
    matches = neighbours(state.windows[pixels]) == labels[:, None]
    return np.asarray((values * matches).sum(axis=1))


def enclosed_contrast(state: SuperpixelState, pixels: Cells, labels: Ints) -> Ints:
    """Sum the contrast of the edges that would lie inside a superpixel if it had the pixel."""
    differences = neighbour_differences(state.image.colours, pixels)
    distances = (abs(differences) * state.image.weights).sum(axis=2)
    contrast = distances.clip(MIN_EDGE_CONTRAST, MAX_EDGE_CONTRAST) - MIN_EDGE_CONTRAST
    return sum_over_matching_sides(state, pixels, labels, contrast)


def shape_score(state: SuperpixelState, cells: Cells, labels: Ints) -> Ints:
    """Return the weighted sum of the priors for each cell, supposing that it has this label."""
    stage = state.stage
    total = np.zeros(len(labels), np.int64)
    if stage.smoothing:
        total += stage.smoothing * patch_support(state.windows[cells], labels)
    if stage.compactness:
        distance = centre_distance(state.moments[labels], state.cell_moments(cells))
        total -= stage.compactness * distance // (_STEPS_PER_PIXEL**2 * stage.mean_size)
    if stage.snapping:
        total -= stage.snapping * enclosed_contrast(state, cells, labels)
    return total
