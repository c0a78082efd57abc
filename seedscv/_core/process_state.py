"""The package's global variables: two pools of reusable objects, and two counters of calls.

They last from one call to the next, and affect only the speed, never the labels. The counters put
off importing numba, which is slow, while the equivalent numpy code would finish sooner.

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
"""Counts the runs of region merging. The first uses numpy, which is faster than loading numba."""
