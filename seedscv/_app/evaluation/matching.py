"""One-to-one matching of found boundary pixels with true ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.components import graph_components
from seedscv._core.libraries.extras import require
from seedscv.metrics._arguments import Mask
from seedscv.metrics._counting import Indices

# Costs are whole hundredths of a pixel: rounding errors can keep scipy's solver from finishing.
_COST_PER_PIXEL = 100
# Leaving a pixel unmatched costs this many of the longest links, so the count comes first.
_UNMATCHED_LINKS = 100
# The solver's time is quadratic in its input, but each call has a fixed cost too.
_PIXELS_PER_CALL = 200


class Links(NamedTuple):
    """The pairs that may be matched, in order of true pixel."""

    true: Indices
    found: Indices
    """Flat positions in the image."""
    cost: NDArray[np.float64]

    def where(self, keep: Mask | Indices) -> "Links":
        """The links that `keep` selects."""
        return Links(self.true[keep], self.found[keep], self.cost[keep])


class Matcher:
    """Matches maps with one person's boundaries.

    Parameters
    ----------
    true : (H, W) array of bool
        The person's boundary pixels.
    possible : (H, W) array of bool
        Every pixel that any map to be matched may hold.
    reach : float
        The longest distance between matched pixels.
    """

    def __init__(self, true: Mask, possible: Mask, reach: float) -> None:
        self._links = _links_within(reach, true, possible)
        self._unmatched_cost = np.ceil(_UNMATCHED_LINKS * _COST_PER_PIXEL * reach) + 1

    def matched(self, found: Mask) -> Indices:
        """Return the flat positions of the `found` pixels that get a partner.

        As many as can be are matched, and among such matchings the shortest is taken.
        """
        links = self._links.where(np.flatnonzero(found.ravel()[self._links.found]))
        parts = [_solve(part, self._unmatched_cost) for part in _independent_parts(links)]
        return np.concatenate([np.empty(0, np.intp), *parts])


def _links_within(reach: float, true: Mask, possible: Mask) -> Links:
    margin = int(reach)
    dy, dx = np.mgrid[-margin : margin + 1, -margin : margin + 1]
    close = np.hypot(dy, dx) <= reach
    dy, dx = dy[close], dx[close]
    padded = np.pad(possible, margin)
    centres = np.flatnonzero(np.pad(true, margin))
    pixel, offset = np.nonzero(padded.ravel()[centres[:, None] + (dy * padded.shape[1] + dx)])
    found = np.flatnonzero(true)[pixel] + (dy * true.shape[1] + dx)[offset]
    # A sparse matrix reads a cost of 0 as no link, hence the 1.
    return Links(pixel, found, 1 + np.rint(_COST_PER_PIXEL * np.hypot(dy, dx))[offset])


def _independent_parts(links: Links) -> Iterator[Links]:
    """Split `links` into groups that share no pixel."""
    if links.true.size == 0:
        return
    # True pixels compete when they link to one found pixel; any one of them can stand for it.
    rival = np.empty(links.found.max() + 1, np.intp)
    rival[links.found] = links.true
    component, count = graph_components(int(links.true[-1]) + 1, links.true, rival[links.found])
    sizes = np.bincount(component[np.bincount(links.true) > 0], minlength=count)
    part = (np.cumsum(sizes) // _PIXELS_PER_CALL)[component][links.true]
    for number in np.flatnonzero(np.bincount(part)):
        yield links.where(np.flatnonzero(part == number))


def _solve(links: Links, unmatched_cost: float) -> Indices:
    sparse = require("scipy.sparse", "eval", "The contour benchmark")
    graphs = require("scipy.sparse.csgraph", "eval", "The contour benchmark")
    positions, columns = np.unique(links.found, return_inverse=True)
    ends = np.append(np.flatnonzero(np.diff(links.true)) + 1, links.true.size)
    rows = np.arange(ends.size)
    # The solver must match every row, so each gets a costly column of its own to fall back on.
    graph = sparse.csr_matrix(
        (
            np.insert(links.cost, ends, unmatched_cost),
            np.insert(columns, ends, positions.size + rows),
            np.append(0, ends + rows + 1),
        )
    )
    partners = graphs.min_weight_full_bipartite_matching(graph)[1]
    matched: Indices = positions[partners[partners < positions.size]]
    return matched
