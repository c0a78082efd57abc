"""Merges supervoxels down to a count, by greedy agglomeration on a region adjacency graph.

This module builds the graph of a partition and defines the cost of a merge. Unlike the cost for
images, it has no trained network. It is a variant of Ward's criterion:

    cost = (contrast + a * distance**2 + b * size**2) * ward**(2/3) / contact * (1 + (size / m)**8)

- `contrast` is the difference between the two regions' mean values, divided by
  `EnergyWeights.spatial_weight`. That is a number of grey levels that grows with the noise.
- `distance` is the distance between their centroids, in widths of a supervoxel.
- `size` is n1 + n2, where n1 and n2 are their volumes relative to the final mean volume.
- `ward` is n1 * n2 / (n1 + n2).
- `contact` is the area of their border, divided by the smaller one's volume to the power 2/3.

The weights a and b and the soft size limit m are constants below. The partition labels *cells*,
which are voxels or blocks of voxels, and its *level* gives the size of those cells.
"""

from functools import partial

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging.agglomeration import CostFunction, agglomerate
from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS
from seedscv._merging.costs import prioritise_undersized
from seedscv._merging.graph import RegionGraph
from seedscv._volume.energy import EnergyWeights
from seedscv._volume.grid import triple
from seedscv._volume.kernels.cells import FIRST_COORDINATE, VALUES
from seedscv._volume.partition import VolumePartition

_LARGEST_FACE_AREA = 64
"""Border areas are integers, in units in which the largest face of a block has this area."""
_MAX_CONTRAST = 20
"""The contrast between two regions saturates at this value.

Otherwise the blurred boundary between a body and the air would use up the supervoxels that the soft
tissues need.
"""
_DISTANCE_WEIGHT = 0.25
"""The weight of the squared centroid distance. Higher gives rounder regions, less true to edges."""
_SIZE_WEIGHT = 0.05
"""The weight of the squared merged size. Higher evens the sizes, leaving fewer where detail is."""
_SOFT_MAX_SIZE = 4
"""Above this many mean sizes the cost rises steeply, so empty background is not one supervoxel."""
_MAX_EDGE_CONTRAST = 40
"""The contrast that is added to a border along which the edge map has its full strength. Higher
keeps more of the map's boundaries, including its false ones."""
_VALUE_WEIGHT_WITH_EDGES = 0.25
"""The weight of the volume's own contrast when there is an edge map. Lower trusts the map more."""


def add_edge_contrast(graph: RegionGraph, contrast: Floats) -> Floats:
    """Combine each pair's contrast with the mean strength of the edge map, if there is one."""
    has_edge_map = len(graph.border_sums) > 1
    if not has_edge_map:
        return contrast
    areas, strength_sums = graph.border_sums
    mean_strength = strength_sums / areas / 255  # From 0 to 1.
    edge_contrast = _MAX_EDGE_CONTRAST * mean_strength**2
    value_contrast = _VALUE_WEIGHT_WITH_EDGES * np.minimum(contrast, _MAX_CONTRAST)
    return np.asarray(value_contrast + edge_contrast, np.float32)


def _merge_cost(
    spatial_weight: float,
    distance_scale: Floats,
    mean_size: float,
    graph: RegionGraph,
    smaller: Ints,
    larger: Ints,
) -> Floats:
    """Return the cost of merging each pair of adjacent regions.

    Two regions are cheap to merge if they are similar and small, and share a large border.
    """
    # The rows of `means` are the centroid's z, y and x, and then the channels.
    means = graph.region_sums[FIRST_COORDINATE:] / graph.sizes
    centroid_rows = slice(VALUES - FIRST_COORDINATE)
    channel_rows = slice(centroid_rows.stop, None)
    means[centroid_rows] *= distance_scale[:, None]  # Measure them in supervoxel widths.
    squares = [(row.take(smaller) - row.take(larger)) ** 2 for row in means.astype(np.float32)]
    squared_distance = sum(squares[centroid_rows])
    contrast = np.sqrt(sum(squares[channel_rows])) / spatial_weight
    contrast /= 1 + contrast / _MAX_CONTRAST  # This saturates smoothly at _MAX_CONTRAST.
    contrast = add_edge_contrast(graph, contrast)

    sizes = (graph.sizes / mean_size).astype(np.float32)
    smaller_size = sizes.take(smaller)
    merged_size = smaller_size + sizes.take(larger)
    dissimilarity = contrast + _DISTANCE_WEIGHT * squared_distance + _SIZE_WEIGHT * merged_size**2
    # Ward's factor is n₁n₂ / (n₁ + n₂), which equals n₁ (1 - n₁ / (n₁ + n₂)).
    ward_factor = smaller_size * (1 - smaller_size / merged_size)
    ward_area = np.cbrt(ward_factor) ** 2  # The power 2/3 turns a volume into a surface area.
    # Dividing by the smaller region's surface measures how much of it touches the larger one.
    border_area = graph.border_sizes.astype(np.float32)
    relative_contact = border_area / np.cbrt(smaller_size) ** 2
    oversize = np.square(np.square(np.square(merged_size / _SOFT_MAX_SIZE)))  # The 8th power.
    return np.asarray(dissimilarity * ward_area / relative_contact * (1 + oversize))


def build_graph(partition: VolumePartition, sums: Ints, spacing: Floats) -> RegionGraph:
    """Return the region adjacency graph of a partition. Region i is the label i + 1.

    `sums` has a row for each label from 0, with its size in the first column.
    """
    cell_lengths = partition.level.cell_sides * spacing
    # A face's area is the cell's volume over its length across that face, so it is proportional to
    # 1 / length.
    face_areas = triple(np.ceil(_LARGEST_FACE_AREA * cell_lengths.min() / cell_lengths))
    borders = partition.find_borders(face_areas)
    unsorted = RegionGraph(
        np.ascontiguousarray(sums[1:].T, float),
        borders.lower_labels - 1,
        borders.higher_labels - 1,
        np.ascontiguousarray(borders.sums, float),
    )
    # A contraction that merges nothing sorts the pairs, and adds up the repeats from each thread.
    return COMPILED_ROUND_FUNCTIONS.contract(unsorted, np.arange(partition.count), partition.count)


def build_value_graph(partition: VolumePartition, spacing: Floats) -> RegionGraph:
    """Return the region adjacency graph with each region's size and channel sums only."""
    sums = np.delete(partition.region_sums(), slice(FIRST_COORDINATE, VALUES), axis=1)
    return build_graph(partition, sums, spacing)


def merge_to_count(
    partition: VolumePartition, count: int, min_size: int, weights: EnergyWeights, sides: Floats
) -> None:
    """Merge a partition's supervoxels, in place, until `count` remain or no two touch.

    `sides` are the sides of a typical merged supervoxel, in voxels. Regions of fewer than
    `min_size` voxels get priority.
    """
    level = partition.level
    graph = build_graph(partition, partition.region_sums(), weights.spacing)
    distance_scale = weights.distance_scale(sides) * level.cell_sides
    mean_size = graph.sizes.sum() / count
    cost: CostFunction = partial(_merge_cost, weights.spatial_weight, distance_scale, mean_size)
    cost = prioritise_undersized(cost, min_size / level.cell_voxels, count)
    groups = agglomerate(graph, count, cost, COMPILED_ROUND_FUNCTIONS).groups(count)
    # Region i is the label i + 1, and the label 0 outside the mask stays 0.
    new_labels = np.append(0, groups + 1).astype(np.int32)
    partition.relabel(new_labels, partition.labels)
    partition.count = int(new_labels.max())
