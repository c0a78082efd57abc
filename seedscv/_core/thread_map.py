"""A lazy, ordered `map` on a pool of threads, whose memory does not grow with the input."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_PENDING_ITEMS_PER_WORKER = 2
"""The items in flight for each thread. More hide one slow item better, and take more memory."""


def ordered_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int,
    is_quick: Callable[[Item], bool] = lambda _: False,
) -> Iterator[Result]:
    """Apply `function` to each item on `workers` threads, and yield the results in order.

    Only a few items are read ahead of the results that have been taken. Items for which `is_quick`
    is true run on the calling thread, because handing them over would take longer than the work.
    """
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for future in _submit_each(pool, function, items, is_quick):
            pending.append(future)
            if len(pending) >= _PENDING_ITEMS_PER_WORKER * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _submit_each(
    pool: ThreadPoolExecutor,
    function: Callable[[Item], Result],
    items: Iterable[Item],
    is_quick: Callable[[Item], bool],
) -> Iterator[Future[Result]]:
    """Yield a future for each item.

    An error on this thread becomes a last, failed future, so that earlier results are not lost.
    """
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
