"""Estimates the perimeter of each region, or its surface area in 3-D, by the Crofton formula.

Lines are drawn through every pixel towards each of its 8 or 26 neighbours. The number of times that
the lines of one direction leave a region measures the region's projection in that direction. The
perimeter is proportional to the mean projection over all directions. Simply counting pixel edges
would make the perimeter of a disc 27% too long, and the surface of a ball 50% too large.

Each pixel gets a code with one bit for each direction, which is set if its neighbour in that
direction has the same label. A lookup table converts the code to the pixel's part of the perimeter.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._regions.runs import Float64s, RegionRuns

_BOUNDARY_PER_PROJECTION = {2: math.pi, 3: 4.0}
"""Cauchy's ratio of a boundary's size to its mean projection, by the number of dimensions."""
_SAMPLED_ANGLES = 256
"""Angles around the circle for weighting the directions. A multiple of 16 is exact in 2-D."""
_PIXELS_PER_CHUNK = 1 << 18
"""This many pixels are compared with all their neighbours at a time, to stay in the cache."""


def crofton_perimeters(
    labels: NDArray[Any], regions: RegionRuns, spacings: Sequence[tuple[float, ...]]
) -> list[Float64s]:
    """Return the perimeters of all regions for each pixel spacing.

    They include the outlines of holes, and the parts along the edge of the array.
    """
    run_starts = regions.runs.starts
    run_perimeters = np.empty((len(spacings), run_starts.size))
    layer_size = labels[0].size  # A layer is a row of an image, or a slice of a volume.
    layers_per_chunk = max(_PIXELS_PER_CHUNK // layer_size, 1)
    for top in range(0, len(labels), layers_per_chunk):
        codes = _neighbour_codes(labels[top : top + layers_per_chunk + 1], layers_per_chunk)
        offset = top * layer_size
        first_run, stop_run = run_starts.searchsorted([offset, offset + codes.size])
        starts_in_chunk = run_starts[first_run:stop_run] - offset
        for perimeters, spacing in zip(run_perimeters, spacings, strict=True):
            per_pixel = _perimeter_table(spacing).take(codes)
            perimeters[first_run:stop_run] = np.add.reduceat(per_pixel, starts_in_chunk)
    return [
        np.asarray(np.bincount(regions.region_of_run, perimeters)[: regions.count], float)
        for perimeters in run_perimeters
    ]


def _neighbour_offsets(dimensions: int) -> list[tuple[int, ...]]:
    """Return the offsets of the 4 or 13 neighbours that follow a pixel in raster order."""
    offsets = product((-1, 0, 1), repeat=dimensions)
    return [offset for offset in offsets if offset > (0,) * dimensions]


def _neighbour_codes(labels: NDArray[Any], layers: int) -> NDArray[np.uint16]:
    """Return a flat array with a code for each pixel of ``labels[:layers]``.

    Bit i of a code is set if the pixel's neighbour at offset i exists and has the same label.
    """
    flat = labels.ravel()
    shape = labels[:layers].shape
    strides = [math.prod(shape[axis + 1 :]) for axis in range(labels.ndim)]
    is_same = np.empty(shape, bool)
    flat_is_same = is_same.reshape(-1)
    # The low and the high byte of the codes are built apart, because numpy adds bytes fastest.
    code_bytes = np.zeros((2, is_same.size), np.uint8)
    for bit, offset in reversed(list(enumerate(_neighbour_offsets(labels.ndim)))):
        # In the flat array, the neighbours at one offset are all the same distance ahead.
        neighbours = flat[max(int(np.dot(offset, strides)), 0) :][: is_same.size]
        np.equal(flat[: neighbours.size], neighbours, out=flat_is_same[: neighbours.size])
        flat_is_same[neighbours.size :] = False
        for axis in np.flatnonzero(offset[1:]) + 1:  # The end of a row does not touch the next row.
            is_same.swapaxes(0, axis)[-1 if offset[axis] > 0 else 0] = False
        code_byte = code_bytes[bit // 8]
        code_byte += code_byte  # Shift left by one bit.
        code_byte += flat_is_same.view(np.uint8)
    low_bytes, high_bytes = code_bytes
    return np.asarray(high_bytes * np.uint16(256) + low_bytes)


def _sample_directions(dimensions: int) -> Float64s:
    """Return unit vectors that cover the circle, or a hemisphere, with equal weights."""
    angles = (np.arange(_SAMPLED_ANGLES) + 0.5) * 2 * np.pi / _SAMPLED_ANGLES
    circle = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    if dimensions == 2:
        return circle
    # On a sphere, zones of equal height have equal area.
    zone_heights = (np.arange(_SAMPLED_ANGLES) + 0.5) / _SAMPLED_ANGLES
    heights = np.repeat(zone_heights, _SAMPLED_ANGLES)[:, None]
    return np.hstack([heights, np.tile(circle, (_SAMPLED_ANGLES, 1)) * np.sqrt(1 - heights**2)])


@lru_cache(8)
def _perimeter_table(spacing: tuple[float, ...]) -> Float64s:
    """Return what a pixel adds to its region's perimeter, for each possible neighbour code."""
    dimensions = len(spacing)
    offsets = np.multiply(_neighbour_offsets(dimensions), spacing)
    lengths = np.linalg.norm(offsets, axis=1)
    # An offset's weight is the fraction of all directions that are nearer to it than to any other.
    directions = _sample_directions(dimensions)
    nearest = abs(directions @ (offsets.T / lengths)).argmax(axis=1)
    weights = np.bincount(nearest, minlength=len(offsets)) / len(directions)
    # The lines of one direction are a pixel's area divided by the offset's length apart.
    per_crossing = _BOUNDARY_PER_PROJECTION[dimensions] * weights * math.prod(spacing) / lengths
    codes = np.arange(1 << len(offsets))[:, None]
    # This is (codes, offsets), and is 1 where the code's bit for that offset is not set.
    leaves_region = (~codes >> np.arange(len(offsets))) & 1
    return np.asarray((leaves_region * per_crossing).sum(axis=1))
