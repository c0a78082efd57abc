"""Sampling pairs of 3×3 patches that lie up to one superpixel apart.

Preprocessing uses these pairs to fit two things: a mapping of each channel's values to 8 bits (a
tone curve), and a dimensionality reduction for images with many bands. The difference between the
two patches of a pair shows the local contrast that superpixels should follow, and the scatter
within a patch shows the noise.

The second patch of a pair lies at a seeded random offset from the first. Most first patches are
spread evenly over the image. Further ones are put on rare objects: small areas of unusual values,
which an even sample would miss.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._prepare.patches import PATCH_SIZE, patch_coordinates, patch_indices
from seedscv._prepare.rare_objects import MAX_PATCH_VALUES, common_range, find_outliers
from seedscv._prepare.scanning import evenly_spaced_indices, pixels_at, subsample

_PIXELS_PER_PAIR = 8
"""A small image gets one pair for this many pixels."""
_MIN_PAIRS = 64
"""Even a tiny image gets this many pairs, if it has the pixels."""
_MAX_PAIRS = 1500
"""The usual limit on the pairs. More give steadier curves, and take longer to fit."""
_PAIRS_PER_BAND = 20
"""An image of many bands gets this many pairs for each, to estimate their covariance."""
_MIN_PIXELS_PER_PAIR = 4
"""However many bands there are, at most one pixel in this many starts a pair."""
_SMALLEST_OFFSET_LIMIT = 3
"""In pixels. The patches of a pair can be this far apart even if superpixels are smaller."""
_MIN_PIXELS_FOR_RARE_SEARCH = 2000
"""A smaller image is not searched for rare objects, because the patches cover nearly all of it."""
_MAX_ISOLATED_OUTLIERS = 16
"""Pairs that start on hot pixels or thin lines. A few suffice to show the full range of values."""
_RARE_WEIGHT = 0.4
"""The total weight of the pairs on rare objects, relative to that of all others. A higher one
shows such objects better, at the cost of the contrast in the rest of the image."""


class PatchPairs(NamedTuple):
    """Pairs of patches from one image."""

    patches: NDArray[Any]
    """The values, shaped (n, 2, PATCH_SIZE, C)."""
    centres: Ints
    """The coordinates of the patches' centres, shaped (n, 2, axes)."""
    is_rare: Bools
    """For each pair, whether its first patch was put on a rare object."""

    @classmethod
    def concatenate(cls, parts: Sequence["PatchPairs"]) -> "PatchPairs":
        """Return all the pairs of several sets."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, chosen: Ints | Bools) -> "PatchPairs":
        """Return the pairs that an index array selects."""
        return PatchPairs(self.patches[chosen], self.centres[chosen], self.is_rare[chosen])

    def coordinates(self, image_shape: Sequence[int]) -> list[Ints]:
        """Return the coordinates of every patch's pixels along each spatial axis."""
        return patch_coordinates(np.moveaxis(self.centres, -1, 0), image_shape)

    def weights(self) -> Floats:
        """Return each pair's weight. Rare objects share a fixed weight, however small they are."""
        rare_count = int(np.count_nonzero(self.is_rare))
        even_count = self.is_rare.size - rare_count
        return np.where(self.is_rare, _RARE_WEIGHT * even_count / max(rare_count, 1), 1.0)


class _PairPositions(NamedTuple):
    """The centres, (n, 2, axes), and the flat indices, (n, 2, PATCH_SIZE), of pairs of patches."""

    centres: Ints
    indices: Ints


def pair_count(area: int, channels: int) -> int:
    """Return the number of evenly spread pairs for an image of `area` pixels."""
    # Red, green and blue share one tone curve, so half as many pairs are enough.
    usual_limit = _MAX_PAIRS // 2 if channels == 3 else _MAX_PAIRS
    for_curves = min(usual_limit, area // _PIXELS_PER_PAIR)
    for_covariance = min(_PAIRS_PER_BAND * channels, area // _MIN_PIXELS_PER_PAIR)
    memory_limit = MAX_PATCH_VALUES // (2 * PATCH_SIZE * channels)
    needed = max(for_curves, for_covariance)
    return max(min(needed, memory_limit), _MIN_PAIRS)


def sample_patch_pairs(
    image: NDArray[Any],
    mask: Bools | None,
    superpixel_sides: tuple[int, ...],
    pixel_sample: NDArray[Any],
) -> PatchPairs:
    """Sample pairs from a (..., C) image. `pixel_sample` is an even sample of it, shaped (n, C)."""
    shape = image.shape[:-1]
    count = pair_count(math.prod(shape), image.shape[-1])
    if mask is None:
        even = _even_positions_without_mask(shape, superpixel_sides, count)
    else:
        even = _pair_up(evenly_spaced_indices(shape, mask, count), shape, mask, superpixel_sides)
    pairs = PatchPairs(
        pixels_at(image, even.indices), even.centres, np.zeros(len(even.indices), bool)
    )
    if math.prod(shape) < _MIN_PIXELS_FOR_RARE_SEARCH:
        return pairs

    outliers = find_outliers(image, mask, common_range(pixel_sample))
    on_objects = subsample(outliers.on_objects, count // 2)
    starts = np.append(on_objects, subsample(outliers.isolated, _MAX_ISOLATED_OUTLIERS))
    if not starts.size:
        return pairs
    # Shorter offsets keep more of these pairs within their small object.
    extra = _pair_up(starts, shape, mask, tuple(side // 2 for side in superpixel_sides))
    is_rare = np.arange(starts.size) < on_objects.size
    extra_pairs = PatchPairs(pixels_at(image, extra.indices), extra.centres, is_rare)
    return PatchPairs.concatenate([pairs, extra_pairs])


@lru_cache(maxsize=16)
def _even_positions_without_mask(
    shape: tuple[int, ...], max_offsets: tuple[int, ...], count: int
) -> _PairPositions:
    return _pair_up(evenly_spaced_indices(shape, None, count), shape, None, max_offsets)


def _pair_up(
    starts: Ints, shape: tuple[int, ...], mask: Bools | None, max_offsets: tuple[int, ...]
) -> _PairPositions:
    """Give each of the flat indices `starts` a partner, at a random but repeatable offset."""
    first = np.array(np.unravel_index(starts, shape))
    last_coordinates = np.array(shape)[:, None] - 1
    limit = np.maximum(max_offsets, _SMALLEST_OFFSET_LIMIT)[:, None]
    offsets = np.random.default_rng(0).integers(-limit, limit + 1, first.shape)
    second = (first + offsets).clip(0, last_coordinates)
    if mask is not None:
        # A partner outside the mask moves to the opposite side or, failing that, onto the start.
        for fallback in (first - offsets).clip(0, last_coordinates), first:
            second = np.where(mask[tuple(second)], second, fallback)
    centres = np.stack([first, second], axis=-1)
    return _PairPositions(np.moveaxis(centres, 0, -1), patch_indices(centres, shape, mask))
