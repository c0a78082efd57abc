"""All that one call leaves behind for the next. None of it can change a label.

What is kept elsewhere only remembers results of pure functions, that a library is loaded or a
notice given, or is the lock of a library that allows one caller at a time.
"""

import itertools

from seedscv._core.object_pool import Pool

IDLE_WORKSPACES = Pool(most_bytes=64 * 2**20, most_objects=64)
"""Fresh memory would cost page faults, most of all on threads."""

IDLE_SEEDS = Pool(most_bytes=128 * 2**20, most_objects=16)
"""Making one of OpenCV's objects costs a good part of a segmentation."""

QUICK_CALLS = itertools.count()
"""A few thumbnails, or merges, take numpy less time than loading numba does. Many do not."""

MERGES = itertools.count()
"""A single merge of ordinary size takes numpy less time than loading its kernels does."""
