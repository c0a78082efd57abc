"""Feeding the tiles of an input array to the Dask tasks, twice, without holding the whole array.

The first pass surveys the tiles' values, and the second segments them. Each tile is read with its
halo, which is a margin of pixels from the tiles around it.

A numpy array is cut into views. A Dask array is rechunked to the tiles, and its graph is run once
for each pass. Any other array, such as a Zarr array, is sliced inside the task that needs the tile.
"""

from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from seedscv._core.warning import warn
from seedscv.large._reading import DeferredRead, TileReader
from seedscv.large._tiling import Tiling, lengths_between

Key = tuple[Any, ...]
"""The key of a Dask task: a name, followed by numbers."""
Graph = dict[Key, Any]


class TiledInput:
    """An image, a mask or a map of edges, cut into tiles with their halos. The array may be None.

    Each pass adds the tasks that it needs to a graph. It returns one task argument for each tile,
    in row-major order, which Dask replaces by the tile's block.
    """

    def __init__(self, array: Any, reader: TileReader, tiling: Tiling, name: str) -> None:
        if isinstance(array, da.Array):
            tile_lengths = tuple(map(lengths_between, tiling.edges))
            array = array.rechunk(reader.with_channel_axis(tile_lengths, -1))
            if any(tiling.halo):
                depths = dict(enumerate(reader.with_channel_axis(tiling.halo, 0)))
                array = da.overlap.overlap(array, depths, "none", allow_rechunk=False)
        self.array = array
        self._windows = {index: tiling.with_halo(tile) for index, tile in tiling.tiles().items()}
        self._reader = reader
        self._name = name

    def first_pass(self, graph: Graph) -> list[Any]:
        """Return the tiles for the survey. The caller adds a Dask array's own graph."""
        array = self.array
        with_channel_axis = self._reader.with_channel_axis
        if array is None:
            return [None] * len(self._windows)
        if isinstance(array, da.Array):
            return [(array.name, *with_channel_axis(index, 0)) for index in self._windows]
        if isinstance(array, np.ndarray):  # With views, a worker is sent only its own tiles.
            views = {
                (self._name, *index): np.asanyarray(array[with_channel_axis(window.slices)])
                for index, window in self._windows.items()
            }
            graph.update(views)
            return list(views)
        array_key = (self._name,)
        graph[array_key] = array
        return [
            (partial(DeferredRead, with_channel_axis(window.slices)), array_key)
            for window in self._windows.values()
        ]

    def second_pass(self, graph: Graph, after: Key) -> list[Any]:
        """Return the tiles for segmentation, which starts when the task `after` is done.

        Dask keeps a chunk from its first use to its last, and so would hold all of a Dask input.
        A copy of the input's tasks computes the chunks anew instead. Dask's `bind` is meant for
        this, but it leaves the copy of a rechunking tied to the original.
        """
        tiles = self.first_pass({})
        if not isinstance(self.array, da.Array):
            return tiles
        try:
            tasks, tiles = _copy_tasks(self.array, tiles, f"again-{self._name}", after)
        except (ImportError, AttributeError, TypeError) as error:
            warn(
                f"seedscv cannot make Dask {dask.__version__} compute an array twice ({error}), "
                "so the whole input stays in memory between the two passes. If it is too large "
                "for that, save it with to_zarr() and pass the Zarr array, or update seedscv."
            )
        else:
            graph.update(tasks)
        return tiles


def _copy_tasks(array: Any, keys: list[Key], name: str, after: Key) -> tuple[Graph, list[Key]]:
    """Copy the tasks that compute `keys`, so that they run again once `after` is done.

    Return the new tasks and the new keys. This function alone imports a private module of Dask.
    """
    from dask._task_spec import DataNode, Task, TaskRef, convert_legacy_graph

    nodes = convert_legacy_graph(dict(array.__dask_optimize__(array.__dask_graph__(), keys)))
    # Data that is in memory already, here or on a cluster, is shared and not copied.
    computed = (key for key, node in nodes.items() if not isinstance(node, DataNode))
    copies = {key: (name, number) for number, key in enumerate(computed)}
    graph: Graph = {}
    for key, node in nodes.items():
        if key not in copies:
            graph[key] = node
            continue
        # Only the tasks that depend on no other copy need to wait. All the rest follow from them.
        is_source = not any(needed in copies for needed in node.dependencies)
        waits_for = [TaskRef(after)] if is_source else []
        graph[copies[key]] = Task(copies[key], first_argument, node.substitute(copies), *waits_for)
    return graph, [copies.get(key, key) for key in keys]


def first_argument(value: Any, *_: Any) -> Any:
    """Return `value`. As a Dask task, this waits until the other arguments are computed too."""
    return value
