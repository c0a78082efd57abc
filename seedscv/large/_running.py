"""Computing labels chunk by chunk, on threads or on a cluster, with progress bars."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.threaded
from dask.callbacks import Callback
from dask.core import flatten
from tqdm import tqdm

from seedscv.large._graph import SURVEY_PREFIX
from seedscv.large._inputs import Key

Get = Callable[[dict[Key, Any], list[Key], Callable[[Key], None]], list[Any]]
"""Computes keys of a graph, and tells of each when it is done."""

_CONNECTING_SECONDS = 10
_SECONDS_BETWEEN_LOG_LINES = 30


def run(labels: Any, write: Callable[..., Any], get: Get, quiet: bool) -> dict[Key, Any]:
    """Call ``write(place, chunk)`` on the workers, and return its result for each place."""
    graph = dict(labels.__dask_graph__())
    surveys = [key for key in graph if str(key[0]).startswith(SURVEY_PREFIX)]
    writes = []
    for key in flatten(labels.__dask_keys__()):
        writes.append((f"write-{labels.name}", *key[1:]))
        graph[writes[-1]] = (partial(write, key[1:]), key)
    with _progress({"reading": surveys, "segmenting": writes}, quiet) as tell:
        results = get(graph, writes + surveys, tell)
    return {key[1:]: result for key, result in zip(writes, results, strict=False)}


@contextmanager
def _progress(passes: dict[str, list[Key]], quiet: bool) -> Iterator[Callable[[Key], None]]:
    """A bar for each pass in turn."""
    interval = 0.1 if sys.stderr.isatty() else _SECONDS_BETWEEN_LOG_LINES
    waiting = {name: set(keys) for name, keys in passes.items()}

    def bars() -> Iterator[None]:
        for name, left in waiting.items():
            total = len(passes[name])
            with tqdm(
                desc=name, total=total, unit="tile", mininterval=interval, disable=quiet
            ) as bar:
                while left:
                    yield
                    bar.update(total - len(left) - bar.n)

    def tell(key: Key) -> None:
        for left in waiting.values():
            left.discard(key)
        next(shown, None)

    shown: Any = bars()
    next(shown)
    try:
        yield tell
    finally:
        shown.close()


@contextmanager
def on_threads(workers: int) -> Iterator[Get]:
    """Dask's threaded scheduler."""

    def get(graph: dict[Key, Any], keys: list[Key], tell: Callable[[Key], None]) -> list[Any]:
        # A pool of our own, so that after an interrupt no task is still writing when we clean up.
        with ThreadPoolExecutor(workers) as pool, Callback(posttask=lambda key, *_: tell(key)):
            return list(dask.threaded.get(graph, keys, pool=pool))

    yield get


@contextmanager
def on_cluster(address: str) -> Iterator[Get]:
    """The dask.distributed scheduler at this address."""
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

    def get(graph: dict[Key, Any], keys: list[Key], tell: Callable[[Key], None]) -> list[Any]:
        if not client.nthreads():  # Not an error: an adaptive cluster starts them on demand.
            print(f"seedscv: {address} has no workers yet; waiting for one", file=sys.stderr)
        futures = client.get(graph, keys, sync=False)
        results = {}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                results[future.key] = future.result()
                tell(future.key)
        except distributed.KilledWorker as error:
            raise OSError(
                "workers keep dying on one tile; give them more memory, or use a smaller --tile"
            ) from error
        except CancelledError as error:
            raise OSError(f"--scheduler {address}: the run was cancelled ({error})") from error
        finally:
            if len(results) < len(keys):
                client.close()  # This stops the tasks before their folder is removed.
        return [results[key] for key in keys]

    with client:
        yield get
