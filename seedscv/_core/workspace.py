"""The threads and the reusable arrays of a segmentation."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from seedscv._core.libraries.cv import load_cv2
from seedscv._core.process_state import IDLE_WORKSPACES

Result = TypeVar("Result")

_PIXELS_PER_THREAD = 1_000_000
"""With less than this for each thread, waking it costs more than it saves."""
_BAND_HEIGHTS = (8, 3, 1)
"""Parts of an image differ in work, so threads take ever smaller bands as they come free."""
_SLACK = 8
_ONE_THREAD = nullcontext()


def padded_for_simd(array: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The bytes of an array and eight more, for reading vectors. A workspace's are not copied."""
    whole = array.base
    if (
        isinstance(whole, np.ndarray)
        and whole.ndim == 1
        and whole.dtype == np.uint8
        and whole.size >= array.size + _SLACK
        and array.flags.c_contiguous
        and whole.ctypes.data == array.ctypes.data
    ):
        return whole
    return np.append(array, np.zeros(_SLACK, np.uint8))


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workspace:
    """What one call at a time works with. A video keeps one for all its frames.

    Threads are Python's own and last for one call. A pool that outlived it, as OpenMP's does,
    would be left broken in a forked child.
    """

    def __init__(self) -> None:
        self._arrays: dict[str, NDArray[np.uint8]] = {}
        self._pool: ThreadPoolExecutor | None = None
        self.thread_count = 1

    def held_bytes(self) -> int:
        """The memory of all its arrays."""
        return sum(array.size for array in self._arrays.values())

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """An uninitialised array, in the memory that was last given out under this name."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._arrays or self._arrays[name].size < size + _SLACK:
            self._arrays[name] = np.empty(size + _SLACK, np.uint8)
        return np.ndarray(shape, dtype, self._arrays[name])

    def threads(self, wanted: int | None, pixels: int) -> AbstractContextManager[None]:
        """Share `in_bands` among threads. None follows ``cv2.setNumThreads``."""
        most = pixels // _PIXELS_PER_THREAD
        if most < 2 or (count := min(wanted or load_cv2().getNumThreads(), most)) < 2:
            return _ONE_THREAD
        return self._several_threads(count)

    @contextmanager
    def _several_threads(self, count: int) -> Iterator[None]:
        with ThreadPoolExecutor(count - 1) as pool:
            self._pool, self.thread_count = pool, count
            try:
                yield
            finally:
                self._pool, self.thread_count = None, 1

    def in_bands(self, work: Callable[[int, int], Result], rows: int) -> list[Result]:
        """Call ``work(first, end)`` on bands that cover the rows. Results come in any order."""
        if self._pool is None:
            return [work(0, rows)]
        ends = list(accumulate(each for each in _BAND_HEIGHTS for _ in range(self.thread_count)))
        bands = iter(list(pairwise(sorted({0, *(rows * end // ends[-1] for end in ends)}))))

        def take_bands() -> list[Result]:
            return [work(*band) for band in bands]

        others = [self._pool.submit(take_bands) for _ in range(1, self.thread_count)]
        return take_bands() + [result for other in others for result in other.result()]


def borrowed_workspace() -> AbstractContextManager[Workspace]:
    """A workspace for one call."""
    return IDLE_WORKSPACES.borrow(None, Workspace, Workspace.held_bytes)
