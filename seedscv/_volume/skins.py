"""Supervoxels that are only a blurred border.

Its voxels are like neither side, so where the sides are plain it draws labels to itself.
"""

import itertools

import numpy as np

from seedscv._core.arrays import Bools, Floats
from seedscv._merging.graph import Graph
from seedscv._merging.resizing import Resizer
from seedscv._prepare.scanning import slabs
from seedscv._volume.board import Board
from seedscv._volume.energy import Weights
from seedscv._volume.merging import graph_of_values

_THINNEST_SIDE = 3
"""Supervoxels with shorter sides than this are thin by nature."""
_BOTH_SIDES = 0.75
"""The share of its surface along which a thin thing stands out. A skin has about a half."""
_SMALLEST_PART = 8


def shed_skins(board: Board, weights: Weights, sides: Floats, tolerated: float) -> bool:
    """Give the skins' labels to parts of the largest supervoxels, if they are over this share."""
    if sides.min() < _THINNEST_SIDE:
        return False
    is_skin, tolerated = ~board.solid(), tolerated * board.count
    if is_skin.sum() <= tolerated:
        return False
    graph = graph_of_values(board, weights.spacing)
    is_skin &= ~_stands_out(graph, weights.pull)
    if is_skin.sum() <= tolerated:
        return False
    _sharpen(board, np.append(False, is_skin))
    return Resizer(board.labels, 1, _SMALLEST_PART, weights.spacing).replace(graph, is_skin)


def _sharpen(board: Board, is_skin: Bools) -> None:
    """Give each voxel of a skin the value of the nearer side, or it would start the next skin."""
    shape, changes = board.level.shape, []
    for rows in slabs(board.labels):
        places = np.array(np.nonzero(is_skin[board.labels[rows]]))
        places[0] += rows.start
        own = low = high = board.values[:, *places]
        for axis, step in itertools.product(range(3), (-1, 1)):
            beside = places.copy()
            beside[axis] = (beside[axis] + step).clip(0, shape[axis] - 1)
            seen = np.where(board.labels[*beside] > 0, board.values[:, *beside], own)
            low, high = np.minimum(low, seen), np.maximum(high, seen)
        changes.append((rows, np.where(own - low < high - own, low, high)))
    for rows, values in changes:
        board.values[:, rows][:, is_skin[board.labels[rows]]] = values


def _stands_out(graph: Graph, margin: float) -> Bools:
    """Whether each is brighter or darker than both its sides, as vessels and membranes are."""
    one, other = np.append(graph.first, graph.second), np.append(graph.second, graph.first)
    areas, stands_out = np.tile(graph.borders[0], 2), np.zeros(graph.count, bool)
    needed = _BOTH_SIDES * np.bincount(one, areas, graph.count)
    for means in graph.regions[1:] / graph.sizes:
        for sign in 1, -1:
            exceeds = sign * (means[one] - means[other]) > margin
            stands_out |= np.bincount(one, areas * exceeds, graph.count) >= needed
    return stands_out
