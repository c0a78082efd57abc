"""Cutting one region into connected parts of nearly equal size, in any number of dimensions."""

import math

import numpy as np

from seedscv._core.arrays import Bools, Floats, Labels
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.islands import bounding_box, find_islands


def cut_into(count: int, region: Bools, least: int, spacing: Floats) -> Labels | None:
    """The part of each pixel, from 0; None if no way was found to give each `least` pixels."""
    parts = np.zeros(region.shape, np.int32)
    if _cut(count, region, least, spacing, parts):
        return parts
    return _along_a_snake(count, region.shape) if region.all() else None


def _cut(count: int, region: Bools, least: int, spacing: Floats, parts: Labels) -> bool:
    if count == 1:
        return True
    box, counts = bounding_box(region), (count // 2, count - count // 2)
    region, parts, size = region[box], parts[box], int(np.count_nonzero(region))
    for step in 1, -1:
        for axis in np.argsort(-spacing * region.shape, kind="stable").tolist():
            along = region.swapaxes(0, axis)[::step]
            first = _first(size * counts[0] // count, along)[::step].swapaxes(0, axis)
            taken, second = np.count_nonzero(first), region & ~first
            if counts[0] * least <= taken <= size - counts[1] * least:
                parts += second * np.int32(counts[0])
                halves = zip(counts, (first, second), strict=True)
                return all(_cut(share, half, least, spacing, parts) for share, half in halves)
    return False


def _first(size: int, region: Bools) -> Bools:
    """About so many of a region's first pixels, such that they and the rest are both connected."""
    first = np.array(region, order="C")
    first.ravel()[np.flatnonzero(first)[size:]] = False
    return region & ~_largest_piece(region & ~_largest_piece(first))


def _largest_piece(mask: Bools) -> Bools:
    if mask.ndim == 2:  # OpenCV is several times faster on these small planes
        pixels = np.ascontiguousarray(mask).view(np.uint8)
        count, components = load_cv2().connectedComponents(pixels, connectivity=4)
        if count <= 2:
            return mask
        return np.asarray(components == np.bincount(components[mask]).argmax())
    islands = find_islands(mask)
    if islands.areas.size < 2:
        return mask
    return islands.paint(np.arange(islands.areas.size) == islands.areas.argmax())


def _along_a_snake(count: int, shape: tuple[int, ...]) -> Labels:
    """Equal stretches of a path that winds through a box. They fit however tight it is."""
    path = np.arange(math.prod(shape))
    for axis in range(1, len(shape)):
        lines = path.reshape(math.prod(shape[:axis]), shape[axis], -1)
        lines[1::2] = lines[1::2, ::-1].copy()
    parts = np.empty(path.size, np.int32)
    parts[path] = np.arange(path.size) * count // path.size
    return parts.reshape(shape)
