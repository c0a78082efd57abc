"""The graph of an image's superpixels, compiled. It is the same as that of `seedscv._merging`."""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Ints, Labels
from seedscv._core.prepared_image import PreparedImage
from seedscv._core.workspace import padded_for_simd
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.runs import find_components
from seedscv._kernels.vectors import LANES, WIDTH, counting, get, load_sums, put, store, with_lane
from seedscv._merging.agglomeration import MergeSequence
from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS
from seedscv._merging.compiled.merge_loop import merge_evenly
from seedscv._merging.compiled.score import log_odds_of
from seedscv._merging.costs import MergeRisk, UniformSizeCost
from seedscv._merging.features import PLANES, compute_boundary_features
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import ScoreNetwork
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv._merging.pixel_graph import INNER_PLANES, RunLengthLabels

_SQUARE, _SIZE = LANES - 2, LANES - 1
_FIRST, _SECOND, _NEXT, _LENGTH, _PAIR = range(5)


@inlined
def _pair_of(heads: Array, links: Array, one: int, other: int, unused: int) -> int:
    """The number of a pair; `unused` if it is new. Each region heads a chain of its pairs."""
    pair: int = get(heads, one)
    while pair >= 0 and get(links, pair * _PAIR + _SECOND) != other:
        pair = get(links, pair * _PAIR + _NEXT)
    if pair < 0:
        pair = unused
        put(links, pair * _PAIR + _FIRST, one)
        put(links, pair * _PAIR + _SECOND, other)
        put(links, pair * _PAIR + _NEXT, get(heads, one))
        put(heads, one, pair)
    return pair


@kernel
def _walk(
    bounds: Array,
    pieces: Array,
    shape: tuple[int, int, int, int, int],
    colours: Array,
    planes: Array,
    regions: Array,
    heads: Array,
    links: Array,
    borders: Array,
) -> int:
    """The sums of `graph_of_pieces`. Returns the number of pairs."""
    height, width, channels, halvings, planes_width = shape
    run = linked = above = 0
    for row in range(height):
        line, first, left = row * width, run, 0
        while left < width:
            right, region = get(bounds, run + 1) - line, get(pieces, run)
            if region >= 0:
                middle, place = (left + right) >> 1, 2 * region * LANES
                light = get(colours, (line + middle) * channels)
                colour = load_sums(colours, (line + middle) * channels)
                colour = with_lane(with_lane(colour, _SQUARE, light * light), _SIZE, 1)
                store(regions, place, load_sums(regions, place) + colour * (right - left))
                pixel = (row >> halvings) * planes_width + (middle >> halvings)
                inner = load_sums(planes, pixel * PLANES) * (right - left)
                store(regions, place + LANES, load_sums(regions, place + LANES) + inner)
            run, left = run + 1, right

        # The stretches of border: first those between this row and the last, then those along it.
        below, left, beside = first, 0 if row else width, first
        while left < width or beside < run - 1:
            if left < width:
                one, other = get(pieces, above), get(pieces, below)
                upper, lower = get(bounds, above + 1) - line + width, get(bounds, below + 1) - line
                right = min(upper, lower)
                y, x, length = row - 1, (left + right) >> 1, right - left
                above, below, left = above + (upper == right), below + (lower == right), right
            else:
                one, other = get(pieces, beside), get(pieces, beside + 1)
                y, x, length = row, get(bounds, beside + 1) - line - 1, 1
                beside += 1
            if one != other and (one | other) >= 0:
                one, other = min(one, other), max(one, other)
                pair = _pair_of(heads, links, one, other, linked)
                linked += pair == linked
                put(links, pair * _PAIR + _LENGTH, get(links, pair * _PAIR + _LENGTH) + length)
                pixel = (y >> halvings) * planes_width + (x >> halvings)
                along = load_sums(planes, pixel * PLANES) * length
                store(borders, pair * LANES, load_sums(borders, pair * LANES) + along)
    return linked


@kernel
def _paint(lengths: Array, regions: Array, names: Array, labels: Array) -> None:
    """Each run is written in whole vectors, and the next one covers what was too much."""
    end = 0
    for run in range(len(lengths)):
        place, end = end, end + get(lengths, run)
        name = counting() * 0 + get(names, get(regions, run) + 1)
        while place < end:
            store(labels, place, name)
            place += WIDTH


class _Painter(RunLengthLabels):
    def paint(self, owners: Ints) -> Labels:
        labels = np.empty(self.shape[0] * self.shape[1] + WIDTH, np.int32)
        _paint(self.lengths, self.regions, np.append(OUTSIDE, owners), labels)
        return labels[:-WIDTH].reshape(self.shape)


class _Fine(Oversegmentation):
    def _merges(self, cost: UniformSizeCost, least: int, pace: float) -> MergeSequence:
        if least or self.risk.has_edges:  # these costs are numpy's, between compiled steps
            return super()._merges(cost, least, pace)
        return merge_evenly(self.graph, cost, pace)


def fine_of(
    labels: Labels, image: PreparedImage, count: int, network: ScoreNetwork
) -> Oversegmentation:
    """`Oversegmentation.of`."""
    evidence, channels = compute_boundary_features(image, count), len(image.weights)
    bounds, pieces, names, _ = find_components(np.require(labels, np.int32, ["C", "W"]))
    count, most_pairs = names.size, 3 * names.size  # as in any planar graph
    heads, regions = np.full(count, -1), np.zeros((count, 2, LANES))
    links, borders = np.zeros((most_pairs, _PAIR), np.int64), np.zeros((most_pairs, LANES))
    shape = *image.shape, channels, evidence.halvings, evidence.planes.shape[1]
    given = bounds, pieces, shape, padded_for_simd(image.colours), evidence.planes
    pairs = _walk(*given, regions, heads, links, borders)

    colours, inner = regions[:, 0].T, regions[:, 1, INNER_PLANES].T
    order = np.argsort(links[:pairs, _FIRST] * count + links[:pairs, _SECOND])
    first, second, _, lengths = np.ascontiguousarray(links.take(order, 0).T)
    sums = np.vstack([colours[_SIZE], inner, colours[_SQUARE], colours[:channels]])
    along = np.empty((1 + PLANES, pairs))
    along[0], along[1:] = lengths, borders.take(order, 0).T
    risk = MergeRisk(
        image.weights, evidence.halvings, image.edges is not None, network, log_odds_of
    )
    painter = _Painter(image.shape, np.diff(bounds), pieces)
    return _Fine(RegionGraph(sums, first, second, along), painter, risk, COMPILED_ROUND_FUNCTIONS)
