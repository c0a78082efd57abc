"""A coarse overview of an image: its pixels on a regular lattice, from which a trend is estimated.

The overview is a strided view, such as ``image[::step, ::step]``. The *lattice* is the grid of the
pixels that it keeps, and has about three points across a superpixel. The pixels are picked, not
averaged, so an overview needs no copy of the image, and the overview of a large image can be put
together from those of its tiles.

A trend is a smooth background, such as uneven light. Before a small image is searched for one, a
quick sign test checks whether its values mostly keep rising, or keep falling, along some axis.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats
from seedscv._prepare.values import as_floats

STEPS_PER_SUPERPIXEL = 3
"""Lattice steps along the side of a superpixel. More resolve a finer trend, and take longer."""
MEDIAN_WINDOW = 7
"""The width, in lattice steps, of the median filter that detrending applies to the gradients. A
narrower one follows rounder hills, but also absorbs real edges into the trend."""

_MIN_STEP = 3
"""The preferred minimum step, in pixels. Over shorter steps, noise hides the slope."""
_PREFERRED_POINTS = 4 * MEDIAN_WINDOW
"""The step is shortened to give about this many lattice points along the longest axis, or more.
Very large superpixels would otherwise leave too few."""
_MIN_POINTS = 3 * MEDIAN_WINDOW + 1
"""The lattice points that a trend needs along the longest axis. To come near this number, a small
image gets steps below `_MIN_STEP`."""
_SMALL_IMAGE_SIDE = 64
"""An image with no side of this many pixels is small: at `_MIN_STEP` it has under `_MIN_POINTS`."""
_MAX_POINTS = 2**18
"""The limit on lattice points, which bounds the time of detrending."""
_MAX_VALUES = 2**23
"""The limit on lattice points times channels, which bounds the memory of detrending."""

_MAX_SIGN_TEST_POINTS = 16
"""Points along each axis that the sign test looks at. More are slower and more upset by noise."""
_MIN_SIGN_TEST_POINTS = 5
"""The sign test skips an axis with fewer points than this."""


@lru_cache(maxsize=256)
def lattice_steps(shape: tuple[int, ...], superpixel_sides: tuple[int, ...]) -> tuple[int, ...]:
    """Return the lattice's step in pixels along each spatial axis of a (..., C) image."""
    *sides, channels = shape
    longest = max(sides)
    steps = []
    for side in superpixel_sides:
        step = min(round(side / STEPS_PER_SUPERPIXEL), longest // _PREFERRED_POINTS)
        steps.append(max(step, min(side, _MIN_STEP)))
    if longest < _SMALL_IMAGE_SIDE:
        max_step = max((longest - 1) // (_MIN_POINTS - 1), 1)
        steps = [min(step, max_step) for step in steps]
    while math.prod(lattice_shape(sides, steps)) > min(_MAX_POINTS, _MAX_VALUES // channels):
        steps = [step + math.ceil(step / 4) for step in steps]  # Each try is a quarter coarser.
    return tuple(steps)


def lattice_shape(image_shape: Sequence[int], steps: Sequence[int]) -> list[int]:
    """Return the number of lattice points along each spatial axis."""
    return [math.ceil(side / step) for side, step in zip(image_shape, steps, strict=True)]


class Overview(NamedTuple):
    """The pixels (..., C) and the mask of an image, at every `steps`-th position on each axis."""

    values: NDArray[Any]
    mask: Bools | None
    steps: tuple[int, ...]

    @classmethod
    def from_image(
        cls, image: NDArray[Any], mask: Bools | None, steps: tuple[int, ...]
    ) -> "Overview":
        """Return an overview that shares its memory with the image."""
        lattice = tuple(slice(None, None, step) for step in steps)
        return cls(image[lattice], None if mask is None else mask[lattice], steps)

    def floats(self, channels: int | slice | list[int], byte_factor: float | None) -> Floats:
        """Return some channels as float64, with NaN outside the mask.

        For 8-bit data held in another type, `byte_factor` scales the values back to 0..255.
        """
        values = as_floats(self.values[..., channels], byte_factor)
        if self.mask is not None:
            values[~self.mask] = np.nan
        return values

    def may_have_trend(self, image_shape: Sequence[int], min_agreement: float) -> bool:
        """Whether it is worth looking for a trend in the image that has this spatial shape.

        The search would take much of the time of a call on a thumbnail. So a small image must first
        pass a sign test, with the threshold `min_agreement` from 0 to 1.
        """
        points = max(self.values.shape[:-1])
        if max(image_shape) >= _SMALL_IMAGE_SIDE:
            return bool(points >= _MIN_POINTS)
        return points > MEDIAN_WINDOW and self._is_mostly_monotonic(min_agreement)

    def _is_mostly_monotonic(self, min_agreement: float) -> bool:
        """Whether successive differences mostly have the same sign, in any channel along any axis.

        The agreement is (pairs of equal sign − pairs of opposite sign) / (both kinds of pair).
        """
        strides = (math.ceil(side / _MAX_SIGN_TEST_POINTS) for side in self.values.shape[:-1])
        subset = tuple(slice(None, None, stride) for stride in strides)
        values = self.values[subset]
        spatial_axes = range(values.ndim - 1)
        for axis in spatial_axes:
            if values.shape[axis] < _MIN_SIGN_TEST_POINTS:
                continue
            order = axis, *(other for other in spatial_axes if other != axis)
            lines = np.ascontiguousarray(values.transpose(-1, *order))  # The channels come first.
            ahead, behind = lines[:, 1:], lines[:, :-1]
            # Comparing, unlike subtracting, needs no conversion and cannot overflow.
            signs = (ahead > behind).view(np.int8) - (ahead < behind).view(np.int8)
            if self.mask is not None:
                inside = self.mask[subset].transpose(order)
                signs *= inside[1:] & inside[:-1]
            # A product is 1 for successive differences of equal sign, -1 for opposite, and else 0.
            products = (signs[:, 1:] * signs[:, :-1]).reshape(len(lines), -1)
            if (products.sum(axis=1) > min_agreement * abs(products).sum(axis=1)).any():
                return True
        return False
