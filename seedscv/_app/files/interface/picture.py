"""Decoded pixels, and the steps that the readers share."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
ORIENTATION_TAG = 274


class Picture(NamedTuple):
    """Pixels, which are RGB if they are in colour and have no alpha channel, and where they show.

    `mask` is False where the file is transparent or has no data, and may be None if that is
    nowhere.
    """

    pixels: NDArray[Any]
    mask: Bools | None = None


def split_alpha(samples: NDArray[Any], channel: int = -1) -> Picture:
    """Turn a channel into a mask of the pixels that show at all."""
    others = samples[..., :-1] if channel == -1 else np.delete(samples, channel, axis=-1)
    return Picture(others, samples[..., channel] != 0)


def common(first: Bools | None, second: Bools | None) -> Bools | None:
    """Where two masks both show."""
    return second if first is None else first if second is None else first & second


def stacked(planes: Iterator[Picture], shape: tuple[int, ...]) -> Picture:
    """(H, W, C) planes along further axes. Unlike `np.stack`, this never holds them twice."""
    first = next(planes)
    pixels = np.empty(shape + first.pixels.shape, first.pixels.dtype)
    mask = None
    for place, plane in zip(np.ndindex(shape), chain([first], planes), strict=True):
        pixels = pixels.astype(np.promote_types(pixels.dtype, plane.pixels.dtype), copy=False)
        pixels[place] = plane.pixels
        if plane.mask is not None:
            mask = np.ones(pixels.shape[:-1], bool) if mask is None else mask
            mask[place] = plane.mask
    return Picture(pixels, mask)


def turns(orientation: int) -> tuple[bool, bool, bool]:
    """Whether an EXIF or TIFF orientation transposes, and then flips the rows and the columns."""
    return orientation in (5, 6, 7, 8), orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)


def flipped(array: NDArray[Any], flips: list[bool]) -> NDArray[Any]:
    """With the rows and the columns reversed where `flips` says so."""
    return array[tuple(slice(None, None, -1 if flip else 1) for flip in flips)]


def as_orientation(value: object) -> int:
    """Like viewers, ignore values other than 2 to 8."""
    return int(value) if isinstance(value, int) and 2 <= value <= 8 else 1
