"""Precompute the features and the graph of an image's superpixels, for interactive segmentation.

A `Labeller` classifies superpixels from a user's scribbles, with a random walker, a seeded
watershed and models of colour and texture. This module computes all that does not depend on the
scribbles, once for each image.

The superpixels are the leaves of a merge tree, which is a hierarchical segmentation. Each gets a
position and appearance features. Each edge of their region adjacency graph gets an *affinity*:

    conductance × exp(-2 × contour / mean contour - 1.5 × colour distance / mean colour distance)

The *conductance* is the border's length, corrected for the pixel spacing. The *contour* is its
strength in the tree's ultrametric contour map, which is high for borders that merge late.

The random walker runs on a coarser segmentation from the same tree, whose regions are called
*groups*. The watershed floods *reliefs*, which are height maps that are high on thin dark or bright
lines. An *island* is a connected component of the mask, and to *bridge* a narrow gap in the mask is
to add an edge between the superpixels on its two sides.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints, Labels
from seedscv._core.choices import Color
from seedscv._core.components import graph_components
from seedscv._core.workspace import Workspace
from seedscv._labelling.borders import Borders, find_borders, with_bridges
from seedscv._labelling.features import (
    MAX_COLOUR_BANDS,
    Features,
    superpixel_features,
    texture_means,
)
from seedscv._labelling.graph import (
    DiffusionGraph,
    SparseMatrix,
    diffuse,
    graph_laplacian,
    pair_distances,
    superpixel_means,
)
from seedscv._labelling.watershed import Relief, wall_reliefs
from seedscv._prepare import calibrate, take_sample
from seedscv._regions.statistics import region_stats
from seedscv._segment.tree import MergeTree

_SUPERPIXELS_PER_GROUP = 5
"""The mean size of a group. The random walker is faster on groups, and at this size as accurate."""
_GROUP_COUNT_LIMITS = {2: (1000, 10_000), 3: (1000, 3000)}
"""The fewest and the most groups, by number of dimensions. In a volume, the time to solve the walk
grows as the square of the count."""
_CONTOUR_DECAY = 2.0
"""A border of mean contour strength lowers the affinity by e to this power. More follows edges more
strictly, also those of noise and texture."""
_COLOUR_DECAY = 1.5
"""A mean difference in colour lowers the affinity by e to this power."""
_MIN_AFFINITY = 1e-6
"""The share of its conductance that the strongest border keeps, so that the walk can be solved."""
_MAX_BRIDGED_ISLANDS = 1000
"""The gaps of a mask with more islands are not bridged. Each island adds a group, and joining so
many would make the walk slow to solve."""
_BACKGROUND_STEPS = 10
"""The steps of diffusion that give the lightness around a superpixel. More reach farther."""

# The weight of a superpixel itself in each kind of averaging, relative to all of its neighbours.
# More keeps the average more local.
_SELF_WEIGHT_IN_CONTEXT = 0.35
_SELF_WEIGHT_IN_SIMILAR_CONTEXT = 0.05
_SELF_WEIGHT_IN_NEIGHBOUR_MEAN = 1e-9
_SELF_WEIGHT_IN_EDGE_AWARE_MEAN = 0.02


@dataclass(frozen=True)
class Superpixels:
    """The superpixels of one image or volume, with their features and their graph."""

    labels: Labels
    """The label map, numbered from 0, with -1 outside the mask."""
    spacing: Floats
    """The size of a pixel along each axis, relative to the smallest."""
    positions: Floats
    """The centroid of each superpixel, in units of the image's mean side."""
    features: Features
    borders: Borders
    reliefs: list[Relief]
    """The reliefs that the watershed floods."""
    groups: Ints
    """The group of each superpixel."""
    group_laplacian: SparseMatrix
    """The Laplacian of the graph of groups, weighted by affinity."""
    neighbour_mean: SparseMatrix
    """The matrix that averages the neighbours of each superpixel."""
    edge_aware_mean: SparseMatrix
    """The matrix that averages the neighbours by affinity, and so hardly across edges."""

    @property
    def count(self) -> int:
        """The number of superpixels."""
        return len(self.positions)

    @classmethod
    def from_tree(
        cls, tree: MergeTree, values: NDArray[Any], spacing: Floats, color: Color
    ) -> "Superpixels":
        """Measure (..., C) values under the leaves of their tree, whose labels start at 0."""
        count = tree.n_segments
        labels = tree.labels(count)
        stats = region_stats(labels)
        sizes = stats["area"]
        centroids = [stats[f"centroid_{axis}"] for axis in ("slice", "row", "col")[-labels.ndim :]]
        # The side of a square or a cube with the physical size of the labelled area.
        image_side = (sizes.sum() * spacing.prod()) ** (1 / labels.ndim)
        positions = (np.column_stack(centroids) * spacing / image_side).astype(np.float32)

        # The second bound is for thick slices, in which a supervoxel is only one slice deep.
        superpixel_side = min(image_side / count ** (1 / labels.ndim), sizes.mean() ** 0.5)
        sides_in_pixels = np.clip(np.rint(superpixel_side / spacing), 1, labels.shape).astype(int)
        mask = None if sizes.sum() == labels.size else labels >= 0
        calibration = calibrate(take_sample(values, mask, tuple(sides_in_pixels.tolist())), color)
        colours = calibration.colours(values, Workspace())
        mean_colours = superpixel_means(labels, colours, count)

        borders = find_borders(labels, tree.contours(), spacing)
        _, island_count = graph_components(count, borders.first, borders.second)
        if mask is not None and island_count <= _MAX_BRIDGED_ISLANDS:
            borders = with_bridges(borders, labels, spacing)
        first, second, conductances, contours = borders
        # A border's affinity is its conductance times exp(-barrier), as in anisotropic diffusion.
        # The barrier grows with the contour's strength and with the difference in colour.
        colour_distances = pair_distances(mean_colours * calibration.weights, first, second)
        colour_barriers = _COLOUR_DECAY * _relative_to_mean(colour_distances)
        barriers = _CONTOUR_DECAY * _relative_to_mean(contours) + colour_barriers
        affinities = conductances * (np.exp(-barriers) + _MIN_AFFINITY)

        graph = DiffusionGraph(count, first, second)
        has_many_bands = values.shape[-1] > MAX_COLOUR_BANDS
        textures = texture_means(colours[..., 0], labels, count, spacing, superpixel_side)
        context_mean = graph.averaging_matrix(conductances, _SELF_WEIGHT_IN_CONTEXT)
        features = superpixel_features(
            mean_colours.astype(np.float32),
            textures,
            superpixel_means(labels, values, count) if has_many_bands else None,
            context_mean,
            graph.averaging_matrix(
                conductances * np.exp(-colour_barriers), _SELF_WEIGHT_IN_SIMILAR_CONTEXT
            ),
        )
        lightness = mean_colours[:, 0].astype(np.float32)
        background = diffuse(context_mean, lightness[None], _BACKGROUND_STEPS)[0]
        groups = _group_superpixels(tree, labels, island_count)
        group_count = int(groups.max()) + 1
        return cls(
            labels=labels,
            spacing=spacing,
            positions=positions,
            features=features,
            borders=borders,
            reliefs=wall_reliefs(lightness, background, textures.ridge_curvatures, borders),
            groups=groups,
            group_laplacian=graph_laplacian(group_count, groups[first], groups[second], affinities),
            neighbour_mean=graph.averaging_matrix(conductances, _SELF_WEIGHT_IN_NEIGHBOUR_MEAN),
            edge_aware_mean=graph.averaging_matrix(affinities, _SELF_WEIGHT_IN_EDGE_AWARE_MEAN),
        )


def _group_superpixels(tree: MergeTree, labels: Labels, island_count: int) -> Ints:
    """Cut the tree at a lower count, and return the region of that cut for each superpixel."""
    count = tree.n_segments
    fewest, most = _GROUP_COUNT_LIMITS[labels.ndim]
    # No group spans two islands of the mask, so the islands get further groups.
    group_count = min(max(count // _SUPERPIXELS_PER_GROUP, fewest), most) + 2 * island_count
    groups = np.empty(count + 1, np.intp)  # The label -1 writes to the last entry.
    groups[labels] = tree.labels(min(group_count, count))
    return groups[:-1]


def _relative_to_mean(values: Floats) -> Floats:
    return values / values.mean() if values.any() else values
