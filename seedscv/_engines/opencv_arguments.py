"""Choosing the count and the levels to ask of OpenCV's SEEDS for an oversegmentation.

An oversegmentation has several times as many superpixels as the user wants. These fine superpixels
are later merged down to the final count. The *target* is the number of fine superpixels to aim at.
The *levels* are the depth of SEEDS's hierarchy of blocks, in which each level halves the side.

OpenCV can build only a few grids for an image, and crashes on some requests. This module predicts
the grid for a range of requests, and picks the safe one that is nearest to the count that we want.
"""

import functools
import math
from dataclasses import dataclass

from seedscv._engines.opencv_grid import OpenCVGrid, predict_grid

_PIXELS_PER_FINE_SUPERPIXEL = 150
"""The preferred size of OpenCV's superpixels. A fixed size keeps the merge's cost per pixel fixed.
Smaller ones are slower and more accurate."""
_MIN_TARGET_RATIO = 2.6
"""The fewest fine superpixels to aim at for each one wanted. More are slower and more accurate."""
_MAX_TARGET_RATIO = 4.5
"""The most fine superpixels to aim at for each one wanted. More gain too little for their time."""
_LOW_COUNT_RATIO = 3.4
"""The target may also be as high as ``this * final_count + _LOW_COUNT_EXTRA``. For final counts
under 200, that is more than `_MAX_TARGET_RATIO` allows."""
_LOW_COUNT_EXTRA = 220
"""Extra fine superpixels at low counts, where a coarse start would hide objects from the merge."""
_MIN_TARGET_COUNT = 12
"""The fewest fine superpixels to aim at. OpenCV itself raises any count to 10."""
_MIN_FINE_SIZE = 16
"""The fewest pixels in a fine superpixel. OpenCV needs room for at least two levels of blocks."""

_MIN_GRID_RATIO = 1.1
"""A grid is usable only with this many superpixels for each one wanted, as some labels vanish."""
_MAX_GRID_OVERSHOOT = 2.35
"""A grid is usable only up to this multiple of the target. Beyond it, merging takes so long that
this library's own SEEDS is the better choice."""
_TRIED_MULTIPLES = tuple(1.06**step for step in range(-6, 18))
"""The requests to try, as multiples of the target. OpenCV mostly gives fewer than are asked for."""

_MIN_BLOCK_SIDE = 2.8
"""The side, in pixels, at which the block hierarchy stops. Smaller blocks are slow, and gain
little."""
_MAX_FINE_LEVELS = 4
"""Beyond this many levels, the blocks' histograms take most of the time."""
_MIN_BLOCK_SIDE_IN_DEEP_HIERARCHY = 5.5
"""The side, in pixels, at which a hierarchy of more than `_MAX_FINE_LEVELS` levels stops."""

_HISTOGRAM_BYTES_ALWAYS_ALLOWED = 256 * 2**20
"""The memory that OpenCV's histograms may take on any image."""
_HISTOGRAM_BYTES_PER_PIXEL = 32
"""The memory that they may take for each pixel of a large image. Less forces fewer levels."""
_MAX_HISTOGRAM_BYTES = 2**32
"""OpenCV indexes its histograms with 32-bit integers."""


@dataclass(frozen=True)
class SeedsArguments:
    """A `num_superpixels` and a `num_levels` that are safe to pass, and the grid that they give."""

    count: int
    levels: int
    grid: OpenCVGrid


@functools.lru_cache(maxsize=256)
def choose_seeds_arguments(
    width: int, height: int, final_count: int, max_levels: int | None, histogram_size: int
) -> SeedsArguments | None:
    """Choose arguments for a later merge to `final_count`. Return None if no grid is usable."""
    pixels = width * height
    if pixels < _MIN_TARGET_COUNT * _MIN_FINE_SIZE:
        return None
    target = _target_count(pixels, final_count)
    allowed_bytes = max(_HISTOGRAM_BYTES_ALWAYS_ALLOWED, _HISTOGRAM_BYTES_PER_PIXEL * pixels)
    allowed_bytes = min(allowed_bytes, _MAX_HISTOGRAM_BYTES)

    def is_usable(grid: OpenCVGrid) -> bool:
        return (
            final_count * _MIN_GRID_RATIO <= grid.count <= target * _MAX_GRID_OVERSHOOT
            and grid.histogram_bytes(histogram_size) <= allowed_bytes
        )

    def distance_from_target(arguments: SeedsArguments) -> float:
        # Too many superpixels cost more in time than too few cost in accuracy.
        ratio = arguments.grid.count / target
        return max(ratio**2, 1 / ratio)

    counts = sorted({round(target * multiple) for multiple in _TRIED_MULTIPLES})
    for levels in range(_preferred_levels(math.sqrt(pixels / target), max_levels), 1, -1):
        candidates = [
            SeedsArguments(count, levels, grid)
            for count in counts
            if (grid := predict_grid(width, height, count, levels)) is not None and is_usable(grid)
        ]
        if candidates:
            return min(candidates, key=distance_from_target)
    return None


def _target_count(pixels: int, final_count: int) -> float:
    """Return the number of fine superpixels that best balances accuracy and time."""
    limit = max(final_count * _MAX_TARGET_RATIO, final_count * _LOW_COUNT_RATIO + _LOW_COUNT_EXTRA)
    target = min(max(pixels / _PIXELS_PER_FINE_SUPERPIXEL, final_count * _MIN_TARGET_RATIO), limit)
    return min(max(target, _MIN_TARGET_COUNT), pixels / _MIN_FINE_SIZE)


def _preferred_levels(superpixel_side: float, max_levels: int | None) -> int:
    """Return the depth of the block hierarchy. `max_levels` is the user's `levels` option."""

    def levels_down_to(block_side: float) -> int:
        # Each level below the superpixels halves the side.
        return int(math.log2(superpixel_side / block_side)) + 1

    if max_levels is not None:
        return min(max_levels, levels_down_to(1))
    shallow = min(levels_down_to(_MIN_BLOCK_SIDE), _MAX_FINE_LEVELS)
    return max(shallow, levels_down_to(_MIN_BLOCK_SIDE_IN_DEEP_HIERARCHY), 2)
