"""Finding a sparse foreground: a few cells on a dark field, a piece of tissue on a slide.

Its values lie in the tails of a sample, as hot pixels do. It is told from those by having
neighbours that are far from the ground too.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._prepare.extents import Extent
from seedscv._prepare.sampling import Sample, sample_at, slabs, thinned
from seedscv_reference.arrays import Bools, Floats, Ints

_MARGIN = 0.447
"""A value beyond the ground by this share of its width is far: a plain scale would clip it."""
_SMALLEST_IMAGE = 2000
"""In fewer pixels, what covers under 1% has no inside to speak of."""
_FAR_NEIGHBOURS = 5
"""Of eight. A line two pixels wide has five; a hot column has two, and a cluster of four three."""
_MOST_IN_A_SLAB, _MOST_CANDIDATES = 2048, 100_000
MOST_PIXELS = 2000


def ground_limits(extents: list[Extent], together: bool = False) -> Floats:
    """The lowest and highest values of the ground, (2, C). `together`, channels share a margin."""
    low, high = np.array([extent.ground for extent in extents], float).T
    margin = _MARGIN * high - _MARGIN * low
    if together:
        margin[:] = margin.max()
    with np.errstate(over="ignore"):
        return np.array([low - margin, high + margin])


def is_far(values: NDArray[Any], limits: Floats) -> Bools:
    """Which values lie beyond the limits: low, high, and the fill values beyond those, if any."""
    low, high, *fills = limits
    far = (values < low) | (values > high)
    for fill in fills:
        far &= values != fill
    return np.asarray(far)


def search_limits(sample: Sample, limits: Floats | None = None) -> Floats:
    """The limits for `is_far`, (2 or more, C). Much no-data would crowd out the rest."""
    if limits is None:
        limits = ground_limits(sample.extents)
    ends = np.array([(extent.lowest, extent.highest) for extent in sample.extents]).T
    fills = is_far(ends, limits) & (ends == np.array([e.most for e in sample.extents]).T)
    return np.concatenate([limits, np.where(fills, ends, limits)[fills.any(axis=1)]])


def with_foreground(sample: Sample, limits: Floats | None = None) -> Sample:
    """The sample, with the foreground of its image if there is one beyond the ground's limits."""
    if sample.source is None:
        return sample
    image, mask = sample.source
    if image.size < _SMALLEST_IMAGE * image.shape[-1]:
        return sample
    places = _far_places(image, mask, search_limits(sample, limits))
    foreground = sample_at(image, mask, places) if places.size else None
    return Sample(sample.pixels, sample.neighbours, foreground, None, sample.extents)


def _far_places(image: NDArray[Any], mask: Bools | None, limits: Floats) -> Ints:
    limits = _in_type(limits, image.dtype)
    found, row_size = [], image[0].size
    # Each row is one long vector: numpy is slow along a last axis of three.
    along_rows = limits[:, None].repeat(image.shape[-2], axis=1)
    surely_ground = limits[0].max(), limits[1].min()
    for rows in slabs(image):
        slab = image[rows]
        if surely_ground[0] <= slab.min() and slab.max() <= surely_ground[1]:
            continue
        far = is_far(slab, along_rows)
        if mask is not None:
            far &= mask[rows][..., None]
        found.append(thinned(np.flatnonzero(far), _MOST_IN_A_SLAB) + rows.start * row_size)
    if not found:
        return np.empty(0, int)
    values = thinned(np.concatenate(found), _MOST_CANDIDATES)
    values = values[_far_neighbours(image, mask, limits, values) >= _FAR_NEIGHBOURS]
    return thinned(np.unique(values // image.shape[-1]), MOST_PIXELS)


def _in_type(limits: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The same limits in a small type of pixel, which is then compared without conversion."""
    if dtype.kind not in "iu" or dtype.itemsize > 4:
        return limits
    # Toward the ground, so that the same values are far.
    whole = np.where(limits > limits[0], np.floor(limits), np.ceil(limits))
    return np.asarray(whole.clip(np.iinfo(dtype).min, np.iinfo(dtype).max), dtype)


def _far_neighbours(image: NDArray[Any], mask: Bools | None, limits: Floats, values: Ints) -> Ints:
    """For values by their flat index: how many of the eight around each, in a plane, are far."""
    *planes, row, column, channel = np.unravel_index(values, image.shape)
    count, limits = np.zeros(values.size, int), limits[:, channel]
    rows, columns = (
        [np.maximum(place - 1, 0), place, np.minimum(place + 1, side - 1)]
        for place, side in zip((row, column), image.shape[-3:-1], strict=True)
    )
    for near in product(rows, columns):
        beside = (*planes, *near)
        far = is_far(image[(*beside, channel)], limits)
        count += far if mask is None else far & mask[beside]
    return count - 1
