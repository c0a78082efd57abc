"""Decoded pixels with their mask, and helpers for alpha channels, stacks and EXIF orientations."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
ORIENTATION_TAG = 274
"""The code of the Orientation tag, in both TIFF and EXIF."""


class MaskedPixels(NamedTuple):
    """Decoded pixels, and a mask of the valid ones.

    Colour pixels are RGB, and have no alpha channel. `mask` has no channel axis. It is False where
    the file is transparent or has no data, and it may be None if all pixels are valid.
    """

    pixels: NDArray[Any]
    mask: Bools | None = None


def split_alpha(samples: NDArray[Any], channel: int = -1) -> MaskedPixels:
    """Remove the alpha channel from (..., C) samples, and mask the fully transparent pixels."""
    others = samples[..., :-1] if channel == -1 else np.delete(samples, channel, axis=-1)
    return MaskedPixels(others, samples[..., channel] != 0)


def intersect_masks(first: Bools | None, second: Bools | None) -> Bools | None:
    """Return the pixels that are valid in both masks. None means that all are valid."""
    if first is None:
        return second
    return first if second is None else first & second


def stack_planes(planes: Iterator[MaskedPixels], shape: tuple[int, ...]) -> MaskedPixels:
    """Stack (H, W, C) planes into an array of shape (*shape, H, W, C).

    Unlike `np.stack`, this never holds all the planes in memory twice.
    """
    first = next(planes)
    pixels = np.empty(shape + first.pixels.shape, first.pixels.dtype)
    mask = None
    for index, plane in zip(np.ndindex(shape), chain([first], planes), strict=True):
        pixels = pixels.astype(np.promote_types(pixels.dtype, plane.pixels.dtype), copy=False)
        pixels[index] = plane.pixels
        if plane.mask is not None:
            if mask is None:
                mask = np.ones(pixels.shape[:-1], bool)
            mask[index] = plane.mask
    return MaskedPixels(pixels, mask)


class OrientationSteps(NamedTuple):
    """The steps that turn stored pixels upright, in the order in which they are applied."""

    transposes: bool
    flips_rows: bool
    flips_columns: bool


def orientation_steps(orientation: int) -> OrientationSteps:
    """Decode an EXIF or TIFF orientation, which is a number from 1 to 8."""
    return OrientationSteps(
        transposes=orientation in (5, 6, 7, 8),
        flips_rows=orientation in (3, 4, 7, 8),
        flips_columns=orientation in (2, 3, 6, 7),
    )


def flip_axes(array: NDArray[Any], flips: list[bool]) -> NDArray[Any]:
    """Return a view in which each leading axis is reversed if its entry in `flips` is true."""
    return array[tuple(slice(None, None, -1 if flip else 1) for flip in flips)]


def as_orientation(value: object) -> int:
    """Return a tag's value as an orientation. Like viewers, take an invalid one for upright."""
    return int(value) if isinstance(value, int) and 2 <= value <= 8 else 1
