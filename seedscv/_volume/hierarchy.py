"""The merge hierarchy of `volume_tree`: greedy agglomeration until no two regions touch.

The cost of merging two adjacent regions is a variant of Ward's criterion:

    cost ~ (contrast**p + a * distance**2 + b * size**2) * ward**q / contact**r

- `contrast` is the difference between their mean values, relative to the noise.
- `distance` is the distance between their centroids, in widths of a region of the mean size.
- `size` is their combined volume, relative to the mean.
- `ward` is n1 * n2 / (n1 + n2), where n1 and n2 are their shares of the whole volume.
- `contact` is the area of their border, divided by the smaller one's volume to the power 2/3.

The weights a and b and the exponents p, q and r are the constants below. The cost in `merging` has
the same terms, but aims at one count with fairly even sizes. Here no count is known, so contrast
dominates and size counts for little. The last merges are therefore those across the clearest
boundaries.
"""

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._merging.agglomeration import MergeSequence, agglomerate
from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS
from seedscv._merging.graph import RegionGraph
from seedscv._volume.energy import EnergyWeights
from seedscv._volume.grid import box_sides
from seedscv._volume.kernels.cells import FIRST_COORDINATE, VALUES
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
"""Scales the costs to match those of the 2-D `merge_tree`. Both are shown as contour strengths."""


def build_hierarchy(voxels: VolumePartition, weights: EnergyWeights) -> MergeSequence:
    """Return all merges of a voxel-level partition, down to the mask's connected components."""
    leaves = build_graph(voxels, voxels.region_sums(), weights.spacing)
    total_size = leaves.sizes.sum()

    def merge_cost(graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
        """Return the cost of merging each pair of adjacent regions."""
        # Centroids are normalised by the side lengths of a region of the current mean size.
        sides = box_sides(voxels.level.shape, weights.spacing, total_size / graph.count)
        centroids = graph.region_sums[FIRST_COORDINATE:VALUES] / graph.sizes
        centroids *= weights.distance_scale(sides)[:, None]
        squared_distance = ((centroids[:, smaller] - centroids[:, larger]) ** 2).sum(axis=0)

        # `spatial_weight` is the difference in grey levels that counts as much as one such side
        # length. Dividing by it puts the contrast on the scale of the distance.
        colours = graph.region_sums[VALUES:] / graph.sizes
        squared_difference = ((colours[:, smaller] - colours[:, larger]) ** 2).sum(axis=0)
        contrast = np.sqrt(squared_difference) / weights.spatial_weight
        contrast = add_edge_contrast(graph, contrast)

        fractions = graph.sizes / total_size
        smaller_fraction = fractions[smaller]
        merged_fraction = smaller_fraction + fractions[larger]
        distance_term = _DISTANCE_WEIGHT * squared_distance
        # A fraction times the count is a size relative to the current mean size.
        size_term = _SIZE_WEIGHT * (merged_fraction * graph.count) ** 2
        dissimilarity = contrast**_CONTRAST_EXPONENT + (distance_term + size_term)
        # Ward's factor for the sizes a and b is a·b / (a + b), which equals a·(1 - a / (a + b)).
        ward_factor = smaller_fraction * (1 - smaller_fraction / merged_fraction)
        # The border's area is compared with one face of a cube of the smaller region's volume.
        border_area = graph.border_sizes
        relative_contact = border_area / np.cbrt(graph.sizes[smaller]) ** 2
        return np.asarray(
            _COST_SCALE
            * dissimilarity
            * ward_factor**_SIZE_EXPONENT
            / relative_contact**_CONTACT_EXPONENT
        )

    return agglomerate(leaves, 1, merge_cost, COMPILED_ROUND_FUNCTIONS)
