"""Supervoxels that are only a blurred border.

Its voxels are like neither side, so where the sides are plain it draws labels to itself.
"""

from typing import Any, NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats
from seedscv._core.borders import neighbours_along
from seedscv._merging.graph import RegionGraph
from seedscv._merging.min_size import SizeEnforcer
from seedscv._volume.board import Board
from seedscv._volume.energy import Weights
from seedscv._volume.merging import graph_of_values

_THINNEST_SIDE = 3
"""Supervoxels with shorter sides than this are thin by nature."""
_BOTH_SIDES = 0.75
"""The share of its surface along which a thin thing stands out. A skin has about a half."""
_CLEAR_STEP = 5
"""A border is sharpened where it rises by so many times the pull. Less may be noise."""
_SMALLEST_PART = 8
_SLAB = 32
"""The planes that a thread takes at the least. Thinner slabs need more memory."""


class Skins(NamedTuple):
    """Which of a graph's supervoxels are skins."""

    graph: RegionGraph
    is_skin: Bools

    def shed(self, board: Board, weights: Weights) -> bool:
        """Give their labels to parts of the largest supervoxels, if those have the room."""
        sharpen(board, weights, np.append(False, self.is_skin))  # or they would start the next
        return SizeEnforcer(board.labels, 1, _SMALLEST_PART, weights.spacing).replace(*self)


def find_skins(board: Board, weights: Weights, sides: Floats, tolerated: float) -> Skins | None:
    """The skins, if they are over this share of the supervoxels."""
    if sides.min() < _THINNEST_SIDE or (is_thin := ~board.solid()).mean() <= tolerated:
        return None
    graph = graph_of_values(board, weights.spacing)
    is_skin = is_thin & ~_stands_out(graph, weights.pull)
    return Skins(graph, is_skin) if is_skin.mean() > tolerated else None


def sharpen(board: Board, weights: Weights, is_chosen: Bools | None = None) -> None:
    """Give voxels on a clear border the nearer side's value: all, or those of some labels."""
    values, inside, last = board.values, board.inside, len(board.labels) - 1
    tops = range(0, last + 1, _SLAB)
    # The planes beside each slab, as they are before any thread changes them.
    above, below = (values.take(np.add(tops, step), 1, mode="clip") for step in (-1, _SLAB))

    def sharpen_plane(z: int, before: Bytes, after: Bytes) -> Bytes:
        own = values[:, z].copy()
        low, high = own.copy(), own.copy()
        sides: list[Any] = [((), before, max(z - 1, 0)), ((), after, min(z + 1, last))]
        for here, there in map(neighbours_along, (0, 1)):
            sides += [(here, own[:, *there], (z, *there)), (there, own[:, *here], (z, *here))]
        for part, beside, place in sides:
            counts = True if inside is None else inside[place]
            np.minimum(low[:, *part], beside, out=low[:, *part], where=counts)
            np.maximum(high[:, *part], beside, out=high[:, *part], where=counts)
        is_border = high - low > np.uint8(min(_CLEAR_STEP * weights.pull, 255))
        if is_chosen is not None:
            is_border &= is_chosen[board.labels[z]]
        nearer = low + (high - low) * (high - own <= own - low)
        values[:, z] += (nearer - own) * is_border  # which wraps around, and back
        return own

    def sharpen_slabs(first: int, end: int) -> None:
        before, bottom = above[:, first], min(end * _SLAB - 1, last)
        for z in range(tops[first], bottom + 1):
            before = sharpen_plane(z, before, values[:, z + 1] if z < bottom else below[:, end - 1])

    board.workspace.in_bands(sharpen_slabs, len(tops))


def _stands_out(graph: RegionGraph, margin: float) -> Bools:
    """Whether each is brighter or darker than both its sides, as vessels and membranes are."""
    one, other = graph.both_ways()
    areas, stands_out = np.tile(graph.borders[0], 2), np.zeros(graph.count, bool)
    needed = _BOTH_SIDES * np.bincount(one, areas, graph.count)
    for means in graph.regions[1:] / graph.sizes:
        for sign in 1, -1:
            exceeds = sign * (means[one] - means[other]) > margin
            stands_out |= np.bincount(one, areas * exceeds, graph.count) >= needed
    return stands_out
