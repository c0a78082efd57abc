"""Predicting whether OpenCV's SEEDS would run out of memory or seem to hang.

OpenCV keeps a histogram of ``bins ** channels`` floats for every block of every level, and its time
grows with their total size. That size is computed from the predicted grid of blocks. It is compared
with fixed limits, and with the free memory that Linux reports in /proc and for control groups.
"""

import os
import re
from functools import lru_cache
from pathlib import Path, PurePosixPath

from seedscv._engines.opencv_grid import OpenCVGrid, predict_grid
from seedscv.compat._arguments import INT32_MAX, SeedsArguments

_MAX_UNCHECKED_BYTES = 64 * 2**20
"""This much is assumed to fit, because reading the free memory would slow so small a call down."""
_SHARE_OF_FREE_MEMORY = 0.8
"""The share that OpenCV may use. The rest is left for the frame, its copies and the caller."""
_HANG_BYTES = 4 * 2**30
"""A call counts as a hang if it needs more than both this and `_HANG_BYTES_PER_PIXEL`."""
_HANG_BYTES_PER_PIXEL = 64 * 2**10
"""This allows 20 bins of 3 channels, which real programs use, for an image of any size."""
_WORKING_BYTES_PER_PIXEL = 12
"""Each pixel has a label, a bin, and a copy of its label for ``getLabels``, all of 4 bytes."""


def opencv_can_serve(settings: SeedsArguments) -> bool:
    """Whether OpenCV would finish without a crash, a hang or running out of memory."""
    needed = _memory_needed(settings)
    if needed is None:
        return False
    return needed <= _MAX_UNCHECKED_BYTES or needed <= free_memory() * _SHARE_OF_FREE_MEMORY


@lru_cache(maxsize=256)
def _memory_needed(settings: SeedsArguments) -> int | None:
    """Return the bytes that OpenCV needs, or None if it would crash or hang with any amount."""
    grid = predict_grid(settings.width, settings.height, settings.superpixels, settings.levels)
    if grid is None:
        return None
    # Even 2 ** 32 overflows int32, and computing a far larger power could take minutes.
    histogram_size = settings.bins ** min(settings.channels, 32)
    finest_level = OpenCVGrid(grid.block_rows, grid.block_columns, levels=1)
    if finest_level.histogram_bytes(histogram_size) // 4 > INT32_MAX:
        return None  # One level's entries are indexed with a C int.
    pixels = settings.width * settings.height
    needed = grid.histogram_bytes(histogram_size) + pixels * _WORKING_BYTES_PER_PIXEL
    return needed if needed <= max(_HANG_BYTES, pixels * _HANG_BYTES_PER_PIXEL) else None


def free_memory(root: Path = Path("/")) -> float:
    """Return the bytes that this process can allocate within its machine's and container's limits.

    `root` is the folder that holds ``proc`` and ``sys``. Only tests change it.
    """
    available = _read_field(root / "proc/meminfo", "MemAvailable:")
    machine = _physical_memory() if available is None else available * 1024
    return min([machine, _address_space_headroom(root), *_container_headroom(root)])


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return float("inf")  # Windows refuses the allocation itself, and the caller handles that.


def _address_space_headroom(root: Path) -> float:
    """Return the bytes that are left under ``ulimit -v``."""
    allowed = _read_field(root / "proc/self/limits", "Max address space")
    used = _read_field(root / "proc/self/status", "VmSize:")
    return float("inf") if allowed is None or used is None else allowed - used * 1024


def _container_headroom(root: Path) -> list[int]:
    """Return the bytes left under the limits of this process's control group and its ancestors."""
    headroom = []
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # This is cgroup v2.
            mount = ""
            limit_file, usage_file = "memory.max", "memory.current"
            cache_field = "inactive_file"
        elif "memory" in controllers.split(","):  # This is cgroup v1.
            mount = "memory"
            limit_file, usage_file = "memory.limit_in_bytes", "memory.usage_in_bytes"
            cache_field = "total_inactive_file"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for ancestor in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / mount / ancestor
            allowed = _read(folder / limit_file)
            used = _read(folder / usage_file)
            if allowed.isdigit() and used.isdigit():
                reclaimable = _read_field(folder / "memory.stat", cache_field) or 0
                headroom.append(int(allowed) - int(used) + reclaimable)
    return headroom


def _read_field(path: Path, name: str) -> int | None:
    """Return the number that follows `name` at the start of a line, or None if there is none."""
    found = re.search(rf"^{name}\s+(\d+)", _read(path), re.MULTILINE)
    return int(found[1]) if found else None


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
