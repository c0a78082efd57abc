"""Nearness: where a random walk from each superpixel first meets a stroke."""

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._core.components import graph_components
from seedscv._labelling.sparse import scipy
from seedscv._labelling.superpixels import Superpixels

_PULL = 10.0
"""What a marked pixel weighs, against 1 for a pixel's length of flat border."""
_ADRIFT = 1e-10
"""A pull towards all classes alike, which decides only on an island without strokes."""
_FOLDS = 3
"""A class's strokes are left out in so many parts, each of which costs one more solution."""
_UNTESTED = 0.7
"""What is supposed of a class with a single stroke."""


def walk(superpixels: Superpixels, ink: Ints) -> tuple[Floats, Floats, Ints]:
    """The chance of each class, (classes, superpixels), and two figures for each class.

    The first is how well its strokes would be found from the others: high if the class is all in
    one place, and low if it is scattered. The second is the number of its strokes.
    """
    groups, classes = superpixels.groups, ink.shape[1]
    count, (marked, kinds) = int(groups.max()) + 1, np.divmod(np.flatnonzero(ink), classes)
    ranks, strokes = _strokes(superpixels, ink, marked, kinds)
    folds, fold_of = np.unique(kinds * _FOLDS + ranks % _FOLDS, return_inverse=True)
    pulls = np.zeros((count, folds.size), order="F")
    np.add.at(pulls, (groups[marked], fold_of), _PULL * ink[marked, kinds])
    class_of = (folds[:, None] // _FOLDS == np.arange(classes)).astype(float)

    own = np.arange(count + 1, dtype=np.int32)
    held = scipy("sparse").csc_array((pulls.sum(axis=1) + _ADRIFT, own[:-1], own))
    # The matrix is positive definite, so it needs no pivoting, which would fill it in.
    factors = scipy("sparse.linalg").splu(
        superpixels.laplacian + held,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        panel_size=4,
        options={"SymmetricMode": True},
    )
    reached = factors.solve(pulls).clip(0, 1)
    chances = reached @ class_of
    chances += (1 - chances.sum(axis=1, keepdims=True)).clip(0) / classes

    # Without its pull, a fold would take on the classes of those that it exchanges walkers with.
    flows = pulls.T @ reached + _ADRIFT
    np.fill_diagonal(flows, 0)
    kept = ((flows @ class_of) * class_of).sum(axis=1) / flows.sum(axis=1)
    shares = class_of * pulls.sum(axis=0)[:, None]
    found = np.where(strokes > 1, kept @ shares / shares.sum(axis=0), _UNTESTED)
    return chances.T.astype(np.float32).take(groups, 1), found, strokes


def _strokes(superpixels: Superpixels, ink: Ints, marked: Ints, kinds: Ints) -> tuple[Ints, Ints]:
    """For each mark, its stroke's number within its class; and how many each class has."""
    classes, is_marked = ink.shape[1], np.zeros(len(ink), bool)
    is_marked[marked] = True
    first, second = superpixels.pairs
    both = np.flatnonzero(is_marked.take(first) & is_marked.take(second))
    first, second = first.take(both), second.take(both)
    pair, kind = np.nonzero((ink[first] > 0) & (ink[second] > 0))
    keys = marked * classes + kinds
    ends = (keys.searchsorted(end[pair] * classes + kind) for end in (first, second))
    stroke_of, count = graph_components(keys.size, *ends)
    ranked, rank_of = np.unique(kinds * count + stroke_of, return_inverse=True)
    strokes = np.bincount(ranked // count)
    return rank_of - (strokes.cumsum() - strokes)[kinds], strokes
