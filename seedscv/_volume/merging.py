"""Merging a board's supervoxels down to the count: their graph, and what a merge costs."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints
from seedscv._merging.agglomeration import Cost, agglomerate
from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS
from seedscv._merging.costs import undersized_first
from seedscv._merging.graph import RegionGraph
from seedscv._volume.board import Board
from seedscv._volume.energy import Weights
from seedscv._volume.grid import triple
from seedscv._volume.kernels.cells import PLACE, VALUES

_LARGEST_FACE = 64
"""Areas are whole numbers, in which a cell's largest face has this much."""
_MOST_CONTRAST = 20
"""Contrast levels off here, or the blur between skin and air would take the soft tissues' share."""
_DISTANCE = 0.25
"""The weight of the squared distance between two centres: round against true to contrast."""
_EVENNESS = 0.05
"""The weight of the squared joint size: even sizes against more supervoxels where detail is."""
_LARGEST = 4
"""Past this many mean sizes the cost soars, or an empty ground would become one supervoxel."""
_TRUST, _BESIDE_EDGES = 40, 0.25
"""The contrast that the strongest edge of a given map counts for, and the values' weight then."""


def with_given_edges(graph: RegionGraph, contrast: Floats) -> Floats:
    """The contrast of each pair, where a map of edges has the larger say if there is one."""
    if len(graph.borders) == 1:
        return contrast
    given = _TRUST * (graph.borders[1] / graph.borders[0] / 255) ** 2
    return np.asarray(_BESIDE_EDGES * np.minimum(contrast, _MOST_CONTRAST) + given, np.float32)


def _cost(
    pull: float, per_side: Floats, mean_size: float, graph: RegionGraph, smaller: Ints, larger: Ints
) -> Floats:
    """How unlike two regions are, times the surface that is at stake, over how well they touch."""
    means = graph.regions[PLACE:] / graph.sizes
    means[:3] *= per_side[:, None]
    squares = [(row.take(smaller) - row.take(larger)) ** 2 for row in means.astype(np.float32)]
    distance, contrast = sum(squares[:3]), np.sqrt(sum(squares[3:])) / pull
    contrast /= 1 + contrast / _MOST_CONTRAST
    contrast = with_given_edges(graph, contrast)
    sizes = (graph.sizes / mean_size).astype(np.float32)
    small, joint = sizes.take(smaller), sizes.take(smaller) + sizes.take(larger)
    unlike = contrast + _DISTANCE * distance + _EVENNESS * joint**2
    at_stake = np.cbrt(small * (1 - small / joint)) ** 2
    contact = graph.borders[0].astype(np.float32) / np.cbrt(small) ** 2
    oversize = np.square(np.square(np.square(joint / _LARGEST)))
    return np.asarray(unlike * at_stake / contact * (1 + oversize))


def graph_of_board(board: Board, sums: Ints, spacing: Floats) -> RegionGraph:
    """The graph of the supervoxels, with these sums over each."""
    cell = board.level.block * spacing
    one, other, *along = board.borders(triple(np.ceil(_LARGEST_FACE * cell.min() / cell)))
    regions = np.ascontiguousarray(sums[1:].T, float)
    # Grouping puts the stretches in order, and joins those that several threads found.
    stretches = RegionGraph(regions, one - 1, other - 1, np.array(along, float))
    return COMPILED_ROUND_FUNCTIONS.grouped(stretches, np.arange(board.count), board.count)


def graph_of_values(board: Board, spacing: Floats) -> RegionGraph:
    """The graph of the supervoxels' sizes and of the sums of their channels."""
    return graph_of_board(board, np.delete(board.tally(), slice(PLACE, VALUES), axis=1), spacing)


def merged_names(
    board: Board, sums: Ints, count: int, least: int, weights: Weights, sides: Floats
) -> NDArray[np.int32]:
    """For each label, and for 0, its label from 1 to `count` after the merge."""
    per_side = weights.per_side(sides) * board.level.block
    graph = graph_of_board(board, sums, weights.spacing)
    cost: Cost = partial(_cost, weights.pull, per_side, graph.sizes.sum() / count)
    cost = undersized_first(cost, least / board.level.block.prod(), count)
    return np.append(
        0, agglomerate(graph, count, cost, COMPILED_ROUND_FUNCTIONS).owners(count) + 1
    ).astype(np.int32)
