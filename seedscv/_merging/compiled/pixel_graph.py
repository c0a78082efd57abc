"""Build the region adjacency graph of an image's label map, in one compiled pass over its runs.

A *run* is a stretch of one label within a row. The colour and the features of its middle pixel,
times its length, are added to its region. The features in the middle of each contact between two
runs are added likewise to their border. A pair of regions is looked up in an adjacency list: each
region has a linked list of its higher-numbered neighbours.

The features are eight maps of contrast, texture and edges, called *planes*. They are interleaved as
(rows, columns, 8), and may have a lower resolution than the image. Their sums are the inputs of the
neural network that decides which regions merge. Sums are held in SIMD vectors of eight float64
elements, or *lanes*. `get`, `put`, `load_float64x8` and `store` index an array as if it were flat.

The graph is exactly that of the numpy version, in `Oversegmentation.from_labels` and
`seedscv._merging.pixel_graph`.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Ints, Labels
from seedscv._core.prepared_image import PreparedImage
from seedscv._core.workspace import padded_for_simd
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.runs import RunComponents, find_components
from seedscv._kernels.vectors import (
    CHANNEL_LANES,
    SIMD_WIDTH,
    get,
    lane_indices,
    load_float64x8,
    put,
    store,
    with_lane,
)
from seedscv._merging.agglomeration import MergeSequence
from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS
from seedscv._merging.compiled.merge_loop import merge_to_uniform_sizes
from seedscv._merging.compiled.score import pair_log_odds
from seedscv._merging.costs import MergeRisk, UniformSizeCost
from seedscv._merging.features import PLANE_COUNT, BoundaryFeatures, compute_boundary_features
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import ScoreNetwork
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv._merging.pixel_graph import FIRST_PLANE_ROW, REGION_PLANES, RunLengthLabels

# In a region's vector of summed channels, the last two lanes hold other sums.
_SQUARES_LANE = CHANNEL_LANES - 2
_SIZE_LANE = CHANNEL_LANES - 1

# The fields of a pair's record. _NEXT is the next pair in the list of region _FIRST, or -1.
_FIRST, _SECOND, _NEXT, _LENGTH = range(4)
_PAIR_FIELDS = 4

_MAX_PAIRS_PER_REGION = 3
"""Connected regions form a planar graph, which has fewer than three edges for each node."""


def compiled_oversegmentation(
    labels: Labels, image: PreparedImage, count: int, network: ScoreNetwork
) -> Oversegmentation:
    """Build the graph of a label map that has about `count` labels, for a compiled merge."""
    features = compute_boundary_features(image, count, network.boundary_weights is not None)
    components = find_components(np.require(labels, np.int32, ["C", "W"]))
    graph = _build_graph(components, image.colours, features)
    run_lengths = np.diff(components.run_bounds)
    label_runs = _CompiledRunLengthLabels(image.shape, run_lengths, components.component_of_run)
    has_edge_map = image.edges is not None
    risk = MergeRisk(image.weights, features.halvings, has_edge_map, network, pair_log_odds)
    return _CompiledOversegmentation(graph, label_runs, risk, COMPILED_ROUND_FUNCTIONS)


class _CompiledOversegmentation(Oversegmentation):
    """An oversegmentation that makes all its merges in one compiled call where it can."""

    def _agglomerate(
        self, cost: UniformSizeCost, min_size: int, merge_rate: float
    ) -> MergeSequence:
        if min_size or self.risk.has_edge_map:
            # These terms of the cost exist only in numpy, so Python runs the loop over the rounds.
            return super()._agglomerate(cost, min_size, merge_rate)
        return merge_to_uniform_sizes(self.graph, cost, merge_rate)


class _CompiledRunLengthLabels(RunLengthLabels):
    """A run-length encoded label map that is decoded by a kernel."""

    def paint(self, label_of_region: Ints) -> Labels:
        labels = np.empty(self.shape[0] * self.shape[1] + SIMD_WIDTH, np.int32)
        _paint_runs(self.lengths, self.regions, np.append(OUTSIDE, label_of_region), labels)
        return labels[:-SIMD_WIDTH].reshape(self.shape)


class _ImageSizes(NamedTuple):
    """The sizes that the kernel needs, to index the flat image and the flat feature planes."""

    height: int
    width: int
    channels: int
    halvings: int
    """How many times the image was halved in size before its features were computed."""
    planes_width: int


def _build_graph(
    components: RunComponents, colours: Bytes, features: BoundaryFeatures
) -> RegionGraph:
    """Run the kernel, and rearrange its vectors into the rows of a `RegionGraph`."""
    count = components.labels.size
    height, width, channels = colours.shape
    region_vectors = np.zeros((count, 2, CHANNEL_LANES))
    list_heads = np.full(count, -1)
    pairs = np.zeros((_MAX_PAIRS_PER_REGION * count, _PAIR_FIELDS), np.int64)
    border_vectors = np.zeros((len(pairs), CHANNEL_LANES))
    pair_count = _sum_regions_and_borders(
        components.run_bounds,
        components.component_of_run,
        _ImageSizes(height, width, channels, features.halvings, features.planes.shape[1]),
        padded_for_simd(colours),
        features.planes,
        region_vectors,
        list_heads,
        pairs,
        border_vectors,
    )

    # A region's first vector sums its channels, and its second sums the feature planes.
    colour_sums = region_vectors[:, 0].T
    plane_sums = region_vectors[:, 1, REGION_PLANES].T
    region_sums = np.vstack(
        [colour_sums[_SIZE_LANE], plane_sums, colour_sums[_SQUARES_LANE], colour_sums[:channels]]
    )
    # A `RegionGraph` lists its pairs by their first region, and then by their second.
    order = np.argsort(pairs[:pair_count, _FIRST] * count + pairs[:pair_count, _SECOND])
    first, second, _, lengths = np.ascontiguousarray(pairs.take(order, 0).T)
    border_sums = np.empty((FIRST_PLANE_ROW + PLANE_COUNT, pair_count))
    border_sums[0] = lengths
    border_sums[FIRST_PLANE_ROW:] = border_vectors.take(order, 0).T
    return RegionGraph(region_sums, first, second, border_sums)


@kernel
def _sum_regions_and_borders(
    run_bounds: Array,
    region_of_run: Array,
    sizes: _ImageSizes,
    colours: Array,
    planes: Array,
    region_vectors: Array,
    list_heads: Array,
    pairs: Array,
    border_vectors: Array,
) -> int:
    """Go through the runs row by row, fill the last four arrays, and return the number of pairs.

    Each region has two vectors of sums: one of its channels, and one of the feature planes. Each
    pair has one vector, of the feature planes along its border.
    """
    height, width, channels, halvings, planes_width = sizes
    run = 0
    upper_run = 0
    pair_count = 0
    for row in range(height):
        row_start = row * width
        first_run = run

        # Add each run of this row to its region.
        left = 0
        while left < width:
            right = get(run_bounds, run + 1) - row_start
            region = get(region_of_run, run)
            if region >= 0:
                middle = (left + right) >> 1
                lightness = get(colours, (row_start + middle) * channels)
                colour = load_float64x8(colours, (row_start + middle) * channels)
                colour = with_lane(colour, _SQUARES_LANE, lightness * lightness)
                colour = with_lane(colour, _SIZE_LANE, 1)
                at = 2 * region * CHANNEL_LANES  # The flat index of the region's first vector.
                store(
                    region_vectors, at, load_float64x8(region_vectors, at) + colour * (right - left)
                )
                pixel = (row >> halvings) * planes_width + (middle >> halvings)
                sample = load_float64x8(planes, pixel * PLANE_COUNT) * (right - left)
                at += CHANNEL_LANES
                store(region_vectors, at, load_float64x8(region_vectors, at) + sample)
            run += 1
            left = right

        # Add each contact between two runs to its pair. Both kinds of contact share one loop, so
        # that the code at its end is compiled only once.
        lower_run = left_run = first_run
        left = 0 if row else width  # The first row has no contacts with a row above it.
        while left < width or left_run < run - 1:
            if left < width:  # A run of the previous row lies above a run of this row.
                region = get(region_of_run, upper_run)
                neighbour = get(region_of_run, lower_run)
                upper_end = get(run_bounds, upper_run + 1) - row_start + width
                lower_end = get(run_bounds, lower_run + 1) - row_start
                right = min(upper_end, lower_end)
                y, x = row - 1, (left + right) >> 1
                length = right - left
                # Move on from whichever of the two runs ends here, or from both.
                upper_run += upper_end == right
                lower_run += lower_end == right
                left = right
            else:  # Two runs of this row lie side by side.
                region = get(region_of_run, left_run)
                neighbour = get(region_of_run, left_run + 1)
                y, x = row, get(run_bounds, left_run + 1) - row_start - 1
                length = 1
                left_run += 1
            if region != neighbour and (region | neighbour) >= 0:  # Neither is OUTSIDE.
                first, second = min(region, neighbour), max(region, neighbour)
                pair = _find_or_add_pair(list_heads, pairs, first, second, pair_count)
                pair_count += pair == pair_count  # Count the pair if it is new.
                at = pair * _PAIR_FIELDS + _LENGTH
                put(pairs, at, get(pairs, at) + length)
                pixel = (y >> halvings) * planes_width + (x >> halvings)
                sample = load_float64x8(planes, pixel * PLANE_COUNT) * length
                at = pair * CHANNEL_LANES
                store(border_vectors, at, load_float64x8(border_vectors, at) + sample)
    return pair_count


@inlined
def _find_or_add_pair(
    list_heads: Array, pairs: Array, first: int, second: int, pair_count: int
) -> int:
    """Return the index of a pair of regions. A new pair is added with the index `pair_count`."""
    pair: int = get(list_heads, first)
    while pair >= 0 and get(pairs, pair * _PAIR_FIELDS + _SECOND) != second:
        pair = get(pairs, pair * _PAIR_FIELDS + _NEXT)
    if pair < 0:
        pair = pair_count
        put(pairs, pair * _PAIR_FIELDS + _FIRST, first)
        put(pairs, pair * _PAIR_FIELDS + _SECOND, second)
        put(pairs, pair * _PAIR_FIELDS + _NEXT, get(list_heads, first))
        put(list_heads, first, pair)
    return pair


@kernel
def _paint_runs(lengths: Array, region_of_run: Array, label_table: Array, labels: Array) -> None:
    """Fill a flat label map. A region's label is ``label_table[region + 1]``.

    Each run is written in whole vectors. What spills over is overwritten by the next run.
    """
    end = 0
    for run in range(len(lengths)):
        index = end
        end += get(lengths, run)
        label_in_all_lanes = lane_indices() * 0 + get(label_table, get(region_of_run, run) + 1)
        while index < end:
            store(labels, index, label_in_all_lanes)
            index += SIMD_WIDTH
