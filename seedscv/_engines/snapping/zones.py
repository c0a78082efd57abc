"""Cutting superpixels along zones, the regions that no superpixel may cross.

A detector of flat colours or of spots gives *patches*, which are connected regions. The tiniest are
noise, and `zones_from_patches` merges those into their neighbours. `cut_along_zones` then
intersects the superpixels with the zones, and restores the count by greedy agglomeration within
each zone.

Both steps merge on a region adjacency graph. Row 0 of its `region_sums` is each region's size, and
its last rows are the sums of the colour channels. A cost function gets the smaller and the larger
region of each adjacent pair. With d as the L1 distance between their mean colours, the cost of a
merge within a zone is ``smaller size × merged size × (1 + d / 4) / border length``.
"""

from functools import partial

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Floats, Ints, Labels
from seedscv._core.components import connected_components
from seedscv._merging.agglomeration import agglomerate
from seedscv._merging.graph import RegionGraph
from seedscv._merging.pixel_graph import FIRST_CHANNEL_ROW, graph_of_components
from seedscv_reference.extensions.counting import split_largest

MIN_ZONE_SIZE = 12
"""The fewest pixels in a zone. A smaller patch is taken for noise."""

_MAX_PERIMETER_PER_PIXEL = 1.5
"""A small patch with a longer perimeter for its size is a thin line, such as an antialiased
edge."""
_MIN_LARGE_ZONE_SHARE = 0.45
"""A patch of this share of a mean superpixel is always a zone, however thin it is."""
_MAX_SMALL_ZONES_SHARE = 0.78
"""The share of the superpixels that small zones may take. The background needs the rest."""
_MIN_COVERED_SHARE = 0.9
"""The share of the image that zones must cover. With less, the patches were not real regions."""
_COLOUR_DISTANCE_PER_DOUBLING = 4
"""The colour distance, in grey levels, that doubles the cost of a merge within a zone. Less follows
faint edges better, and gives less even sizes."""
_UNDERSIZED_COST_FACTOR = 2.0**-30
"""The factor on the cost of merging an undersized region, which puts such merges first."""
_MAX_ATTEMPTS = 4
"""The rounds of merging and splitting. Splitting to restore the count can leave new slivers."""

_IS_ZONE_ROW = 1
"""The row of a graph's region sums that `zones_from_patches` uses to mark the zones."""


def zones_from_patches(patches: Labels, colours: Bytes, count: int) -> Labels | None:
    """Merge tiny patches into their neighbours, and return the zone of each pixel.

    Return None unless the zones cover nearly all of the image, and `count` superpixels suffice.
    """
    graph, runs = graph_of_components(patches, colours)
    is_zone = _select_zones(graph, count)
    zone_count = int(np.count_nonzero(is_zone))
    covered = graph.sizes[is_zone].sum()
    if not 1 < zone_count <= count or covered < _MIN_COVERED_SHARE * graph.sizes.sum():
        return None
    region_sums = np.vstack([graph.sizes, is_zone, graph.region_sums[FIRST_CHANNEL_ROW:]])
    marked = RegionGraph(region_sums, graph.first, graph.second, graph.border_sums)
    merges = agglomerate(marked, zone_count, _cost_of_joining_a_zone)
    return runs.paint(merges.groups(zone_count))


def _select_zones(graph: RegionGraph, count: int) -> Bools:
    """Mark all the large patches, and as many of the small compact ones as the count allows."""
    sizes = graph.sizes
    border_lengths = graph.border_sizes
    perimeters = np.bincount(graph.first, border_lengths, graph.count)
    perimeters = perimeters + np.bincount(graph.second, border_lengths, graph.count)
    is_zone = sizes >= _MIN_LARGE_ZONE_SHARE * sizes.sum() / count
    is_compact = perimeters < _MAX_PERIMETER_PER_PIXEL * sizes
    small = np.flatnonzero(~is_zone & (sizes >= MIN_ZONE_SIZE) & is_compact)
    max_small = min(int(_MAX_SMALL_ZONES_SHARE * count), count - int(np.count_nonzero(is_zone)))
    largest_first = small[np.argsort(-sizes[small], kind="stable")]
    is_zone[largest_first[: max(max_small, 0)]] = True
    return np.asarray(is_zone)


def _cost_of_joining_a_zone(graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
    """Return each pair's colour distance as its cost. Two zones merge only as a last resort."""
    is_zone = graph.region_sums[_IS_ZONE_ROW] > 0
    means = graph.region_sums[_IS_ZONE_ROW + 1 :] / graph.sizes  # The channels follow that row.
    distances = abs(means[:, smaller] - means[:, larger]).sum(axis=0) + 1
    return np.where(is_zone[smaller] & is_zone[larger], np.inf, distances)


def cut_along_zones(
    zones: Labels, labels: Labels, colours: Bytes, count: int, min_share: float
) -> Labels:
    """Return `count` superpixels that follow the given labels, but cross no border of a zone.

    Within a zone, superpixels under `min_share` of the mean size are merged away.

    Merging away the small ones can leave fewer than `count`. The largest superpixels are then
    halved, and the cutting and merging are repeated.
    """
    cut_and_merge = partial(_cut_and_merge, zones, colours, count, min_share)
    for _ in range(_MAX_ATTEMPTS):
        labels, current_count = cut_and_merge(labels, absorb_undersized=True)
        if current_count >= count:
            return labels
        while current_count < count:
            labels = split_largest(labels, current_count, count - current_count)
            labels, current_count = connected_components(labels)
    return cut_and_merge(labels, absorb_undersized=False)[0]


def _cut_and_merge(
    zones: Labels,
    colours: Bytes,
    count: int,
    min_share: float,
    labels: Labels,
    absorb_undersized: bool,
) -> tuple[Labels, int]:
    """Intersect the labels with the zones, and merge within each zone down to `count` in all.

    With `absorb_undersized`, merging goes on below `count` for each undersized region that is left.
    Return the label map and its number of labels.
    """
    label_count = int(labels.max()) + 1
    # Each combination of a zone and a label gets a number of its own.
    intersection = np.where(labels < 0, OUTSIDE, zones.astype(np.int64) * label_count + labels)
    graph, runs = graph_of_components(intersection, colours)
    graph = graph.within_zones(runs.region_values(zones, graph.count))
    min_size = min_share * graph.sizes.sum() / count
    cost = partial(_cost_within_a_zone, min_size)
    groups = agglomerate(graph, count, cost).groups(count)
    if absorb_undersized and (undersized := graph.count_specks(groups, min_size)):
        groups = agglomerate(graph, count - undersized, cost).groups(count - undersized)
    return runs.paint(groups), int(groups.max()) + 1


def _cost_within_a_zone(min_size: float, graph: RegionGraph, smaller: Ints, larger: Ints) -> Floats:
    """Return costs that merge small regions first, each into a small neighbour of like colour.

    A long common border lowers the cost, so that a thin strip joins the region that it runs along.
    """
    smaller_sizes = graph.sizes[smaller]
    merged_sizes = smaller_sizes + graph.sizes[larger]
    means = graph.region_sums[FIRST_CHANNEL_ROW:] / graph.sizes
    distances = abs(means[:, smaller] - means[:, larger]).sum(axis=0)
    costs = smaller_sizes * merged_sizes * (1 + distances / _COLOUR_DISTANCE_PER_DOUBLING)
    costs /= graph.border_sizes
    return np.asarray(costs * np.where(smaller_sizes < min_size, _UNDERSIZED_COST_FACTOR, 1))
