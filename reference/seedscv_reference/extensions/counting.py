"""Turns any label map into an exact number of connected superpixels.

Surplus regions are removed by greedy agglomeration on a region adjacency graph, with Ward's
criterion on mean colours as the cost. Missing regions are made by halving the largest ones.

SEEDS needs this only for initial labels that come from the caller, that a mask has split, or that
are deliberately finer than the result. A *run* is a stretch of one label along a row, and a `Scene`
holds the image's colours and the weights of their channels.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from seedscv_reference.arrays import OUTSIDE, Floats, Ints, Labels
from seedscv_reference.extensions.components import (
    RowRuns,
    connected_components,
    encode_runs,
    graph_components,
    run_components,
)
from seedscv_reference.extensions.scene import Scene

_SPECK_SIZE = 0.125
"""A region under this share of the mean size is a *speck*. Specks are merged before all other
regions. More gives more even sizes, but loses small objects."""
_SIZE_PENALTY = 40
"""The squared colour distance added to a merge whose result has twice the mean size. More gives
more even sizes and a lower achievable segmentation accuracy (ASA)."""
_ROUND_SHARE = 0.7
"""The share of the remaining merges that one round makes. More is faster, but departs further from
merging the cheapest pair first."""


@dataclass(frozen=True)
class ColourRegionGraph:
    """A region adjacency graph, whose edges join the regions `first[i]` and `second[i]`.

    `sizes` holds each region's number of pixels, and `colour_sums` is (C, regions).
    """

    sizes: Floats
    colour_sums: Floats
    first: Ints
    second: Ints

    def contract(self, group: Ints) -> "ColourRegionGraph":
        """Return the graph in which all regions with the same `group` number are one region."""
        sizes = np.bincount(group, self.sizes).astype(float)
        colour_sums = np.array([np.bincount(group, sums) for sums in self.colour_sums], float)
        first, second = group[self.first], group[self.second]
        between_groups = np.flatnonzero(first != second)
        first, second = first[between_groups], second[between_groups]
        # Encoding each edge as one integer lets a sort find the duplicates.
        keys = np.sort(np.minimum(first, second) * sizes.size + np.maximum(first, second))
        first, second = np.divmod(keys[np.diff(keys, prepend=-1) > 0], sizes.size)
        return ColourRegionGraph(sizes, colour_sums, first, second)

    def merge_costs(self, mean_size: float) -> Floats:
        """Return Ward's cost of contracting each edge, with a penalty on large results."""
        means = self.colour_sums / self.sizes
        distance = ((means.take(self.first, 1) - means.take(self.second, 1)) ** 2).sum(axis=0)
        first_size = self.sizes[self.first]
        second_size = self.sizes[self.second]
        merged_size = first_size + second_size
        penalty = _SIZE_PENALTY * (merged_size / (2 * mean_size)) ** 2
        # Equal costs would merge in reading order, and leave a flat area uneven. Irrational
        # multipliers give each edge a fixed jitter of under a thousandth.
        jitter = 1 + (self.first * 0.6180339887 + self.second * 0.4142135624) % 1 / 1024
        ward_factor = first_size * second_size / merged_size
        return np.asarray(ward_factor * (distance + penalty) * jitter)


def _component_graph(runs: RowRuns, component: Ints, scene: Scene) -> ColourRegionGraph:
    """Build the adjacency graph of the connected components, given the component of each run."""
    # The middle pixel stands for its run. That is a tenth of the work, with equal results.
    middles = runs.starts + runs.lengths // 2
    colours = scene.colours.reshape(-1, len(scene.weights)).take(middles, 0)
    sizes = runs.lengths.astype(float)
    colour_sums = colours.T * np.array(scene.weights, float)[:, None] * sizes
    first, second = runs.adjacent_pairs()
    inside = component >= 0
    if not inside.all():
        both_inside = inside[first] & inside[second]
        # Drop the runs outside the mask, and number the others anew.
        new_index = np.cumsum(inside) - 1
        first, second = new_index[first[both_inside]], new_index[second[both_inside]]
        sizes = sizes[inside]
        colour_sums = colour_sums[:, inside]
        component = component[inside]
    return ColourRegionGraph(sizes, colour_sums, first, second).contract(component)


def _choose_merges(
    graph: ColourRegionGraph, surplus: int, mean_size: float, merge_specks: bool
) -> Ints:
    """Return the indices of the edges to contract in one round, or no indices if it is done."""
    first, second, sizes = graph.first, graph.second, graph.sizes
    smaller = np.where(sizes[first] <= sizes[second], first, second)
    has_speck = sizes[smaller] < _SPECK_SIZE * mean_size
    if surplus <= 0 and not (merge_specks and has_speck.any()):
        return np.zeros(0, np.intp)
    # A region joins only its cheapest neighbour, and only if that is the larger of the two.
    # Otherwise a small region could link two regions that have nothing in common.
    costs = graph.merge_costs(mean_size)
    cheapest = np.full(sizes.size, np.inf)
    np.minimum.at(cheapest, first, costs)
    np.minimum.at(cheapest, second, costs)
    candidates = np.flatnonzero(costs == cheapest[smaller])
    # Sort the edges with a speck first, and then by cost. The last key of np.lexsort leads.
    candidates = candidates[np.lexsort((costs[candidates], ~has_speck[candidates]))]
    speck_count = np.count_nonzero(has_speck[candidates]) if merge_specks else 0
    return candidates[: max(ceil(surplus * _ROUND_SHARE), speck_count, 0)]


def _merge_components(
    labels: Ints, scene: Scene, count: int, merge_specks: bool
) -> tuple[Labels, int]:
    """Merge connected components until `count` remain, or fewer if specks must go too.

    Returns the new label map and its number of regions.
    """
    runs = encode_runs(labels)
    component, region_count = run_components(runs)
    graph = _component_graph(runs, component, scene)
    region_of_component: Ints = np.arange(region_count)
    mean_size = graph.sizes.sum() / count
    while graph.first.size:
        edges = _choose_merges(graph, region_count - count, mean_size, merge_specks)
        if not edges.size:
            break
        group, region_count = graph_components(
            region_count, graph.first[edges], graph.second[edges]
        )
        graph = graph.contract(group)
        region_of_component = group[region_of_component]
    # The appended entry is what the index OUTSIDE, which is -1, selects.
    return runs.decode(np.append(region_of_component, OUTSIDE)[component]), region_count


def split_largest(labels: Labels, present: int, wanted: int) -> Labels:
    """Halve up to `wanted` of the largest regions, of the `present` regions in a label map.

    Only regions over half the size of the largest are split. Each is cut through its centroid,
    across its longer axis, and one half gets `present` added to its label. The halves need not be
    connected.
    """
    sizes = np.bincount(labels.ravel() + 1, minlength=present + 1)[1:]
    largest = np.argsort(-sizes, kind="stable")[:wanted]
    is_split = np.zeros(present + 1, bool)  # the last entry is for OUTSIDE
    is_split[largest[2 * sizes[largest] > sizes.max()]] = True
    flat_indices = np.flatnonzero(is_split.take(labels))
    label = labels.take(flat_indices)
    rows, columns = np.divmod(flat_indices, labels.shape[1])
    row_offsets = rows - np.bincount(label, rows)[label] / sizes[label]
    column_offsets = columns - np.bincount(label, columns)[label] / sizes[label]
    is_tall = np.bincount(label, row_offsets**2) > np.bincount(label, column_offsets**2)
    in_second_half = np.where(is_tall[label], row_offsets, column_offsets) > 0
    result = labels.copy()
    result.ravel()[flat_indices] += present * in_second_half
    return result


def enforce_count(
    labels: Ints, scene: Scene, count: int, no_specks: bool = True
) -> tuple[Labels, int]:
    """Merge and split the connected components of a label map until there are `count` of them.

    Parameters
    ----------
    labels : (H, W) ndarray of int
        Any label map. Negative labels are outside. At least `count` pixels must be inside.
    scene : Scene
        The image, whose colours decide what is merged.
    count : int
        The number of superpixels wanted.
    no_specks : bool
        Merge every region under an eighth of the mean size, even if others must then be split.

    Returns
    -------
    labels : (H, W) ndarray of int32
        Connected superpixels, numbered from 0 in reading order, with -1 outside.
    count : int
        The number of superpixels. It is more than was asked for only if the pixels inside form
        more connected components than that.
    """
    result, present = _merge_components(labels, scene, count, no_specks)
    if present >= count:
        return result, present
    while present < count:
        result, present = connected_components(split_largest(result, present, count - present))
    return _merge_components(result, scene, count, merge_specks=False)
