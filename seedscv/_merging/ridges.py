"""Cutting fine superpixels along the ridges of a given map of edges.

A merge can only remove boundaries, so those that the map shows must be there before it.
"""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Labels
from seedscv._core.components import connected_components

_RIDGE = 48
"""Edges from this strength part superpixels. Weaker ones would shatter them."""
_FLANK = 5
"""Further up a slope than this, pixels keep the boundaries that they had as well."""
_MOST_COVERED = 0.3
"""Of a map that is strong nearly everywhere, only this share counts as ridges."""


def ridge_level(edges: Bytes, least: int = _RIDGE, covered: float = _MOST_COVERED) -> float:
    """The strength above which a map, of an image or a volume, has its ridges."""
    return max(float(np.quantile(edges[..., ::3, ::3], 1 - covered)), least)


def cut_along_ridges(labels: Labels, edges: Bytes) -> tuple[Labels, int]:
    """Connected labels from 0, and their count. Each pixel of a ridge goes with those downhill."""
    is_ridge = (edges > ridge_level(edges)) & (labels >= 0)
    pieces, count = connected_components(np.where(is_ridge, OUTSIDE, labels))
    heights = np.pad(np.where(labels < 0, np.uint8(255), edges), 1, constant_values=255)
    (rows, columns), width = np.nonzero(is_ridge), labels.shape[1]
    places = rows * width + columns
    lowest, downhill = edges[rows, columns], np.arange(labels.size, dtype=np.int32)
    for down, across in (-1, 0), (0, -1), (0, 1), (1, 0):
        beside = heights[rows + 1 + down, columns + 1 + across]
        is_lower = beside < lowest
        downhill[places[is_lower]] = places[is_lower] + down * width + across
        lowest = np.minimum(lowest, beside)
    ends = downhill[places]
    while not np.array_equal(further := downhill[ends], ends):
        downhill[places] = ends = further
    # A hollow or a flat top on a ridge has nothing downhill, and is a piece of its own.
    found = pieces.ravel().astype(np.int64)
    foot = np.where(found[ends] < 0, count + labels.ravel()[ends], found[ends])
    is_far = abs(ends // width - rows) + abs(ends % width - columns) > _FLANK
    found[places] = foot + is_far * (foot.max(initial=count) + count) * (1 + labels[rows, columns])
    return connected_components(found.reshape(labels.shape))
