"""Many images at once, on threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import axis_in_each
from seedscv._core.checks import as_integer
from seedscv._core.workspace import available_cores
from seedscv._engines import choice
from seedscv._options.checked import options_from
from seedscv._segment.single import segment

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 2
"""Items in flight for each worker: enough that none waits behind one slow item."""
_THUMBNAIL_VALUES = 48 * 48 * 3


def _submitted(
    pool: ThreadPoolExecutor,
    function: Callable[[Item], Result],
    items: Iterable[Item],
    is_quick: Callable[[Item], bool],
) -> Iterator[Future[Result]]:
    """A future for each item. An error in reading the items waits its turn, as one more."""
    try:
        for item in items:
            if is_quick(item):
                done: Future[Result] = Future()
                done.set_result(function(item))
                yield done
            else:
                yield pool.submit(function, item)
    except Exception as error:
        failed: Future[Result] = Future()
        failed.set_exception(error)
        yield failed


def ordered_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int,
    is_quick: Callable[[Item], bool] = lambda _: False,
) -> Iterator[Result]:
    """Like `map`, on threads. It reads only a few items ahead of the results taken.

    Quick items are done on the calling thread, as handing them over would take longer.
    """
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for future in _submitted(pool, function, items, is_quick):
            pending.append(future)
            if len(pending) >= _AHEAD * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def segment_many(
    images: Iterable[ArrayLike],
    n_segments: int = 400,
    *,
    workers: int | None = None,
    **options: Any,
) -> Iterator[NDArray[np.int32]]:
    """Segment many images on several threads.

    Parameters
    ----------
    images : iterable of images
        A list, a generator or an (N, H, W, C) array. For (N, C, H, W), pass
        ``channel_axis=0`` or 1. They may differ in size and type. Only two
        for each worker are held at a time, so a generator must not reuse its array.
    n_segments : int
        The number of superpixels in each.
    workers : int, optional
        The number of threads. By default, one for each core. Thumbnails are done on the calling
        thread, which is quicker for them.
    **options
        The other arguments of `segment`, the same for every image.

    Returns
    -------
    iterator of (H, W) ndarray of int32
        What `segment` gives for each image, in order. The work is done as it is consumed; use
        ``list()`` to have it all.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> images = np.random.default_rng(0).random((3, 40, 40, 3))
    >>> [int(labels.max()) + 1 for labels in seedscv.segment_many(images, 9)]
    [9, 9, 9]
    """
    if "channel_axis" in options:
        options["channel_axis"] = axis_in_each(images, options["channel_axis"])
    threads = available_cores() if workers is None else as_integer(workers, "workers", 1)
    # So that a mistake is raised here, not at the first result.
    checked = options_from(n_segments, options)
    choice.prefers_opencv(checked, options.get("init") is not None)
    options["score"] = checked.score  # a file is read once
    if isinstance(images, str | bytes) or not isinstance(images, Iterable):
        raise TypeError(f"images must be a list or another iterable of images; got {images!r}")
    if isinstance(images, np.ndarray) and images.ndim == 3 and images.shape[2] <= 4:
        raise ValueError(f"images has shape {images.shape}, which is one image: use segment()")
    if threads > 1 and options.get("threads") is None:
        options["threads"] = 1

    def segment_one(numbered: tuple[int, ArrayLike]) -> NDArray[np.int32]:
        try:
            return segment(numbered[1], n_segments, **options)
        except Exception as error:
            error.add_note(f"in images[{numbered[0]}]")
            raise

    def is_thumbnail(numbered: tuple[int, ArrayLike]) -> bool:
        return isinstance(numbered[1], np.ndarray) and numbered[1].size <= _THUMBNAIL_VALUES

    return ordered_map(segment_one, enumerate(images), threads, is_thumbnail)
