"""Cutting one connected region into connected parts of nearly equal size, in any dimension.

The method is recursive coordinate bisection. The region is split across its longest axis, at the
point that gives each side its share of the pixels. Fragments that the split disconnects go to the
other side. The image's colours play no part.
"""

import math

import numpy as np

from seedscv._core.arrays import Bools, Floats, Labels
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.islands import bounding_box, find_islands


def cut_into(count: int, region: Bools, min_size: int, spacing: Floats) -> Labels | None:
    """Cut a region into `count` parts of at least `min_size` pixels, numbered from 0.

    Pixels outside the region get 0 too. `spacing` is the size of a pixel along each axis. The
    search is greedy, so None means that it found no such cut, and not that there is none. A region
    that fills its box is always cut, so it must have at least ``count * min_size`` pixels.
    """
    parts = np.zeros(region.shape, np.int32)
    if _bisect(count, region, min_size, spacing, parts):
        return parts
    return _cut_along_serpentine(count, region.shape) if region.all() else None


def _bisect(count: int, region: Bools, min_size: int, spacing: Floats, parts: Labels) -> bool:
    """Add each pixel's part number to `parts`, and return whether all parts are large enough."""
    if count == 1:
        return True
    box = bounding_box(region)
    region, parts = region[box], parts[box]
    size = int(np.count_nonzero(region))
    first_count = count // 2
    second_count = count - first_count
    longest_first = np.argsort(-spacing * region.shape, kind="stable").tolist()
    for direction in 1, -1:
        for axis in longest_first:
            oriented = region.swapaxes(0, axis)[::direction]
            first = _leading_part(size * first_count // count, oriented)
            first = first[::direction].swapaxes(0, axis)
            if first_count * min_size <= np.count_nonzero(first) <= size - second_count * min_size:
                second = region & ~first
                # The parts of the second side are numbered after those of the first.
                parts += second * np.int32(first_count)
                sides = (first_count, first), (second_count, second)
                return all(_bisect(n, side, min_size, spacing, parts) for n, side in sides)
    return False


def _leading_part(size: int, region: Bools) -> Bools:
    """Return about the first `size` pixels of a region. They and the rest both stay connected."""
    leading = np.array(region, order="C")
    leading.ravel()[np.flatnonzero(leading)[size:]] = False
    # Keep the largest component of each side. Every other fragment changes sides.
    rest = _largest_component(region & ~_largest_component(leading))
    return region & ~rest


def _largest_component(mask: Bools) -> Bools:
    if mask.ndim == 2:  # OpenCV is several times faster on these small planes.
        pixels = np.ascontiguousarray(mask).view(np.uint8)
        count_with_background, components = load_cv2().connectedComponents(pixels, connectivity=4)
        if count_with_background <= 2:
            return mask
        return np.asarray(components == np.bincount(components[mask]).argmax())
    islands = find_islands(mask)
    if islands.areas.size < 2:
        return mask
    return islands.paint(np.arange(islands.areas.size) == islands.areas.argmax())


def _cut_along_serpentine(count: int, shape: tuple[int, ...]) -> Labels:
    """Cut a box into equal lengths of a path that winds to and fro. Sizes differ by at most 1."""
    path = np.arange(math.prod(shape))
    for axis in range(1, len(shape)):
        # Reverse every other line along this axis, so that each begins where the last one ended.
        lines = path.reshape(math.prod(shape[:axis]), shape[axis], -1)
        lines[1::2] = lines[1::2, ::-1].copy()
    parts = np.empty(path.size, np.int32)
    parts[path] = np.arange(path.size) * count // path.size
    return parts.reshape(shape)
