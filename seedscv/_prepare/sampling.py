"""Drawing the sample of an image to which its conversion to 8-bit channels is fitted.

The sample has three parts. Evenly spaced pixels give the range of the values. An overview, which
is the pixels on a coarse lattice, gives the smooth background. Pairs of nearby 3×3 patches give the
local contrast and the noise. The sample's size is bounded, so the fit takes about the same time for
any image, and tiles can pool their samples.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._prepare.overview import Overview, lattice_steps
from seedscv._prepare.patch_pairs import PatchPairs, sample_patch_pairs
from seedscv._prepare.scanning import evenly_spaced_indices, has_colour, pixels_at, value_range
from seedscv._prepare.values import are_whole_levels, as_floats, guess_byte_factor

_PIXELS_PER_SAMPLE = 256
"""One pixel in this many is sampled, within the two limits below."""
_MIN_SAMPLE_SIZE = 3000
"""In pixels. Fewer would make the quantiles unsteady."""
_MAX_SAMPLE_SIZE = 30_000
"""In pixels. More would take longer and change nothing."""
_TAIL_SHARE = 0.01
"""The share of the pixels at each end of a channel that may be hot or dead without widening it."""


@dataclass(frozen=True)
class ImageSample:
    """A sample of an image. Its costly parts are computed on demand, as a photograph needs none."""

    shape: tuple[int, ...]
    """The spatial shape of the whole image."""
    pixels: NDArray[Any]
    """Evenly spaced pixels, shaped (n, C)."""
    find_value_range: Callable[[], tuple[float, float]]
    is_grey: bool
    """Whether the image has three or more channels, of which the first three are equal."""
    overview: Overview
    find_pairs: Callable[[], PatchPairs]

    @cached_property
    def value_range(self) -> tuple[float, float]:
        """The minimum and maximum of the whole image, over all channels."""
        return self.find_value_range()

    @cached_property
    def pairs(self) -> PatchPairs:
        """Pairs of small patches, up to one superpixel apart."""
        return self.find_pairs()

    @cached_property
    def channel_widths(self) -> list[float]:
        """The width of the range of each of the first three channels, without its tails."""
        ordered = self.pixels[:, :3].T.copy()
        ordered.sort(kind="stable" if ordered.itemsize == 1 else None)  # A radix sort for bytes.
        tail = int(len(self.pixels) * _TAIL_SHARE)
        # The lowest and the highest value of each channel, once `tail` values are cut from each
        # end.
        ends = ordered.take((tail, -1 - tail), axis=1)
        return [high - low for low, high in as_floats(ends).tolist()]

    def byte_factor(self, check_pairs: bool) -> float | None:
        """If the image is 8-bit data in any type, return the factor that restores the bytes.

        For example, it is 255 for bytes that were divided by 255. `check_pairs` also tests the
        patches, which are slower to get but include rare objects that the pixels may miss.
        """
        factor = self._likely_byte_factor
        if factor is None or not are_whole_levels(self.pixels, factor):
            return None
        if check_pairs and not are_whole_levels(self.pairs.patches, factor):
            return None
        return factor

    @cached_property
    def _likely_byte_factor(self) -> float | None:
        # Bytes need no pass over the image, unless they may be a binary image of 0 and 1.
        if self.pixels.dtype == np.uint8 and self.pixels.max() > 1:
            return 1.0
        return guess_byte_factor(*self.value_range)


def sample_pixels(image: NDArray[Any], mask: Bools | None) -> NDArray[Any]:
    """Return evenly spaced pixels from inside the mask, shaped (n, C)."""
    area = image.size // image.shape[-1]
    size = min(max(area // _PIXELS_PER_SAMPLE, _MIN_SAMPLE_SIZE), _MAX_SAMPLE_SIZE)
    if mask is None and area < 2 * size:
        return image.reshape(area, -1)
    return pixels_at(image, evenly_spaced_indices(image.shape[:-1], mask, size))


@lru_cache(maxsize=256)
def square_sides(shape: tuple[int, ...], area: float) -> tuple[int, ...]:
    """Return the height and width of a superpixel with this area, in an image of this shape.

    It is a square, unless the image is a strip too narrow for that.
    """
    short_side = min(max(round(math.sqrt(area)), 1), *shape)
    long_side = max(round(area / short_side), 1)
    return tuple(short_side if side == min(shape) else long_side for side in shape)


def take_sample(
    image: NDArray[Any], mask: Bools | None, superpixel_sides: tuple[int, ...]
) -> ImageSample:
    """Sample a (..., C) image inside a non-empty mask, for superpixels with these sides."""
    pixels = sample_pixels(image, mask)
    # One pixel, and then the sample, usually show colour without a pass over the whole image.
    is_grey = (
        image.shape[-1] >= 3
        and len(set(pixels[len(pixels) // 2, :3].tolist())) == 1
        and not has_colour(pixels, None)
        and not has_colour(image, mask)
    )
    return ImageSample(
        shape=image.shape[:-1],
        pixels=pixels,
        find_value_range=partial(value_range, image, mask),
        is_grey=is_grey,
        overview=Overview.from_image(image, mask, lattice_steps(image.shape, superpixel_sides)),
        find_pairs=partial(sample_patch_pairs, image, mask, superpixel_sides, pixels),
    )
