"""The Dask graph: survey every tile, segment each, mend the seams, assemble the chunks.

The survey fixes one range of values and one scale for `edges`, and each tile's count and first
label. Bins are fitted to each tile. Upright edges are mended first, then level ones, then the
crossings.
"""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from seedscv._core.window import TileIndex, Window
from seedscv.large._inputs import Graph, Input, Key, first_of
from seedscv.large._source import Reader
from seedscv.large._tasks import Tasks
from seedscv.large._tiling import sides, windows_between
from seedscv.large._undersized import merge_undersized

SURVEY_PREFIX = "survey-"


class _Layers:
    """The tasks that label some of each tile, in the order in which they cover each other."""

    def __init__(self) -> None:
        self._on_tile: dict[TileIndex, list[tuple[int, Key, Window]]] = defaultdict(list)
        self._added = 0

    def add(self, key: Key, window: Window, places: list[TileIndex]) -> None:
        self._added += 1
        for place in places:
            self._on_tile[place].append((self._added, key, window))

    def under(self, window: Window, places: list[TileIndex]) -> list[Key]:
        layers = {layer for place in places for layer in self._on_tile[place]}
        return [key for _, key, other in sorted(layers) if other.overlap(window)]


def _chained(graph: Graph, keys: list[Key], name: str, counts: Sequence[int]) -> list[Key]:
    """Tasks that pass on the result for each tile, one after another.

    Dask follows the longest chain first. Without one it would hop about the image, and hold every
    chunk of the input that it had used for some tiles and not yet for all.
    """
    previous: list[Key] = []
    axes = sorted(range(len(counts)), key=lambda axis: -counts[axis])  # the narrowest front
    for key in sorted(keys, key=lambda key: [key[1 + axis] for axis in axes]):
        graph[(name, *key[1:])] = (first_of, key, *previous)
        previous = [(name, *key[1:])]
    return [(name, *key[1:]) for key in keys]


def build(array: Any, mask: Any, edges: Any, chunk: Sequence[int], tasks: Tasks) -> Any:
    """The lazy labels, in chunks of this shape."""
    token = uuid.uuid4().hex  # not a hash of the input, as that would read all of it
    graph: Graph = {}
    tiling = tasks.tiling
    tiles, layers = tiling.tiles(), _Layers()
    inputs = [
        Input(array, tasks.reader, tiling, f"image-{token}"),
        Input(mask, Reader(None, None), tiling, f"mask-{token}"),
        Input(edges, Reader(None, None), tiling, f"edges-{token}"),
    ]

    reports, survey = [(SURVEY_PREFIX + token, *place) for place in tiles], (f"calibrate-{token}",)
    first = zip(reports, tiles.values(), *(each.first_pass(graph) for each in inputs), strict=True)
    for report, tile, *blocks in first:
        graph[report] = (partial(tasks.survey, tile), *blocks)
    in_turn = _chained(graph, reports, f"gather-{token}", tiling.counts)
    graph[survey] = (tasks.surveyor.conclude, in_turn)

    again = zip(tiles, *(each.second_pass(graph, survey) for each in inputs), strict=True)
    for number, (place, *blocks) in enumerate(again):
        key: Key = (f"segment-{token}", number)
        tile = tiles[place]
        graph[key] = (partial(tasks.segment, number, tile), survey, *blocks)
        layers.add(key, tile, [place])

    for turn, axis in enumerate(tiling.order):
        if turn == 2:  # a whole plane of tiles now waits for the next
            under, layers = layers.under, _Layers()
            for place, tile in tiles.items():
                key = (f"flatten-{token}", *place)
                graph[key] = (partial(tasks.flatten, tile), under(tile, [place]))
                layers.add(key, tile, [place])
        for number, (seam, places) in enumerate(tiling.seams(axis)):
            key = (f"mend-{token}", axis, number)
            graph[key] = (partial(tasks.mend, seam), survey, layers.under(seam.window, places))
            layers.add(key, seam.window, places)

    table: Key | None = None
    if tasks.renumbers:
        under, layers = layers.under, _Layers()
        for place, tile in tiles.items():
            key = (f"finish-{token}", *place)
            graph[key] = (partial(tasks.finish, tile), under(tile, [place]))
            layers.add(key, tile, [place])
        measures = [(f"measure-{token}", *place) for place in tiles]
        for key, (place, tile) in zip(measures, tiles.items(), strict=True):
            later = [(*place[:a], at + 1, *place[a + 1 :]) for a, at in enumerate(place)]
            near = layers.under(tiling.with_next_lines(tile), [place, *later])
            graph[key] = (partial(tasks.measure, tile), near)
        in_turn = _chained(graph, measures, f"collect-{token}", tiling.counts)
        table = (f"renumber-{token}",)
        graph[table] = (merge_undersized, in_turn, tasks.engine.options.min_size)

    name = f"superpixels-{token}"
    cuts = [[*range(0, end, side), end] for end, side in zip(tiling.shape, chunk, strict=True)]
    for place, window in windows_between(cuts):
        covering = layers.under(window, [tiling.place_of(window.corner)])
        graph[(name, *place)] = (partial(tasks.assemble, window), covering, table)

    lazy = [each.array for each in inputs if isinstance(each.array, da.Array)]
    whole = HighLevelGraph.from_collections(name, graph, dependencies=lazy)
    meta = np.empty((0,) * len(cuts), tasks.dtype)
    return da.Array(whole, name, tuple(map(sides, cuts)), meta=meta)
