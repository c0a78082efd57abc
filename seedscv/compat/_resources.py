"""Whether OpenCV's histograms fit in memory, and can be worked through in reasonable time."""

import os
import re
from functools import lru_cache
from pathlib import Path, PurePosixPath

from seedscv._engines.opencv_grid import OpenCVGrid, predict_grid
from seedscv.compat._arguments import INT32_MAX, SeedsArguments

# Below this, asking the system costs a noticeable part of the call.
_ALWAYS_FITS = 64 * 2**20
# The rest is for the frame, its copies and the caller.
_SHARE_OF_FREE_MEMORY = 0.8
# OpenCV's time grows with its histograms, so they count as a hang once they pass both bounds.
# The second lets 20 bins of 3 channels through at any size, which real programs use.
_HANG_BYTES = 4 * 2**30
_HANG_BYTES_PER_PIXEL = 64 * 2**10
# A label and a bin for each pixel, and the copy that getLabels returns.
_WORKING_BYTES_PER_PIXEL = 12


def opencv_can_serve(settings: SeedsArguments) -> bool:
    """Whether OpenCV would finish without a crash, a hang or running out of memory."""
    needed = _memory_needed(settings)
    if needed is None:
        return False
    return needed <= _ALWAYS_FITS or needed <= free_memory() * _SHARE_OF_FREE_MEMORY


@lru_cache(maxsize=256)
def _memory_needed(settings: SeedsArguments) -> int | None:
    """In bytes; None if no amount of memory would help."""
    grid = predict_grid(settings.width, settings.height, settings.superpixels, settings.levels)
    if grid is None:
        return None
    # 32 channels overflow with any 2 bins; a larger power could itself take minutes.
    histogram_size = settings.bins ** min(settings.channels, 32)
    finest_level = OpenCVGrid(grid.block_rows, grid.block_columns, levels=1)
    if finest_level.histogram_bytes(histogram_size) // 4 > INT32_MAX:
        return None  # One level's entries are indexed with a C int.
    pixels = settings.width * settings.height
    needed = grid.histogram_bytes(histogram_size) + pixels * _WORKING_BYTES_PER_PIXEL
    return needed if needed <= max(_HANG_BYTES, pixels * _HANG_BYTES_PER_PIXEL) else None


def free_memory(root: Path = Path("/")) -> float:
    """The bytes this process can take before it meets a limit of the machine or its container."""
    available = _read_field(root / "proc/meminfo", "MemAvailable:")
    machine = _physical_memory() if available is None else available * 1024
    return min([machine, _address_space_headroom(root), *_container_headroom(root)])


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return float("inf")  # Windows refuses the allocation itself, and the caller handles that.


def _address_space_headroom(root: Path) -> float:
    """What is left under ``ulimit -v``."""
    allowed = _read_field(root / "proc/self/limits", "Max address space")
    used = _read_field(root / "proc/self/status", "VmSize:")
    return float("inf") if allowed is None or used is None else allowed - used * 1024


def _container_headroom(root: Path) -> list[int]:
    """What is left under the limit of this process's control group and of each one above it."""
    headroom = []
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, limit, usage, cache = "", "max", "current", "inactive_file"
        elif "memory" in controllers.split(","):
            mount, limit, usage = "memory", "limit_in_bytes", "usage_in_bytes"
            cache = "total_inactive_file"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for ancestor in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / mount / ancestor
            allowed, used = _read(folder / f"memory.{limit}"), _read(folder / f"memory.{usage}")
            if allowed.isdigit() and used.isdigit():
                reclaimable = _read_field(folder / "memory.stat", cache) or 0
                headroom.append(int(allowed) - int(used) + reclaimable)
    return headroom


def _read_field(path: Path, name: str) -> int | None:
    found = re.search(rf"^{name}\s+(\d+)", _read(path), re.MULTILINE)
    return int(found[1]) if found else None


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
