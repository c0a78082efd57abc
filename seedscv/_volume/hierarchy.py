"""The merge hierarchy of `volume_tree`: greedy agglomeration until no two regions touch.

The cost of a merge is a variant of Ward's criterion on a region adjacency graph. It rises with the
contrast between the two regions, the distance between their centroids and their size, and falls
with the area of their border. The cost in `merging` has the same terms, but aims at one count with
fairly even sizes. Here no count is known, so contrast dominates and size counts for little. The
last merges are therefore those across the clearest boundaries.
"""

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging.agglomeration import MergeSequence, agglomerate
from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS
from seedscv._merging.graph import RegionGraph
from seedscv._volume.energy import EnergyWeights
from seedscv._volume.grid import box_sides
from seedscv._volume.kernels.cells import COORDINATES
from seedscv._volume.merging import add_edge_contrast, build_graph
from seedscv._volume.partition import VolumePartition

_DISTANCE_WEIGHT = 0.04
"""The weight of the squared centroid distance. It keeps regions round where contrast is absent."""
_SIZE_WEIGHT = 0.0003
"""The weight of the squared merged size. It keeps sizes even where contrast is absent."""
_CONTRAST_EXPONENT = 1.6
"""The exponent of the contrast. Higher keeps faint tissues apart for longer, but joins touching
objects sooner."""
_SIZE_EXPONENT = 0.5
"""The exponent of Ward's size factor. Higher also favours faint tissues over touching objects."""
_CONTACT_EXPONENT = 1.25
"""The exponent of the border's area. Higher merges regions that share a large border sooner than
those that barely touch."""
_COST_SCALE = 1.1
"""Brings the costs into the range of an image's tree, because they become contour strengths."""


def build_hierarchy(voxels: VolumePartition, weights: EnergyWeights) -> MergeSequence:
    """Return all merges of a voxel-level partition, down to the mask's connected components."""
    leaves = build_graph(voxels, voxels.region_sums(), weights.spacing)
    total_size = leaves.sizes.sum()

    def merge_cost(graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        # Distances are measured in sides of a region of the current mean size.
        sides = box_sides(voxels.level.shape, weights.spacing, total_size / graph.count)
        # The rows of `means` are z, y, x and then the channels.
        means = graph.region_sums[COORDINATES:] / graph.sizes
        means[:3] *= weights.distance_scale(sides)[:, None]
        squares = (means[:, smaller] - means[:, larger]) ** 2
        contrast = np.sqrt(squares[3:].sum(axis=0)) / weights.spatial_weight
        contrast = add_edge_contrast(graph, contrast)

        fractions = graph.sizes / total_size
        smaller_fraction = fractions[smaller]
        merged_fraction = smaller_fraction + fractions[larger]
        distance_term = _DISTANCE_WEIGHT * squares[:3].sum(axis=0)
        size_term = _SIZE_WEIGHT * (merged_fraction * graph.count) ** 2
        dissimilarity = contrast**_CONTRAST_EXPONENT + (distance_term + size_term)
        ward_factor = smaller_fraction * (1 - smaller_fraction / merged_fraction)
        relative_contact = graph.border_sums[0] / np.cbrt(graph.sizes[smaller]) ** 2
        return np.asarray(
            _COST_SCALE
            * dissimilarity
            * ward_factor**_SIZE_EXPONENT
            / relative_contact**_CONTACT_EXPONENT
        )

    return agglomerate(leaves, 1, merge_cost, COMPILED_ROUND_FUNCTIONS)
