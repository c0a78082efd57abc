"""A seeded watershed on the graph of superpixels, for objects that are enclosed by thin walls.

Cells in a tissue look alike, and only a dark or a bright membrane, a *wall*, separates them. The
*relief* gives each superpixel a height that is large on walls. It adds the local contrast in
brightness to a ridge measure, which is an eigenvalue of the Hessian.

The *seeds* are the superpixels that the user has painted (*marked*) with a class. Flooding the
relief from them is the same as finding a minimum spanning forest that is rooted at the seeds (a
watershed cut). This is done once for dark walls and once for bright walls. The result that is kept
is the one whose boundaries between classes rise higher above the seeds, on average.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._labelling.borders import Borders
from seedscv._labelling.graph import SparseMatrix, load_scipy

_RIDGE_WEIGHT = 0.7
"""The weight of the curvature relative to brightness. More follows faint walls, and noise too."""
_BACKGROUND_SHARE = 0.5
"""This share of the surrounding brightness is subtracted, so that a dark cell is not all wall."""
_LOWER_END_WEIGHT = 0.01
"""A border is as high as its higher superpixel. The lower one has this weight, to break ties."""
_ROOT_WEIGHT = 0.5
"""The weight of the edge from a seed to the common root. All other edges weigh 1 or more."""


class Relief(NamedTuple):
    """The heights for one kind of wall, and the minimum spanning tree that floods follow."""

    heights: Floats
    """The height of each superpixel, in standard deviations."""
    first: Ints
    second: Ints
    weights: Floats
    """The two ends and the weight of each edge of the tree."""


class WatershedResult(NamedTuple):
    """The outcome of flooding a relief."""

    basins: Floats
    """(classes, superpixels). It is 1 where a class's flood arrives first, and else 0."""
    heights: Floats
    """The height of each superpixel in the relief that was flooded."""
    wall_heights: Floats
    """For each class, the mean height of its outline above its seeds."""
    seed_heights: Floats
    """For each class, the mean height of its seeds."""


def wall_reliefs(
    brightness: Floats, background: Floats, curvatures: Floats, borders: Borders
) -> list[Relief]:
    """Return the reliefs for dark and for bright walls.

    `curvatures` has the larger and the smaller eigenvalue of the Hessian, as (superpixels, 2).
    """
    contrast = _standardised(brightness - _BACKGROUND_SHARE * background)
    # The curvature across a dark line is strongly positive, and across a bright line negative.
    larger, smaller = curvatures.T
    dark = -contrast + _RIDGE_WEIGHT * _standardised(larger)
    bright = contrast - _RIDGE_WEIGHT * _standardised(smaller)
    return [_relief(_standardised(heights), borders) for heights in (dark, bright)]


def _standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / (values.std() + 1e-3), np.float32)


def _relief(heights: Floats, borders: Borders) -> Relief:
    ends = heights[borders.first].astype(float), heights[borders.second].astype(float)
    weights = np.maximum(*ends) + _LOWER_END_WEIGHT * np.minimum(*ends)
    # Shift the weights to 1 or more, above `_ROOT_WEIGHT`. scipy takes a weight of 0 for no edge.
    weights += 1 - weights.min(initial=0)
    tree = _spanning_forest(heights.size, borders.first, borders.second, weights).tocoo()
    return Relief(heights, tree.row, tree.col, tree.data)


def _spanning_forest(count: int, first: Ints, second: Ints, weights: Floats) -> SparseMatrix:
    ends = first.astype(np.int32), second.astype(np.int32)
    graph = load_scipy("sparse").csr_array((weights, ends), shape=(count, count))
    return load_scipy("sparse.csgraph").minimum_spanning_tree(graph, overwrite=True)


def flood(reliefs: list[Relief], borders: Borders, seed_counts: Ints) -> WatershedResult:
    """Run the watershed, given the number of marked pixels as (superpixels, classes)."""
    # The superpixels that have any marked pixel.
    seeded = np.unique(np.flatnonzero(seed_counts) // seed_counts.shape[1])
    results = [_flood(relief, borders, seeded, seed_counts[seeded]) for relief in reliefs]
    return max(results, key=lambda result: result.wall_heights.mean())


def _flood(relief: Relief, borders: Borders, seeded: Ints, counts: Ints) -> WatershedResult:
    heights = relief.heights
    class_count = counts.shape[1]
    # An extra node, the root, is joined to every seed by the lightest edges. Removing it from the
    # spanning tree leaves one tree for each seed, which is that seed's basin.
    root = heights.size
    forest = _spanning_forest(
        root + 1,
        np.concatenate([relief.first, np.full(seeded.size, root)]),
        np.concatenate([relief.second, seeded]),
        np.concatenate([relief.weights, np.full(seeded.size, _ROOT_WEIGHT)]),
    )
    tree_count, trees = load_scipy("sparse.csgraph").connected_components(
        forest[:root, :root], directed=False
    )
    class_of_tree = np.full(tree_count, class_count)  # A tree without seeds gets no class.
    class_of_tree[trees[seeded]] = counts.argmax(axis=1)
    classes = class_of_tree[trees]

    # Measure how far the borders between basins rise above the seeds. Each counts for both sides.
    outline = np.flatnonzero(classes.take(borders.first) != classes.take(borders.second))
    first, second = borders.first[outline], borders.second[outline]
    sides = classes[np.concatenate([first, second])]
    outline_heights = np.tile(np.maximum(heights[first], heights[second]), 2)
    seed_heights = heights[seeded] @ counts / counts.sum(axis=0)
    rises = np.bincount(sides, outline_heights - seed_heights[sides], class_count)
    wall_heights = rises / np.maximum(np.bincount(sides, minlength=class_count), 1)
    basins = (classes == np.arange(class_count)[:, None]).astype(np.float32)
    return WatershedResult(basins, heights, wall_heights, seed_heights)
