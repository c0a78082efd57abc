"""Finding objects so small that uniform subsampling misses them, such as one cell on a dark field.

An evenly spaced sample of the pixels gives each channel a *bulk*: the range from about its 3% to
its 97% quantile. Widening the bulk, as for Tukey's fences, gives the range of *common* values. The
whole image is then scanned for outliers beyond that range. An outlier belongs to a *rare object* if
most of the 3×3 patch around it is outlying too. Otherwise it is *isolated*: a hot pixel, or part of
a thin line. The conversion to 8 bits samples these places too, so that such objects stay visible.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._prepare.patches import PATCH_SIZE, patch_indices
from seedscv._prepare.scanning import pixels_at, slabs, subsample
from seedscv._prepare.values import as_floats

_TAIL_SHARE = 0.03
"""The share of the values at each end of a channel that lies outside its bulk. An object that
covers more of the image than this is part of the bulk, and an even sample meets it anyway."""
_MARGIN = 0.6
"""Common values reach this many widths of the bulk beyond it. Less would make highlights rare."""
_MAX_CANDIDATES = 8000
"""The limit on the outliers whose patches are examined. It bounds the time."""
_MAX_CANDIDATES_PER_SLAB = 1024
"""The limit on the outliers from one slab, which is a cache-sized range of rows. It keeps a large
object from crowding out the others."""
MAX_PATCH_VALUES = 2**24
"""The limit on the values in a set of patches. It bounds the memory for images of many bands."""


class Outliers(NamedTuple):
    """The flat indices of some pixels whose values lie beyond the common range."""

    on_objects: Ints
    isolated: Ints


def common_range(pixels: NDArray[Any]) -> Floats:
    """Return the lower and upper limits, (2, C), of the common values in a sample, (n, C).

    A channel's minimum and maximum are ignored however often they occur, because they may be a fill
    value or saturation. If little else is left, only the median is common.
    """
    ordered = np.sort(as_floats(pixels).T)
    # For each channel, the ranks of the first value above the minimum and the last below the
    # maximum.
    first = np.count_nonzero(ordered == ordered[:, :1], axis=1)
    last = np.count_nonzero(ordered != ordered[:, -1:], axis=1) - 1
    tail = (_TAIL_SHARE * (last - first)).astype(int)
    is_varied = last - first > _TAIL_SHARE * 2 * len(pixels)
    ranks = np.where(is_varied, [first + tail, last - tail], len(pixels) // 2)
    low, high = ordered[np.arange(len(ordered)), ranks]
    margin = _MARGIN * (high - low)
    return np.array([low - margin, high + margin])


def is_rare_patch(patches: NDArray[Any], limits: Floats) -> Bools:
    """Whether most of each patch, (n, PATCH_SIZE, C), is beyond the (2, C) limits in a channel."""
    is_outlier = (patches < limits[0]) | (patches > limits[1])
    return np.asarray((2 * np.count_nonzero(is_outlier, axis=1) > PATCH_SIZE).any(axis=1))


def find_outliers(image: NDArray[Any], mask: Bools | None, limits: Floats) -> Outliers:
    """Find pixels inside the mask where a channel is beyond its limits, which are (2, C)."""
    max_count = min(_MAX_CANDIDATES, MAX_PATCH_VALUES // (PATCH_SIZE * image.shape[-1]))
    candidates = _scan_for_outliers(image, mask, limits, max_count)
    if not candidates.size:
        return Outliers(candidates, candidates)
    shape = image.shape[:-1]
    centres = np.array(np.unravel_index(candidates, shape))
    is_on_object = is_rare_patch(pixels_at(image, patch_indices(centres, shape, mask)), limits)
    return Outliers(candidates[is_on_object], candidates[~is_on_object])


def _scan_for_outliers(
    image: NDArray[Any], mask: Bools | None, limits: Floats, max_count: int
) -> Ints:
    """Return the flat indices of up to `max_count` pixels that are beyond the limits.

    A run of one value counts once. Otherwise a fill value or saturation would crowd out all else.
    """
    limits = _in_pixel_type(limits, image.dtype)
    # The limits are repeated along a row, because numpy broadcasts a short last axis slowly.
    low, high = limits[:, None].repeat(image.shape[-2], axis=1)
    # A slab whose values all lie between these two has no outlier in any channel, and is skipped.
    highest_low, lowest_high = limits[0].max(), limits[1].min()
    row_size = image[0].size
    found = []
    for rows in slabs(image):
        slab = image[rows]
        if highest_low <= slab.min() and slab.max() <= lowest_high:
            continue
        is_outlier = (slab < low) | (slab > high)
        starts_run = slab[..., 1:, :] != slab[..., :-1, :]
        if mask is not None:
            is_outlier &= mask[rows][..., None]
            starts_run |= ~mask[rows][..., :-1, None]
        is_outlier[..., 1:, :] &= starts_run
        in_slab = subsample(np.flatnonzero(is_outlier), _MAX_CANDIDATES_PER_SLAB)
        found.append(in_slab + rows.start * row_size)
    value_indices = np.concatenate(found) if found else np.empty(0, int)
    # These index single values. Dividing by the number of channels gives their pixels.
    return np.unique(subsample(value_indices, max_count) // image.shape[-1])


def _in_pixel_type(limits: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Convert limits to a small integer type, so that comparing pixels needs no conversion."""
    if dtype.kind not in "iu" or dtype.itemsize > 4:
        return limits
    whole = np.array([np.ceil(limits[0]), np.floor(limits[1])])
    return np.asarray(whole.clip(np.iinfo(dtype).min, np.iinfo(dtype).max), dtype)
