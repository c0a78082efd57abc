"""The graph of an image's superpixels, compiled. It is the same as that of `seedscv._merging`."""

import numpy as np

from seedscv._core.arrays import Bools, Labels
from seedscv._core.workspace import with_slack
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.rounds import STEPS
from seedscv._kernels.runs import run_ends
from seedscv._kernels.vectors import (
    BITS,
    LANES,
    get,
    load_sums,
    lowest_bit,
    put,
    store,
    with_lane,
)
from seedscv._merging.evidence import PLANES, gather_evidence
from seedscv._merging.graph import Graph
from seedscv._merging.merger import Fine
from seedscv._merging.pixels import INNER_PLANES, Painter
from seedscv_reference import Scene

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
    labels: Array,
    shape: tuple[int, int, int, int, int],
    colours: Array,
    planes: Array,
    numbers: Array,
    runs: Array,
    regions: Array,
    heads: Array,
    links: Array,
    borders: Array,
) -> int:
    """`graph_of_pieces`, with regions numbered as they are met. Returns the number of pairs."""
    height, width, channels, halvings, planes_width = shape
    found = met = linked = above = 0
    for row in range(height):
        line, first, left = row * width, found, 0
        for stretch in range(0, width, BITS):
            ends = run_ends(labels, line + stretch, width - stretch)
            while ends:
                right, region = stretch + lowest_bit(ends) + 1, get(labels, line + left)
                ends &= ends - 1
                if region >= 0:
                    if get(numbers, region) < 0:
                        put(numbers, region, met)
                        met += 1
                    region, middle = get(numbers, region), (left + right) >> 1
                    light = get(colours, (line + middle) * channels)
                    colour = load_sums(colours, (line + middle) * channels)
                    colour = with_lane(with_lane(colour, _SQUARE, light * light), _SIZE, 1)
                    pixel = (row >> halvings) * planes_width + (middle >> halvings)
                    place = 2 * region * LANES
                    colour = colour * (right - left)
                    store(regions, place, load_sums(regions, place) + colour)
                    inner = load_sums(planes, pixel * PLANES) * (right - left)
                    store(regions, place + LANES, load_sums(regions, place + LANES) + inner)
                put(runs, 2 * found, region)
                put(runs, 2 * found + 1, right)
                found, left = found + 1, right

        # The stretches of border: first those between this row and the last, then those along it.
        below, left, beside = first, 0 if row else width, first
        while left < width or beside < found - 1:
            if left < width:
                one, other = get(runs, 2 * above), get(runs, 2 * below)
                upper, lower = get(runs, 2 * above + 1), get(runs, 2 * below + 1)
                right = min(upper, lower)
                y, x, length = row - 1, (left + right) >> 1, right - left
                above, below, left = above + (upper == right), below + (lower == right), right
            else:
                one, other = get(runs, 2 * beside), get(runs, 2 * beside + 2)
                y, x, length = row, get(runs, 2 * beside + 1) - 1, 1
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


def fine_of(labels: Labels, scene: Scene, mask: Bools | None, count: int) -> Fine:
    """`Fine.of`, for labels that are connected already."""
    evidence, (height, width) = gather_evidence(scene, mask, count), labels.shape
    count, channels = int(labels.max()) + 1, len(scene.weights)
    flat = np.require(labels, np.int32, ["C", "W"]).ravel()
    most_runs = np.count_nonzero(labels[:, 1:] != labels[:, :-1]) + height
    most_pairs = 3 * count  # as in any planar graph
    numbers, heads = np.full((2, count), -1)
    runs, regions = np.empty((most_runs, 2), np.int64), np.zeros((count, 2, LANES))
    links, borders = np.zeros((most_pairs, _PAIR), np.int64), np.zeros((most_pairs, LANES))
    shape = height, width, channels, evidence.halvings, evidence.planes.shape[1]
    given = flat, shape, with_slack(scene.colours), evidence.planes
    pairs = _walk(*given, numbers, runs, regions, heads, links, borders)

    colours, inner = regions[:, 0].T, regions[:, 1, INNER_PLANES].T
    order = np.argsort(links[:pairs, _FIRST] * count + links[:pairs, _SECOND])
    first, second, _, lengths = np.ascontiguousarray(links.take(order, 0).T)
    sums = np.vstack([colours[_SIZE], inner, colours[_SQUARE], colours[:channels]])
    graph = Graph(sums, first, second, np.vstack([lengths, borders.take(order, 0).T]))
    ends = runs[:, 1]
    run_lengths = np.diff(ends, prepend=0)
    run_lengths += width * (run_lengths <= 0)  # the first of a row
    return Fine(scene, graph, evidence, Painter(scene.shape, run_lengths, runs[:, 0]), STEPS)
