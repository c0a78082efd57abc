"""Passes over a whole image that make no copy of it.

An image here is (..., C): a plane or a volume, with its channels last. A place is a pixel's number
in reading order.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats, Ints

_VALUES_PER_SLAB = 2**16
"""A slab and its float64 copies stay in the processor's cache."""
_MOST_IN_A_SLAB = 1024


def slabs(image: NDArray[Any]) -> list[slice]:
    """Ranges of rows in which to work on an image without copying it whole."""
    step = max(_VALUES_PER_SLAB // math.prod(image.shape[1:]), 1)
    return [slice(top, min(top + step, len(image))) for top in range(0, len(image), step)]


def check_finite(
    image: NDArray[Any], mask: Bools | None, name: str = "image", channel_axis: int | None = -1
) -> None:
    """Refuse NaN and infinity inside the mask. `channel_axis` is the user's, for the advice."""
    if image.dtype.kind != "f":
        return
    for rows in slabs(image):
        finite = np.isfinite(image[rows])
        if np.count_nonzero(finite) < finite.size and (
            mask is None or not finite[mask[rows]].all()
        ):
            across = "" if channel_axis is None else f".all(axis={channel_axis})"
            raise ValueError(
                f"{name} has NaN or infinite values. Leave them out with "
                f'mask=np.isfinite({name}){across}, or pass gaps="fill".'
            )


def extremes(image: NDArray[Any], mask: Bools | None) -> tuple[float, float]:
    """The lowest and the highest value of any channel, inside a mask that is not empty."""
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


def golden_steps(numbers: Ints) -> Floats:
    """Shares from 0 to 1, a golden ratio apart. They fall in step with no side of an image."""
    return np.asarray(numbers * (5**0.5 - 1) / 2 % 1)


def even_places(shape: tuple[int, ...], mask: Bools | None, size: int) -> Ints:
    """At least so many places, spread evenly over the mask, if it has that many."""
    if mask is None:
        return _even_places(math.prod(shape), math.prod(shape[1:]), size)
    step, row_size = max(int(np.count_nonzero(mask)) // size, 1), mask[0].size
    found, passed = [], 0
    for rows in slabs(mask):
        places = np.flatnonzero(mask[rows])
        found.append(places[-passed % step :: step] + rows.start * row_size)
        passed += places.size
    return np.concatenate(found)


@lru_cache(maxsize=16)
def _even_places(area: int, row_size: int, size: int) -> Ints:
    step = max(area // size, 1)
    while math.gcd(step, row_size) > 1:  # or only a few columns would be seen
        step += 1
    return np.arange(0, area, step)


def places_beyond(image: NDArray[Any], mask: Bools | None, limits: Floats, size: int) -> Ints:
    """Up to so many places where a channel is beyond its limits, (2, C).

    A stretch of one value counts once, or no-data and saturation would crowd out all else.
    """
    limits, found, row_size = _in_type(limits, image.dtype), [], image[0].size
    # Each row is one long vector: numpy is slow along a last axis of three.
    low, high = limits[:, None].repeat(image.shape[-2], axis=1)
    surely_within = limits[0].max(), limits[1].min()
    for rows in slabs(image):
        slab = image[rows]
        if surely_within[0] <= slab.min() and slab.max() <= surely_within[1]:
            continue
        is_far, is_new = (slab < low) | (slab > high), slab[..., 1:, :] != slab[..., :-1, :]
        if mask is not None:
            is_far &= mask[rows][..., None]
            is_new |= ~mask[rows][..., :-1, None]
        is_far[..., 1:, :] &= is_new
        found.append(thinned(np.flatnonzero(is_far), _MOST_IN_A_SLAB) + rows.start * row_size)
    values = np.concatenate(found) if found else np.empty(0, int)
    return np.unique(thinned(values, size) // image.shape[-1])


def _in_type(limits: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The same limits in a small type of pixel, which is then compared without conversion."""
    if dtype.kind not in "iu" or dtype.itemsize > 4:
        return limits
    whole = np.array([np.ceil(limits[0]), np.floor(limits[1])])
    return np.asarray(whole.clip(np.iinfo(dtype).min, np.iinfo(dtype).max), dtype)


def thinned(places: Ints, size: int) -> Ints:
    """At most so many, by a stride with no factor of 2 or 3, which follows no one channel."""
    step = -(-places.size // size)
    return places if step < 2 else places[:: step + (1, 0, 3, 2, 1, 0)[step % 6]]


def values_at(image: NDArray[Any], places: Ints) -> NDArray[Any]:
    """The pixels at these places, with an axis of channels added."""
    if image.flags.c_contiguous:  # several times faster than indexing by row and column
        return image.reshape(-1, image.shape[-1]).take(places, axis=0)
    return image[np.unravel_index(places, image.shape[:-1])]
