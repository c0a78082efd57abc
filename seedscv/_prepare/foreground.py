"""Finding a sparse foreground: a few cells on a dark field, a piece of tissue on a slide.

Its values lie in the tails of a sample, as hot pixels do. It is told from those by having
neighbours that are far from the ground too.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._prepare.extents import Extent
from seedscv._prepare.sampling import Sample, sample_at, slabs
from seedscv_reference.arrays import Bools, Floats, Ints

_MARGIN = 0.447
"""A value this share of the bulk beyond the bulk is far: a plain scale would clip it."""
_SMALLEST_IMAGE = 2000
"""In fewer pixels, what covers under 1% has no inside to speak of."""
_FAR_NEIGHBOURS = 3
"""Of four. A line two pixels wide has three; hot columns and clusters of four have two."""
_MOST_IN_A_SLAB, _MOST_CANDIDATES = 2048, 100_000
MOST_PIXELS = 2000


def ground_limits(extents: list[Extent], together: bool = False) -> list[tuple[float, float]]:
    """The values of each channel that belong to the ground. `together`, they share one margin."""
    bulks = [extent.most if extent.is_plain else (extent.low, extent.high) for extent in extents]
    margins = [_MARGIN * high - _MARGIN * low for low, high in bulks]
    if together:
        margins = [max(margins)] * len(margins)
    return [(low - by, high + by) for (low, high), by in zip(bulks, margins, strict=True)]


def is_far(values: NDArray[Any], limits: Floats) -> Bools:
    """Which values lie beyond the limits: low, high, and the fill values beyond those, if any."""
    low, high, *fills = limits
    far = (values < low) | (values > high)
    for fill in fills:
        far &= values != fill
    return np.asarray(far)


def search_limits(sample: Sample, together: bool = False) -> Floats:
    """The limits for `is_far`, (2 or more, C). Much no-data would crowd out the rest."""
    limits = np.array(ground_limits(sample.extents, together)).T
    ends = np.array([(extent.lowest, extent.highest) for extent in sample.extents]).T
    fills = is_far(ends, limits) & (ends == np.array([e.most for e in sample.extents]).T)
    return np.concatenate([limits, np.where(fills, ends, np.nan)[fills.any(axis=1)]])


def with_foreground(sample: Sample, together: bool = False) -> Sample:
    """The sample, with the foreground of its image if there is one."""
    if sample.source is None:
        return sample
    image, mask = sample.source
    if image.size < _SMALLEST_IMAGE * image.shape[-1]:
        return sample
    places = _far_places(image, mask, search_limits(sample, together))
    foreground = sample_at(image, mask, places) if places.size else None
    return Sample(sample.pixels, sample.neighbours, foreground, None, sample.extents)


def _far_places(image: NDArray[Any], mask: Bools | None, limits: Floats) -> Ints:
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
        found.append(_thinned(np.flatnonzero(far), _MOST_IN_A_SLAB) + rows.start * row_size)
    if not found:
        return np.empty(0, int)
    values = _thinned(np.concatenate(found), _MOST_CANDIDATES)
    values = values[_far_neighbours(image, mask, limits, values) >= _FAR_NEIGHBOURS]
    return _thinned(np.unique(values // image.shape[-1]), MOST_PIXELS)


def _far_neighbours(image: NDArray[Any], mask: Bools | None, limits: Floats, values: Ints) -> Ints:
    """For values by their flat index: how many of the four beside each, in its plane, are far."""
    *place, channel = np.unravel_index(values, image.shape)
    count, limits = np.zeros(values.size, int), limits[:, channel]
    for axis, step in (-2, -1), (-2, 1), (-1, -1), (-1, 1):
        beside = list(place)
        beside[axis] = (place[axis] + step).clip(0, image.shape[axis - 1] - 1)
        far = is_far(image[(*beside, channel)], limits)
        count += far if mask is None else far & mask[tuple(beside)]
    return count


def _thinned(places: Ints, size: int) -> Ints:
    # An odd stride of no small factor, so as to follow no one channel.
    step = -(-places.size // size)
    return places if step < 2 else places[:: step + (1, 0, 3, 2, 1, 0)[step % 6]]
