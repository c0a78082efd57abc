"""The threads and the work arrays of a segmentation.

Work arrays are reused from call to call, because allocating them costs a page fault for every 4 KB.
Threads share an image by bands of rows.
"""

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

_MIN_PIXELS_PER_THREAD = 1_000_000
"""With fewer pixels for each thread, starting it costs more time than it saves."""
_RELATIVE_BAND_HEIGHTS = (8, 3, 1)
"""The heights of the bands of rows that each thread takes in turn. Parts of an image differ in
work, so small last bands let the threads finish together. More bands need more calls."""
_SIMD_PADDING = 8
"""Spare bytes after each array, so that a SIMD load at its last element stays inside the buffer."""
_ONE_THREAD = nullcontext()
"""The context that starts no threads."""


def padded_for_simd(array: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return an array's bytes, flat and with spare bytes after them.

    An array from `Workspace.array` already has the spare bytes, and is not copied.
    """
    # The array's own buffer serves if it is flat, begins at the same address, and is long enough.
    buffer = array.base
    if (
        isinstance(buffer, np.ndarray)
        and buffer.ndim == 1
        and buffer.dtype == np.uint8
        and buffer.size >= array.size + _SIMD_PADDING
        and array.flags.c_contiguous
        and buffer.ctypes.data == array.ctypes.data
    ):
        return buffer
    return np.append(array, np.zeros(_SIMD_PADDING, np.uint8))


def available_cores() -> int:
    """Count the processor cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workspace:
    """Reusable arrays and a thread pool, for one call at a time.

    The threads are Python's own, and they end with the call. A pool that lived longer, as OpenMP's
    does, would be left broken in a forked child process.
    """

    def __init__(self) -> None:
        self._arrays: dict[str, NDArray[np.uint8]] = {}
        self._pool: ThreadPoolExecutor | None = None
        self.thread_count = 1

    def held_bytes(self) -> int:
        """Return the memory of all the work arrays."""
        return sum(array.size for array in self._arrays.values())

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Return an uninitialised array, reusing the memory last given out under this name."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._arrays or self._arrays[name].size < size + _SIMD_PADDING:
            self._arrays[name] = np.empty(size + _SIMD_PADDING, np.uint8)
        return np.ndarray(shape, dtype, self._arrays[name])

    def threads(self, max_threads: int | None, pixels: int) -> AbstractContextManager[None]:
        """Let `in_bands` use several threads within this context, if the image is large enough.

        If `max_threads` is None, the limit is OpenCV's, which ``cv2.setNumThreads`` sets.
        """
        useful_threads = pixels // _MIN_PIXELS_PER_THREAD
        if useful_threads < 2:
            return _ONE_THREAD
        count = min(max_threads or load_cv2().getNumThreads(), useful_threads)
        return _ONE_THREAD if count < 2 else self._several_threads(count)

    @contextmanager
    def _several_threads(self, count: int) -> Iterator[None]:
        with ThreadPoolExecutor(count - 1) as pool:
            self._pool = pool
            self.thread_count = count
            try:
                yield
            finally:
                self._pool = None
                self.thread_count = 1

    def in_bands(self, work: Callable[[int, int], Result], rows: int) -> list[Result]:
        """Call ``work(start, stop)`` on bands that cover `rows`. Results come in any order."""
        if self._pool is None:
            return [work(0, rows)]
        heights = [height for height in _RELATIVE_BAND_HEIGHTS for _ in range(self.thread_count)]
        stops = {rows * total // sum(heights) for total in accumulate(heights)}
        # All the threads draw from this one iterator. A list's iterator is safe to share.
        bands = iter(list(pairwise(sorted({0, *stops}))))

        def take_bands() -> list[Result]:
            return [work(*band) for band in bands]

        futures = [self._pool.submit(take_bands) for _ in range(1, self.thread_count)]
        return take_bands() + [result for future in futures for result in future.result()]


def borrowed_workspace() -> AbstractContextManager[Workspace]:
    """Borrow an idle workspace, or a new one, for the duration of one call."""
    return IDLE_WORKSPACES.borrow(None, Workspace, Workspace.held_bytes)
