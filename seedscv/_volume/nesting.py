"""The merges of a tree, which have no count in view: the last are across the clearest borders."""

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging.agglomeration import MergeSequence, agglomerate
from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS
from seedscv._merging.graph import RegionGraph
from seedscv._volume.board import Board
from seedscv._volume.energy import Weights
from seedscv._volume.grid import box_sides
from seedscv._volume.kernels.cells import PLACE
from seedscv._volume.merging import graph_of_board, with_given_edges

_DISTANCE, _EVENNESS = 0.04, 0.0003
"""The weights of two regions' squared distance and joint size. They matter on a plain ground."""
_CONTRAST, _AT_STAKE, _CONTACT = 1.6, 0.5, 1.25
"""Their powers. Higher ones of contrast and size keep faint tissues, and lose things that touch."""
_SCALE = 1.1
"""Brings the costs to those of an image's tree, from which the strengths of contours follow."""


def all_merges(board: Board, weights: Weights) -> MergeSequence:
    """The merges of a board of voxels down to its islands."""
    leaves = graph_of_board(board, board.tally(), weights.spacing)
    area = leaves.sizes.sum()

    def cost(graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        sides = box_sides(board.level.shape, weights.spacing, area / graph.count)
        means, shares = graph.regions[PLACE:] / graph.sizes, graph.sizes / area
        means[:3] *= weights.per_side(sides)[:, None]
        squares = (means[:, smaller] - means[:, larger]) ** 2
        contrast = with_given_edges(graph, np.sqrt(squares[3:].sum(axis=0)) / weights.pull)
        small, joint = shares[smaller], shares[smaller] + shares[larger]
        shape = _DISTANCE * squares[:3].sum(axis=0) + _EVENNESS * (joint * graph.count) ** 2
        at_stake = (small * (1 - small / joint)) ** _AT_STAKE
        contact = graph.borders[0] / np.cbrt(graph.sizes[smaller]) ** 2
        return np.asarray(_SCALE * (contrast**_CONTRAST + shape) * at_stake / contact**_CONTACT)

    return agglomerate(leaves, 1, cost, COMPILED_ROUND_FUNCTIONS)
