"""Running a tiled computation for the command line: on threads or a cluster, with progress bars.

Each chunk of labels is handed to a writing function on the worker that made it, so the labels never
pass through the client.
"""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.threaded
import numpy as np
from dask.callbacks import Callback
from tqdm import tqdm

from seedscv.large._graph import MEASURE_PREFIX, SURVEY_PREFIX
from seedscv.large._inputs import Graph, Key

OnTaskDone = Callable[[Key], None]
ComputeKeys = Callable[[Graph, list[Key], OnTaskDone], list[Any]]
"""A scheduler: ``get(graph, keys, on_task_done)`` returns the results of the keys, in order."""

_CONNECTING_SECONDS = 10
"""How long to wait for a cluster's scheduler to answer."""
_TERMINAL_REFRESH_SECONDS = 0.1
"""The time between updates of a progress bar on a terminal."""
_LOG_REFRESH_SECONDS = 30
"""The time between progress lines if stderr is not a terminal, where each line stays in a log."""


def run(
    labels: Any, write: Callable[..., Any], get: ComputeKeys, quiet: bool, title: str = "segmenting"
) -> dict[Key, Any]:
    """Call ``write(chunk_index, chunk)`` on the workers, and return its results by chunk index."""
    graph = dict(labels.__dask_graph__())
    surveys = [key for key in graph if str(key[0]).startswith(SURVEY_PREFIX)]
    measurements = [key for key in graph if str(key[0]).startswith(MEASURE_PREFIX)]
    writes = []
    for index in np.ndindex(labels.numblocks):
        writes.append((f"write-{labels.name}", *index))
        graph[writes[-1]] = (partial(write, index), (labels.name, *index))
    stages = {"reading": surveys, title: writes} if surveys else {title: writes}
    if measurements:  # No chunk can be written until every tile has been segmented and measured.
        stages |= {title: measurements, "writing": writes}
    with progress_bars(stages, quiet) as on_task_done:
        # A cluster reports progress only for requested keys, so every key of a bar is requested.
        results = get(graph, writes + surveys + measurements, on_task_done)
    return {key[1:]: result for key, result in zip(writes, results, strict=False)}


@contextmanager
def progress_bars(stages: dict[str, list[Key]], quiet: bool) -> Iterator[OnTaskDone]:
    """Show a bar for each stage in turn, and yield the function to call when a task is done."""
    interval = _TERMINAL_REFRESH_SECONDS if sys.stderr.isatty() else _LOG_REFRESH_SECONDS
    pending_by_stage = {title: set(keys) for title, keys in stages.items()}

    def draw_bars() -> Iterator[None]:
        """Update the bar of the first unfinished stage each time that this generator resumes."""
        for title, pending in pending_by_stage.items():
            total = len(stages[title])
            with tqdm(
                desc=title, total=total, unit="tile", mininterval=interval, disable=quiet
            ) as bar:
                while pending:
                    yield
                    bar.update(total - len(pending) - bar.n)

    def on_task_done(key: Key) -> None:
        for pending in pending_by_stage.values():
            pending.discard(key)
        next(drawing, None)

    drawing: Any = draw_bars()
    next(drawing)
    try:
        yield on_task_done
    finally:
        drawing.close()


@contextmanager
def on_threads(workers: int) -> Iterator[ComputeKeys]:
    """Yield a function that computes on this machine, with Dask's threaded scheduler."""

    def get(graph: Graph, keys: list[Key], on_task_done: OnTaskDone) -> list[Any]:
        callback = Callback(posttask=lambda key, *_: on_task_done(key))
        # Leaving our own pool waits for its tasks, so none still writes after an interrupt.
        with ThreadPoolExecutor(workers) as pool, callback:
            return list(dask.threaded.get(graph, keys, pool=pool))

    yield get


@contextmanager
def on_cluster(address: str) -> Iterator[ComputeKeys]:
    """Yield a function that computes keys on the dask.distributed scheduler at `address`."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            f"--scheduler needs distributed, which did not import ({error}). Install the version "
            "that the cluster runs: pip install distributed"
        ) from error
    try:
        client = distributed.Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"--scheduler {address}: no Dask scheduler answers ({error}). Give the address that "
            "`dask scheduler` prints, or leave the flag out to use this machine."
        ) from error

    def get(graph: Graph, keys: list[Key], on_task_done: OnTaskDone) -> list[Any]:
        if not client.nthreads():  # This is no error: an adaptive cluster starts workers on demand.
            print(f"seedscv: {address} has no workers yet; waiting for one", file=sys.stderr)
        futures = client.get(graph, keys, sync=False)
        results = {}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                results[future.key] = future.result()
                on_task_done(future.key)
        except distributed.KilledWorker as error:
            raise OSError(
                "workers keep dying on one tile; give them more memory, or use a smaller --tile"
            ) from error
        except CancelledError as error:
            raise OSError(f"--scheduler {address}: the run was cancelled ({error})") from error
        finally:
            if len(results) < len(keys):
                client.close()  # This stops the tasks before their output folder is removed.
        return [results[key] for key in keys]

    with client:
        yield get
