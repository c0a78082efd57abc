"""Match detected boundary pixels one to one with true boundary pixels.

This is an assignment problem on a sparse bipartite graph, whose edges join the pixels that are
close enough to be matched. The graph is split into its connected components, and scipy's
`min_weight_full_bipartite_matching` solves a batch of components at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.components import graph_components
from seedscv._core.libraries.extras import require
from seedscv.metrics._arguments import Mask

_Indices = NDArray[np.intp]

_COST_PER_PIXEL = 100
"""The cost of one pixel of distance.

Costs are rounded to whole numbers, because rounding errors can keep scipy's solver from finishing.
"""
_UNMATCHED_COST_FACTOR = 100
"""The cost of an unmatched true pixel, in multiples of the cost of the longest allowed match.

It is high, so that the number of matches matters more than their length.
"""
_TRUE_PIXELS_PER_BATCH = 200
"""About how many true pixels one call of the solver gets. Its time is quadratic in this number, but
each call also has a fixed cost."""


class CandidatePairs(NamedTuple):
    """The edges of the bipartite graph, as parallel arrays that are sorted by `true`."""

    true: _Indices
    """The number of the true pixel, counting the true pixels in row-major order."""
    detected: _Indices
    """The flat index of the detected pixel in the image."""
    cost: NDArray[np.float64]

    def subset(self, indices: _Indices) -> "CandidatePairs":
        """Return the pairs at these indices."""
        return CandidatePairs(self.true[indices], self.detected[indices], self.cost[indices])


class BoundaryMatcher:
    """Matches several maps of detected boundaries with the boundaries of one annotator.

    The candidate pairs are found once, and shared by all the maps.

    Parameters
    ----------
    true : (H, W) array of bool
        The annotator's boundary pixels.
    ever_detected : (H, W) array of bool
        The union of all the maps that will be matched.
    max_distance : float
        The longest distance between two matched pixels, in pixels.
    """

    def __init__(self, true: Mask, ever_detected: Mask, max_distance: float) -> None:
        self._pairs = _pairs_within(max_distance, true, ever_detected)
        self._unmatched_cost = np.ceil(_UNMATCHED_COST_FACTOR * _COST_PER_PIXEL * max_distance) + 1

    def match(self, detected: Mask) -> _Indices:
        """Return the flat indices of the `detected` pixels that are matched with a true pixel.

        The matching has as many pairs as possible, and among those the least total distance.
        """
        pairs = self._pairs.subset(np.flatnonzero(detected.ravel()[self._pairs.detected]))
        matched = [_solve(batch, self._unmatched_cost) for batch in _independent_batches(pairs)]
        return np.concatenate([np.empty(0, np.intp), *matched])


def _pairs_within(max_distance: float, true: Mask, detected: Mask) -> CandidatePairs:
    """Return every pair of a true and a detected pixel that are at most `max_distance` apart."""
    radius = int(max_distance)
    dy, dx = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    in_disc = np.hypot(dy, dx) <= max_distance
    dy, dx = dy[in_disc], dx[in_disc]
    # A sparse matrix treats a cost of 0 as a missing edge, so every cost is raised by 1.
    offset_costs = 1 + np.rint(_COST_PER_PIXEL * np.hypot(dy, dx))

    # Padding keeps the disc around a pixel from wrapping into the next row.
    padded = np.pad(detected, radius)
    centres = np.flatnonzero(np.pad(true, radius))
    padded_offsets = dy * padded.shape[1] + dx
    true_pixel, offset = np.nonzero(padded.ravel()[centres[:, None] + padded_offsets])

    flat_offsets = dy * true.shape[1] + dx
    detected_pixel = np.flatnonzero(true)[true_pixel] + flat_offsets[offset]
    return CandidatePairs(true_pixel, detected_pixel, offset_costs[offset])


def _independent_batches(pairs: CandidatePairs) -> Iterator[CandidatePairs]:
    """Split `pairs` into batches of whole connected components, which therefore share no pixel."""
    if pairs.true.size == 0:
        return
    # True pixels are connected if they compete for a detected pixel. It is enough to join each of
    # them to one representative of the true pixels around that detected pixel.
    representative = np.empty(pairs.detected.max() + 1, np.intp)
    representative[pairs.detected] = pairs.true
    n_true = int(pairs.true[-1]) + 1
    component, n_components = graph_components(n_true, pairs.true, representative[pairs.detected])

    has_candidates = np.bincount(pairs.true) > 0
    component_sizes = np.bincount(component[has_candidates], minlength=n_components)
    batch_of_component = np.cumsum(component_sizes) // _TRUE_PIXELS_PER_BATCH
    batch_of_pair = batch_of_component[component[pairs.true]]
    for batch in np.flatnonzero(np.bincount(batch_of_pair)):
        yield pairs.subset(np.flatnonzero(batch_of_pair == batch))


def _solve(pairs: CandidatePairs, unmatched_cost: float) -> _Indices:
    """Return the flat indices of the detected pixels in the cheapest matching of `pairs`."""
    sparse = require("scipy.sparse", "eval", "The contour benchmark")
    csgraph = require("scipy.sparse.csgraph", "eval", "The contour benchmark")
    # The cost matrix has a row for each true pixel and a column for each detected pixel.
    detected_pixels, columns = np.unique(pairs.detected, return_inverse=True)
    row_ends = np.append(np.flatnonzero(np.diff(pairs.true)) + 1, pairs.true.size)
    rows = np.arange(row_ends.size)
    # The solver must match every row, so each gets an extra column that means "unmatched".
    costs = np.insert(pairs.cost, row_ends, unmatched_cost)
    columns = np.insert(columns, row_ends, detected_pixels.size + rows)
    row_starts = np.append(0, row_ends + rows + 1)
    matrix = sparse.csr_matrix((costs, columns, row_starts))

    _, chosen_columns = csgraph.min_weight_full_bipartite_matching(matrix)
    matched: _Indices = detected_pixels[chosen_columns[chosen_columns < detected_pixels.size]]
    return matched
