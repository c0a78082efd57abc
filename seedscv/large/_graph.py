"""Building the Dask task graph of a tiled run.

The graph has these stages, whose work is done by the methods of `TileTasks`:

1. Survey every tile: sample its values, and count its superpixels. From the results, one task fits
   the conversion to 8-bit colours that all tiles share, and gives each tile its label numbers.
2. Segment each tile by itself.
3. Stitch the seams, which are the edges between tiles, by segmenting a window around each again.
   This goes one axis after another, and includes the crossings of seams.
4. Only for `min_size` under a mask: merge the labels that are too small, and renumber.
5. Assemble each chunk of the result.

Stages 2 and 3 each return a layer of labels, which covers the earlier layers within its window.

A *tiled run* divides an array that is too large for memory into superpixels, one tile at a time. A
*window* is a rectangular part of the array, and a *layer* is the run-length encoded label map of
one window. A *chunk* is one block of the resulting Dask array.
"""

import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from seedscv._core.window import TileIndex, Window
from seedscv.large._inputs import Graph, Key, TiledInput, first_argument
from seedscv.large._packing import LabelLayer
from seedscv.large._reading import TileReader
from seedscv.large._tasks import TileTasks
from seedscv.large._tiling import lengths_between, windows_between
from seedscv.large._undersized import merge_undersized

SURVEY_PREFIX = "survey-"
"""The names of the tasks that survey one tile start with this."""
MEASURE_PREFIX = "measure-"
"""The names of the tasks that measure one finished tile, in stage 4, start with this."""


class _LayerEntry(NamedTuple):
    order: int
    key: Key
    window: Window


class _LayerIndex:
    """A spatial index of the tasks that return layers of labels."""

    def __init__(self) -> None:
        self._by_tile: dict[TileIndex, list[_LayerEntry]] = defaultdict(list)
        self._count = 0

    def add(self, key: Key, window: Window, tiles: list[TileIndex]) -> None:
        """Record a new top layer, whose window lies on these tiles."""
        self._count += 1
        for tile in tiles:
            self._by_tile[tile].append(_LayerEntry(self._count, key, window))

    def overlapping(self, window: Window, tiles: list[TileIndex]) -> list[Key]:
        """Return the layers on these tiles that overlap a window, from the bottom up."""
        entries = {entry for tile in tiles for entry in self._by_tile[tile]}
        return [entry.key for entry in sorted(entries) if entry.window.overlap(window)]


def build_label_array(
    array: Any, mask: Any, edges: Any, chunk_shape: Sequence[int], tasks: TileTasks
) -> Any:
    """Return the labels as a lazy Dask array. `mask` and `edges` may be None."""
    builder = _GraphBuilder(tasks)
    plane_reader = TileReader(channel_axis=None, nodata=None)
    inputs = [
        TiledInput(array, tasks.reader, tasks.tiling, builder.name("image")),
        TiledInput(mask, plane_reader, tasks.tiling, builder.name("mask")),
        TiledInput(edges, plane_reader, tasks.tiling, builder.name("edges")),
    ]
    survey = builder.add_survey(inputs)
    builder.add_segmentation(inputs, survey)
    builder.add_stitching(survey)
    renumbering = builder.add_renumbering() if tasks.renumbers else None

    sides = zip(tasks.tiling.shape, chunk_shape, strict=True)
    chunk_edges = [[*range(0, side, chunk_side), side] for side, chunk_side in sides]
    name = builder.add_assembly(chunk_edges, renumbering)
    dask_inputs = [each.array for each in inputs if isinstance(each.array, da.Array)]
    graph = HighLevelGraph.from_collections(name, builder.graph, dependencies=dask_inputs)
    meta = np.empty((0,) * len(chunk_edges), tasks.dtype)
    return da.Array(graph, name, tuple(map(lengths_between, chunk_edges)), meta=meta)


class _GraphBuilder:
    """Adds the stages to `graph`, one after another."""

    def __init__(self, tasks: TileTasks) -> None:
        self.graph: Graph = {}
        self._tasks = tasks
        self._tiling = tasks.tiling
        self._tiles = tasks.tiling.tiles()
        self._layers = _LayerIndex()
        self._token = uuid.uuid4().hex  # A hash of the input would have to read all of it.

    def name(self, stage: str) -> str:
        """Return a task name that no other run has."""
        return f"{stage}-{self._token}"

    def add_survey(self, inputs: list[TiledInput]) -> Key:
        """Add the first pass over the input, and return the key of its `Survey`."""
        blocks_by_tile = zip(*(each.first_pass(self.graph) for each in inputs), strict=True)
        reports = []
        for (index, tile), blocks in zip(self._tiles.items(), blocks_by_tile, strict=True):
            reports.append((SURVEY_PREFIX + self._token, *index))
            self.graph[reports[-1]] = (partial(self._tasks.survey, tile), *blocks)
        survey = (self.name("calibrate"),)
        self.graph[survey] = (self._tasks.surveyor.combine, self._in_sequence(reports, "gather"))
        return survey

    def add_segmentation(self, inputs: list[TiledInput], survey: Key) -> None:
        """Add the second pass, which segments each tile."""
        passes = (each.second_pass(self.graph, survey) for each in inputs)
        tiles_and_blocks = zip(self._tiles.items(), zip(*passes, strict=True), strict=True)
        for number, ((index, tile), blocks) in enumerate(tiles_and_blocks):
            key = (self.name("segment"), number)
            self.graph[key] = (partial(self._tasks.segment, number, tile), survey, *blocks)
            self._layers.add(key, tile, [index])

    def add_stitching(self, survey: Key) -> None:
        """Add a task for each seam and each crossing of seams."""
        for axes_done, axis in enumerate(self._tiling.stitching_order):
            # Before a volume's last axis, a whole plane of tiles has to stay in memory until the
            # next plane is done. Merging each tile's layers makes it smaller.
            if axes_done == 2:
                self._flatten_layers("flatten", self._tasks.flatten_for_last_axis)
            for number, (seam, tiles) in enumerate(self._tiling.seams(axis)):
                key = (self.name("stitch"), axis, number)
                below = self._layers.overlapping(seam.window, tiles)
                self.graph[key] = (partial(self._tasks.stitch, seam), survey, below)
                self._layers.add(key, seam.window, tiles)

    def add_renumbering(self) -> Key:
        """Add the tasks that enforce `min_size` across tiles. Return the lookup table's key."""
        self._flatten_layers("finish", self._tasks.flatten)
        measurements = []
        for index, tile in self._tiles.items():
            next_tiles = [
                (*index[:axis], index[axis] + 1, *index[axis + 1 :]) for axis in range(len(index))
            ]
            window = self._tiling.with_next_lines(tile)
            layers = self._layers.overlapping(window, [index, *next_tiles])
            measurements.append((MEASURE_PREFIX + self._token, *index))
            self.graph[measurements[-1]] = (partial(self._tasks.measure, tile), layers)
        key = (self.name("renumber"),)
        min_size = self._tasks.segmenter.options.min_size
        self.graph[key] = (merge_undersized, self._in_sequence(measurements, "collect"), min_size)
        return key

    def add_assembly(self, chunk_edges: list[list[int]], renumbering: Key | None) -> str:
        """Add a task for each chunk of the result, and return the name of these tasks."""
        name = self.name("superpixels")
        for index, chunk in windows_between(chunk_edges):
            layers = self._layers.overlapping(chunk, [self._tiling.tile_at(chunk.corner)])
            self.graph[(name, *index)] = (partial(self._tasks.assemble, chunk), layers, renumbering)
        return name

    def _flatten_layers(
        self, stage: str, flatten: Callable[[Window, list[LabelLayer]], LabelLayer]
    ) -> None:
        """Replace the layers on each tile by a single one, so that Dask can release them."""
        flattened = _LayerIndex()
        for index, tile in self._tiles.items():
            key = (self.name(stage), *index)
            self.graph[key] = (partial(flatten, tile), self._layers.overlapping(tile, [index]))
            flattened.add(key, tile, [index])
        self._layers = flattened

    def _in_sequence(self, keys: list[Key], stage: str) -> list[Key]:
        """Chain one task for each tile, and return new keys for the same results.

        Dask follows the longest chain of dependencies first. Without one it would jump about the
        image, and hold every input chunk that it had used for some tiles but not yet for all.
        """
        name = self.name(stage)
        counts = self._tiling.tile_counts
        # Advancing along the axis with the most tiles keeps the front of active tiles narrowest.
        axes = sorted(range(len(counts)), key=lambda axis: -counts[axis])
        previous: list[Key] = []
        # A key is (task name, *tile index), so this sorts the tiles along those axes.
        for key in sorted(keys, key=lambda key: [key[1 + axis] for axis in axes]):
            link = (name, *key[1:])
            self.graph[link] = (first_argument, key, *previous)
            previous = [link]
        return [(name, *key[1:]) for key in keys]
