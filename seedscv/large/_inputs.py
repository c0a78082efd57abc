"""How the tiles of an array reach the tasks, in two passes, without the array being held."""

from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from seedscv._core.warning import warn
from seedscv.large._source import Reader, Unread
from seedscv.large._tiling import Tiling, sides

Key = tuple[Any, ...]
Graph = dict[Key, Any]


class Input:
    """An array of any kind, or None. Each pass adds what it needs to a graph.

    A pass returns what stands for each tile, in reading order, among the arguments of a task.
    """

    def __init__(self, array: Any, reader: Reader, tiling: Tiling, name: str) -> None:
        if isinstance(array, da.Array):
            array = array.rechunk(reader.index(tuple(map(sides, tiling.edges)), -1))
            if any(tiling.halo):
                depths = dict(enumerate(reader.index(tiling.halo, 0)))
                array = da.overlap.overlap(array, depths, "none", allow_rechunk=False)
        self._tiles = {place: tiling.with_halo(tile) for place, tile in tiling.tiles().items()}
        self.array, self._reader, self._name = array, reader, name

    def first_pass(self, graph: Graph) -> list[Any]:
        """The tiles. Those of a Dask array need its own graph too."""
        array, tiles, index = self.array, self._tiles, self._reader.index
        if array is None:
            return [None] * len(tiles)
        if isinstance(array, da.Array):
            return [(array.name, *index(place, 0)) for place in tiles]
        if isinstance(array, np.ndarray):  # views, so that a worker is sent its own tiles only
            views = {
                (self._name, *place): np.asanyarray(array[index(window.slices)])
                for place, window in tiles.items()
            }
            graph.update(views)
            return list(views)
        # Read within the task that needs it, so that pixels never wait in memory.
        graph[(self._name,)] = array
        return [(partial(Unread, index(tile.slices)), (self._name,)) for tile in tiles.values()]

    def second_pass(self, graph: Graph, after: Key) -> list[Any]:
        """The tiles again.

        Dask keeps a chunk from its first use to its last, and so would hold the whole image. A copy
        of the array's tasks that waits for `after` computes the chunks anew. Dask's own `bind` is
        meant for this, but leaves the copy of a rechunking tied to the original.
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

    Return the new tasks and the new keys. This is our only use of Dask's private modules.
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
        is_source = not any(needed in copies for needed in node.dependencies)
        waits_for = [TaskRef(after)] if is_source else []
        graph[copies[key]] = Task(copies[key], first_of, node.substitute(copies), *waits_for)
    return graph, [copies.get(key, key) for key in keys]


def first_of(value: Any, *_: Any) -> Any:
    """A task that passes on a value, once the others are there too."""
    return value
