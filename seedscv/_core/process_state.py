"""The state that one call leaves behind for the next. None of it can change a label.

The only other state in the package is caches of pure functions, flags that a library is loaded or a
warning was given, and locks for libraries that are not thread-safe.
"""

import itertools

from seedscv._core.object_pool import Pool

IDLE_WORKSPACES = Pool(max_bytes=64 * 2**20, max_objects=64)
"""Work arrays kept for reuse. Fresh memory costs page faults, above all on several threads."""

IDLE_SEEDS = Pool(max_bytes=128 * 2**20, max_objects=16)
"""OpenCV's SEEDS objects kept for reuse. Making one takes about a quarter of a segmentation."""

QUICK_CALLS = itertools.count()
"""Counts the calls that numpy finishes faster than numba loads. After many, numba is loaded."""

MERGES = itertools.count()
"""Counts the merges. The first runs in numpy, which is faster than loading the compiled merge."""
