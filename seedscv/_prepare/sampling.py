"""What the preparation sees of an image: a sample, and never all of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._prepare.detrending import Overview, cell_of
from seedscv._prepare.scanning import even_places, extremes, has_colour, values_at
from seedscv._prepare.values import are_levels, as_floats, likely_unit
from seedscv._prepare.variogram import Pairs, take_pairs

_SAMPLE_SIZES = (3000, 30_000)
_PIXELS_PER_SAMPLE = 256
_TAIL = 0.01
"""The share of pixels at each end that may be hot or dead without deciding a channel's width."""


@dataclass(frozen=True)
class Sample:
    """Some pixels of an image, (S, C), with what is known of all the others.

    The extremes and the pairs are found only when they are asked for: a photograph needs neither.
    """

    shape: tuple[int, ...]
    pixels: NDArray[Any]
    find_extremes: Callable[[], tuple[float, float]]
    is_grey: bool
    overview: Overview
    take_pairs: Callable[[], Pairs]

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest value of all."""
        return self.find_extremes()

    @cached_property
    def unit(self) -> float | None:
        """The factor that would make bytes of its extremes, if there is one."""
        is_bytes = self.pixels.dtype == np.uint8 and self.pixels.max() > 1  # and not 0 and 1
        return 1.0 if is_bytes else likely_unit(*self.extremes)

    @cached_property
    def pairs(self) -> Pairs:
        """The pairs of patches."""
        return self.take_pairs()

    @cached_property
    def widths(self) -> list[float]:
        """The range of each of the first three channels, without its tails."""
        ordered, tail = self.pixels[:, :3].T.copy(), int(len(self.pixels) * _TAIL)
        ordered.sort(kind="stable" if ordered.itemsize == 1 else None)  # bytes are counted
        ends = ordered.take((tail, -1 - tail), axis=1)
        return [high - low for low, high in as_floats(ends).tolist()]

    def eight_bit_unit(self, with_pairs: bool) -> float | None:
        """The factor that makes all the values whole numbers in 0..255, if there is one."""
        if self.unit is None or not are_levels(self.pixels, self.unit):
            return None
        return None if with_pairs and not are_levels(self.pairs.patches, self.unit) else self.unit


def some_pixels(image: NDArray[Any], mask: Bools | None) -> NDArray[Any]:
    """An even sample of the pixels inside the mask, (S, C)."""
    area = image.size // image.shape[-1]
    size = min(max(area // _PIXELS_PER_SAMPLE, _SAMPLE_SIZES[0]), _SAMPLE_SIZES[1])
    if mask is None and area < 2 * size:
        return image.reshape(area, -1)
    return values_at(image, even_places(image.shape[:-1], mask, size))


@lru_cache(maxsize=256)
def square_sides(shape: tuple[int, ...], size: float) -> tuple[int, ...]:
    """The sides of a superpixel of this many pixels, in a plane that may be a strip."""
    short = min(max(round(math.sqrt(size)), 1), *shape)
    return tuple(short if side == min(shape) else max(round(size / short), 1) for side in shape)


def take_sample(image: NDArray[Any], mask: Bools | None, sides: tuple[int, ...]) -> Sample:
    """Sample an image inside a mask that is not empty, for superpixels with these sides."""
    pixels = some_pixels(image, mask)
    may_be_grey = image.shape[-1] >= 3 and len(set(pixels[len(pixels) // 2, :3].tolist())) == 1
    return Sample(
        image.shape[:-1],
        pixels,
        partial(extremes, image, mask),
        may_be_grey and not (has_colour(pixels, None) or has_colour(image, mask)),
        Overview.of(image, mask, cell_of(image.shape, sides)),
        partial(take_pairs, image, mask, sides, pixels),
    )
