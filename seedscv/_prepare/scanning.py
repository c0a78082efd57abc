"""Scanning and indexing a whole image without making a copy of it.

An image has the shape (..., C). Scans go slab by slab, where a slab is a range along the first axis
that fits in the processor's cache. A flat index is a pixel's number in row-major order.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats, Ints

_VALUES_PER_SLAB = 2**16
"""Larger slabs need fewer numpy calls, but their float64 copies would leave the cache."""


def slabs(image: NDArray[Any]) -> list[slice]:
    """Return slices of the first axis that cover an array in cache-sized parts."""
    step = max(_VALUES_PER_SLAB // math.prod(image.shape[1:]), 1)
    return [slice(top, min(top + step, len(image))) for top in range(0, len(image), step)]


def check_finite(
    image: NDArray[Any], mask: Bools | None, name: str = "image", channel_axis: int | None = -1
) -> None:
    """Raise ValueError for NaN or infinity inside the mask.

    `name` and `channel_axis` describe the array as the user passed it, for the error's advice.
    """
    if image.dtype.kind != "f":
        return
    for rows in slabs(image):
        is_finite = np.isfinite(image[rows])
        if np.count_nonzero(is_finite) == is_finite.size:
            continue
        if mask is None or not is_finite[mask[rows]].all():
            over_channels = "" if channel_axis is None else f".all(axis={channel_axis})"
            raise ValueError(
                f"{name} has NaN or infinite values. Leave them out with "
                f'mask=np.isfinite({name}){over_channels}, or pass gaps="fill".'
            )


def value_range(image: NDArray[Any], mask: Bools | None) -> tuple[float, float]:
    """Return the minimum and maximum over all channels, inside a non-empty mask."""
    if mask is None:
        return float(image.min()), float(image.max())
    parts = (image[rows][mask[rows]] for rows in slabs(image))
    lows, highs = zip(*((part.min(), part.max()) for part in parts if part.size), strict=True)
    return float(min(lows)), float(max(highs))


def has_colour(image: NDArray[Any], mask: Bools | None) -> bool:
    """Whether the first three channels differ anywhere inside the mask."""
    for rows in slabs(image[..., 0]):
        red, green, blue = (image[rows][..., channel] for channel in range(3))
        differs = (red != green) | (red != blue)
        if (differs if mask is None else differs & mask[rows]).any():
            return True
    return False


def golden_ratio_sequence(indices: Ints) -> Floats:
    """Return terms of the golden-ratio low-discrepancy sequence, which lie in 0..1.

    They spread evenly, and unlike a fixed stride they cannot alias with a pattern in the image.
    """
    return np.asarray(indices * (5**0.5 - 1) / 2 % 1)


def evenly_spaced_indices(shape: tuple[int, ...], mask: Bools | None, count: int) -> Ints:
    """Return the flat indices of about `count` pixels spread over the mask, or of all it has."""
    if mask is None:
        return _evenly_spaced_without_mask(math.prod(shape), math.prod(shape[1:]), count)
    step = max(int(np.count_nonzero(mask)) // count, 1)
    row_size = mask[0].size
    chosen = []
    pixels_before = 0
    for rows in slabs(mask):
        inside = np.flatnonzero(mask[rows])
        first = -pixels_before % step  # This continues the stride from the previous slabs.
        chosen.append(inside[first::step] + rows.start * row_size)
        pixels_before += inside.size
    return np.concatenate(chosen)


@lru_cache(maxsize=16)
def _evenly_spaced_without_mask(area: int, row_size: int, count: int) -> Ints:
    step = max(area // count, 1)
    while math.gcd(step, row_size) > 1:  # With a common factor, some columns are never sampled.
        step += 1
    return np.arange(0, area, step)


def subsample(indices: Ints, max_count: int) -> Ints:
    """Return at most `max_count` of the indices, taken at a regular stride.

    The stride has no factor of 2 or 3, so in interleaved channels it does not stay on one channel.
    """
    step = math.ceil(indices.size / max_count)
    if step < 2:
        return indices
    while math.gcd(step, 6) > 1:
        step += 1
    return indices[::step]


def pixels_at(image: NDArray[Any], flat_indices: Ints) -> NDArray[Any]:
    """Return the pixels at these flat indices, shaped (*flat_indices.shape, C)."""
    if image.flags.c_contiguous:  # This is several times faster than indexing by coordinates.
        return image.reshape(-1, image.shape[-1]).take(flat_indices, axis=0)
    return image[np.unravel_index(flat_indices, image.shape[:-1])]
