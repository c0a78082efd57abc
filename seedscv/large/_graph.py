"""The Dask graph: survey every tile, segment each, mend the seams, assemble the chunks."""

import uuid
from bisect import bisect_right
from collections import defaultdict
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.graph_manipulation import bind
from dask.highlevelgraph import HighLevelGraph

from seedscv.large._source import Reader
from seedscv.large._survey import conclude
from seedscv.large._tasks import Tasks
from seedscv.large._tiling import Place, Tiling, Window, windows_between

Key = tuple[Any, ...]
SURVEY_PREFIX = "survey-"
_GREY = Reader(None, None)


def build(array: Any, mask: Any, tiling: Tiling, chunk: int, tasks: Tasks) -> Any:
    """The lazy labels, in square chunks of this side."""
    # Not a hash of the input, as working that out would read all of it.
    token = uuid.uuid4().hex
    tiles = tiling.tiles()
    inputs = [
        _Input(array, tasks.reader, tiling, f"image-{token}"),
        _Input(mask, _GREY, tiling, f"mask-{token}"),
    ]

    graph: dict[Key, Any] = {}
    key: Key
    reports = [(SURVEY_PREFIX + token, *place) for place in tiles]
    for key, (place, window) in zip(reports, tiles.items(), strict=True):
        graph[key] = (tasks.survey, *(each.read(graph, place, window) for each in inputs))
    survey_key = (f"calibrate-{token}",)
    graph[survey_key] = (partial(conclude, tasks.engine.options), reports)
    survey = _collection(survey_key[0], graph, [each.array for each in inputs], (), object)

    graph = {}
    inputs = [each.again_after(survey) for each in inputs]
    layers: dict[Place, list[tuple[Key, Window]]] = defaultdict(list)
    for number, (place, window) in enumerate(tiles.items()):
        key = (f"segment-{token}", *place)
        blocks = [each.read(graph, place, window) for each in inputs]
        graph[key] = (partial(tasks.segment, number, window), survey_key, *blocks)
        layers[place].append((key, window))
    order = {key: number for number, key in enumerate(graph)}

    def under(window: Window, places: list[Place]) -> list[Key]:
        keys = {key for place in places for key, other in layers[place] if other.overlap(window)}
        return sorted(keys, key=order.__getitem__)

    for number, (seam, places) in enumerate(tiling.seams()):
        key = (f"mend-{token}", number)
        graph[key] = (partial(tasks.mend, seam), survey_key, under(seam.window, places))
        order[key] = len(order)
        for place in places:
            layers[place].append((key, seam.window))

    name = f"superpixels-{token}"
    rows, columns = ([*range(0, end, chunk), end] for end in (tiling.rows[-1], tiling.columns[-1]))
    for place, window in windows_between(rows, columns):
        home = (
            bisect_right(tiling.rows, window.top) - 1,
            bisect_right(tiling.columns, window.left) - 1,
        )
        graph[(name, *place)] = (partial(tasks.assemble, window), under(window, [home]))
    needs = [survey, *(each.array for each in inputs)]
    return _collection(name, graph, needs, (_sides(rows), _sides(columns)), tasks.dtype)


def _sides(edges: list[int]) -> tuple[int, ...]:
    return tuple(np.diff(edges).tolist())


def _collection(name: str, graph: dict[Key, Any], needs: list[Any], chunks: Any, dtype: Any) -> Any:
    lazy = [each for each in needs if isinstance(each, da.Array)]
    layers = HighLevelGraph.from_collections(name, graph, dependencies=lazy)
    return da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _read(index: tuple[slice, ...], array: Any) -> Any:
    return array[index]


class _Input:
    """An array of any kind, or None, as arguments of tasks."""

    def __init__(self, array: Any, reader: Reader, tiling: Tiling, name: str) -> None:
        if isinstance(array, da.Array):
            array = array.rechunk(reader.index((_sides(tiling.rows), _sides(tiling.columns)), -1))
        self.array, self._reader, self._tiling, self._name = array, reader, tiling, name

    def read(self, graph: dict[Key, Any], place: Place, window: Window) -> Any:
        """What stands for a tile in a task. Adds to the graph what that needs."""
        array, index = self.array, self._reader.index(window.slices)
        if array is None:
            return None
        if isinstance(array, da.Array):
            return (array.name, *self._reader.index(place, 0))
        if isinstance(array, np.ndarray):  # a view, so that a worker is sent its own tile only
            graph[(self._name, *place)] = np.asarray(array[index])
            return (self._name, *place)
        # Read within the task that needs it, so that pixels never wait in memory.
        graph[(self._name,)] = array
        return (partial(_read, index), (self._name,))

    def again_after(self, survey: Any) -> "_Input":
        """The same input for the second pass.

        Dask would keep each chunk from its first use to its last, and so hold the whole image. A
        copy of its graph that waits for the survey computes the chunks anew.
        """
        array = bind(self.array, survey) if isinstance(self.array, da.Array) else self.array
        return _Input(array, self._reader, self._tiling, self._name)
