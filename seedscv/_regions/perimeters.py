"""The perimeter of each region, or its surface, by Crofton's formula.

Lines run through all pixels, towards each of their 8 or 26 neighbours. How often they leave a
region gives the size of its shadow in that direction, and the mean shadow gives the perimeter. A
count of pixel edges would make a disc's 27% too long, and a ball's surface 50% too large.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._regions.runs import Floats, Regions

_PER_SHADOW = {2: math.pi, 3: 4.0}
_BEARINGS = 256
"""Directions are weighed on so many points around the circle. A multiple of 16 is exact in 2-D."""
_PIXELS_AT_ONCE = 1 << 18
"""Few enough to stay in the cache while they are compared with all their neighbours."""


def perimeters(
    labels: NDArray[Any], regions: Regions, spacings: Sequence[tuple[float, ...]]
) -> list[Floats]:
    """For each spacing, the perimeters. Holes count, and so does the edge of the array."""
    starts, area = regions.runs.starts, labels[0].size
    of_runs = np.empty((len(spacings), starts.size))
    thickness = max(_PIXELS_AT_ONCE // area, 1)
    for top in range(0, len(labels), thickness):
        codes = _neighbours_alike(labels[top : top + thickness + 1], thickness)
        runs = slice(*starts.searchsorted([top * area, top * area + codes.size]))
        for sums, spacing in zip(of_runs, spacings, strict=True):
            sums[runs] = np.add.reduceat(_shares(spacing).take(codes), starts[runs] - top * area)
    return [
        np.asarray(np.bincount(regions.of_run, sums)[: regions.count], float) for sums in of_runs
    ]


def _steps(dimensions: int) -> list[tuple[int, ...]]:
    """To one of each two opposite neighbours."""
    return [step for step in product((-1, 0, 1), repeat=dimensions) if step > (0,) * dimensions]


def _neighbours_alike(labels: NDArray[Any], thickness: int) -> NDArray[np.uint16]:
    """For the first rows or slices: a bit for each step, set where it stays within the label."""
    flat, shape, steps = labels.ravel(), labels[:thickness].shape, _steps(labels.ndim)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(labels.ndim)]
    octets, alike = np.zeros((2, math.prod(shape)), np.uint8), np.empty(shape, bool)
    for bit, step in reversed(list(enumerate(steps))):  # in bytes, which numpy adds fastest
        there = flat[max(int(np.dot(step, strides)), 0) :][: alike.size]
        np.equal(flat[: there.size], there, out=alike.reshape(-1)[: there.size])
        alike.reshape(-1)[there.size :] = False
        for axis in np.flatnonzero(step[1:]) + 1:  # The end of a row does not touch the next row.
            alike.swapaxes(0, axis)[-1 if step[axis] > 0 else 0] = False
        octets[bit // 8] += octets[bit // 8]
        octets[bit // 8] += alike.reshape(-1).view(np.uint8)
    return np.asarray(octets[1] * np.uint16(256) + octets[0])


@lru_cache(8)
def _shares(spacing: tuple[float, ...]) -> Floats:
    """What a pixel adds to the perimeter, for each code of its neighbours."""
    steps = np.multiply(_steps(len(spacing)), spacing)
    lengths = np.linalg.norm(steps, axis=1)
    # Each step stands for the directions that are nearer to it than to any other.
    angles = (np.arange(_BEARINGS) + 0.5) * 2 * np.pi / _BEARINGS
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    if len(spacing) == 3:  # Bands of one height have one area.
        heights = np.repeat((np.arange(_BEARINGS) + 0.5) / _BEARINGS, _BEARINGS)[:, None]
        around = np.tile(directions, (_BEARINGS, 1)) * np.sqrt(1 - heights**2)
        directions = np.hstack([heights, around])
    nearest = abs(directions @ (steps.T / lengths)).argmax(axis=1)
    weights = np.bincount(nearest, minlength=len(steps)) / len(directions)
    of_steps = _PER_SHADOW[len(spacing)] * weights * math.prod(spacing) / lengths
    leaves = ~np.arange(1 << len(steps))[:, None] >> np.arange(len(steps)) & 1
    return np.asarray((leaves * of_steps).sum(axis=1))
