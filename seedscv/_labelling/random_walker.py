"""Grady's random walker: the probability that a walk from each superpixel ends at each class.

The user paints scribbles, called *strokes*, for each class. A *seed* is a superpixel that has
painted (*marked*) pixels of a class. For speed, the walk runs on *groups*, which are small clusters
of adjacent superpixels, and each superpixel gets the result of its group.

Seeds are soft: each marked pixel adds an edge from its group to an absorbing *terminal* node. Let L
be the Laplacian of the graph of groups, and B the (groups, terminals) weights of those edges,
called conductances. The probabilities X are found by sparse LU factorisation, from

    (L + diag(row sums of B) + leak × I) X = B.

The same solution also cross-validates the walk. Each class has up to three terminals, called
*folds*, which share out its strokes. The *flow* between two folds is their entry in Bᵀ X, the
electrical current between them. A class's *recall* is the share of its folds' flow that stays
within the class.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._core.components import graph_components
from seedscv._labelling.graph import load_scipy
from seedscv._labelling.superpixels import Superpixels

_SEED_CONDUCTANCE = 10.0
"""The conductance from a marked pixel to its terminal, where a pixel's length of flat border has 1.
Less lets a stroke that only grazes a group be overruled."""
_LEAK_CONDUCTANCE = 1e-10
"""Added to the diagonal, so that the system can be solved even if a connected component of the
graph (an island) has no seed. Such a component gets equal probabilities for all classes."""
_FOLDS_PER_CLASS = 3
"""More folds give a better cross-validation, and each costs one more right-hand side."""
_UNTESTED_RECALL = 0.7
"""The recall that is assumed for a class with a single stroke, which cannot be held out."""


class WalkResult(NamedTuple):
    """The outcome of the random walker."""

    probabilities: Floats
    """(classes, superpixels)"""
    recalls: Floats
    """For each class, how well the walk finds held-out strokes from the others. It is high if the
    class is one region, and low if it is scattered."""
    stroke_counts: Ints
    """The number of separate strokes of each class."""


def random_walk(superpixels: Superpixels, seed_counts: Ints) -> WalkResult:
    """Run the random walker, given the number of marked pixels as (superpixels, classes)."""
    groups = superpixels.groups
    class_count = seed_counts.shape[1]
    seeded, seed_classes = np.divmod(np.flatnonzero(seed_counts), class_count)
    stroke_numbers, stroke_counts = _number_strokes(superpixels, seed_counts, seeded, seed_classes)
    # A seed is one class in one superpixel. A class's strokes are dealt in turn to its folds, and
    # each fold in use is identified by ``class * _FOLDS_PER_CLASS + its number in the class``.
    folds, seed_folds = np.unique(
        seed_classes * _FOLDS_PER_CLASS + stroke_numbers % _FOLDS_PER_CLASS, return_inverse=True
    )
    # This (folds, classes) matrix is 1 where a fold belongs to a class, and so sums folds by class.
    fold_to_class = (folds[:, None] // _FOLDS_PER_CLASS == np.arange(class_count)).astype(float)
    terminal_conductances = np.zeros((int(groups.max()) + 1, folds.size), order="F")
    np.add.at(
        terminal_conductances,
        (groups[seeded], seed_folds),
        _SEED_CONDUCTANCE * seed_counts[seeded, seed_classes],
    )

    fold_probabilities = _solve(superpixels, terminal_conductances)
    probabilities = fold_probabilities @ fold_to_class
    # What leaked away, as on an island without seeds, is shared equally among the classes.
    probabilities += (1 - probabilities.sum(axis=1, keepdims=True)).clip(0) / class_count

    # If a fold were held out, it would take the classes of the folds that it exchanges flow with.
    flows = terminal_conductances.T @ fold_probabilities + _LEAK_CONDUCTANCE
    np.fill_diagonal(flows, 0)
    # A fold's recall is the share of its flow that it exchanges with folds of its own class.
    fold_recalls = ((flows @ fold_to_class) * fold_to_class).sum(axis=1) / flows.sum(axis=1)
    # A class's recall is the mean over its folds, weighted by their marked pixels.
    fold_sizes = fold_to_class * terminal_conductances.sum(axis=0)[:, None]
    recalls = fold_recalls @ fold_sizes / fold_sizes.sum(axis=0)
    return WalkResult(
        probabilities.T.astype(np.float32).take(groups, 1),
        np.where(stroke_counts > 1, recalls, _UNTESTED_RECALL),
        stroke_counts,
    )


def _solve(superpixels: Superpixels, terminal_conductances: Floats) -> Floats:
    """Return the (groups, terminals) probabilities that a walk ends at each terminal."""
    indices = np.arange(len(terminal_conductances) + 1, dtype=np.int32)
    diagonal = terminal_conductances.sum(axis=1) + _LEAK_CONDUCTANCE
    # A diagonal matrix, of each group's total conductance to the terminals and the leak.
    grounding = load_scipy("sparse").csc_array((diagonal, indices[:-1], indices))
    # The matrix is positive definite, so it needs no pivoting, which would make the factors denser.
    factors = load_scipy("sparse.linalg").splu(
        superpixels.group_laplacian + grounding,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        panel_size=4,
        options={"SymmetricMode": True},
    )
    return np.asarray(factors.solve(terminal_conductances).clip(0, 1))


def _number_strokes(
    superpixels: Superpixels, seed_counts: Ints, seeded: Ints, seed_classes: Ints
) -> tuple[Ints, Ints]:
    """Find the strokes, as the connected components of each class's seeded superpixels.

    Return the number of each seed's stroke within its class, and each class's count of strokes.
    """
    class_count = seed_counts.shape[1]
    is_seeded = np.zeros(superpixels.count, bool)
    is_seeded[seeded] = True
    borders = superpixels.borders
    between_seeds = np.flatnonzero(is_seeded.take(borders.first) & is_seeded.take(borders.second))
    first = borders.first.take(between_seeds)
    second = borders.second.take(between_seeds)
    # Two seeds are linked if their superpixels touch and they have the same class.
    links, link_classes = np.nonzero((seed_counts[first] > 0) & (seed_counts[second] > 0))

    # A key packs superpixel and class into one integer. The seeds are sorted by it.
    seed_keys = seeded * class_count + seed_classes
    first_seeds = seed_keys.searchsorted(first[links] * class_count + link_classes)
    second_seeds = seed_keys.searchsorted(second[links] * class_count + link_classes)
    components, component_count = graph_components(seed_keys.size, first_seeds, second_seeds)

    # Number the strokes in the order of their classes, and then from 0 within each class.
    stroke_keys, seed_strokes = np.unique(
        seed_classes * component_count + components, return_inverse=True
    )
    stroke_counts = np.bincount(stroke_keys // component_count)
    first_stroke_of_class = stroke_counts.cumsum() - stroke_counts
    return seed_strokes - first_stroke_of_class[seed_classes], stroke_counts
