"""The mean and the variance of each channel in each region."""

from collections.abc import Iterator
from itertools import pairwise, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._regions.runs import Floats, Ints, Regions

Planes = Iterator[tuple[NDArray[Any], Bools | None]]
"""Each channel, and which of its values are left out."""

_CHANNELS_AT_ONCE = 8
"""Copied out together, since one band of many would use a few bytes of each cache line."""
_PIXELS_AT_ONCE = 1 << 16
"""Few enough for their running total to stay in the cache."""


def channel_moments(
    regions: Regions, channels: NDArray[Any], hidden: Bools | None, with_variance: bool
) -> Iterator[tuple[Floats, ...]]:
    """For each channel of an image or volume, ``(means,)`` or ``(means, variances)``.

    Hidden values are left out. A region that has no others gets NaN.
    """
    # The squares of 16-bit values add up exactly in int64, over more pixels than an image can have.
    is_exact = channels.dtype.kind != "f" and channels.itemsize <= 2
    moments = _exact_moments if is_exact else _centred_moments
    return moments(
        regions, zip(planes_of(channels), planes_of(hidden), strict=False), with_variance
    )


def planes_of(channels: NDArray[Any] | None) -> Iterator[Any]:
    """Each channel in turn, or None without end."""
    if channels is None:
        yield from repeat(None)
        return
    for first in range(0, channels.shape[-1], _CHANNELS_AT_ONCE):
        group = channels[..., first : first + _CHANNELS_AT_ONCE]
        if channels.shape[-1] > _CHANNELS_AT_ONCE:
            group = group.copy(order="K")
        yield from np.moveaxis(group, -1, 0)


def _exact_moments(
    regions: Regions, planes: Planes, with_variance: bool
) -> Iterator[tuple[Floats, ...]]:
    """A run's sum is the difference of a running total at its two ends."""
    starts, lengths = regions.runs.starts, regions.runs.lengths
    of_runs = np.empty(starts.size, np.int64)
    cuts = np.append(
        starts.searchsorted(np.arange(0, starts[-1] + 1, _PIXELS_AT_ONCE)), starts.size
    )

    def total(values: NDArray[Any], squared: bool) -> Ints:
        for first, end in pairwise(np.unique(cuts)):
            lasts = starts[first:end] + lengths[first:end] - (starts[first] + 1)
            running = values[starts[first] :][: lasts[-1] + 1].astype(np.int64)
            if squared:
                np.square(running, out=running)
            of_runs[first:end] = np.diff(np.cumsum(running, out=running).take(lasts), prepend=0)
        return regions.total(of_runs)

    for plane, left_out in planes:
        plane = (plane if left_out is None else plane * ~left_out).reshape(-1)
        sums, counts = total(plane, squared=False), regions.count_without(left_out)
        with np.errstate(invalid="ignore", divide="ignore"):  # where all are left out
            moments = [sums / counts]
            if with_variance:
                # Σ(x − m)² about the whole part m of the mean, so that nothing large is rounded.
                whole, rest = np.divmod(sums, counts)
                scatter = total(plane, squared=True) - whole * (sums + rest)
                moments.append(scatter / counts - (rest / counts) ** 2)
        yield tuple(moments)


def _centred_moments(
    regions: Regions, planes: Planes, with_variance: bool
) -> Iterator[tuple[Floats, ...]]:
    """Two passes: the mean square less the squared mean would lose all digits far from zero."""
    of_pixel = np.repeat(regions.of_run, regions.runs.lengths)
    values, centres = np.empty(of_pixel.size), np.empty(of_pixel.size)

    def total(left_out: Bools | None) -> Floats:
        if left_out is not None:
            values[left_out.ravel()] = 0
        return np.asarray(np.bincount(of_pixel, values)[: regions.count], float)

    for plane, left_out in planes:
        counts = regions.count_without(left_out)
        with np.errstate(invalid="ignore", over="ignore"):  # The outside may hold anything.
            values.reshape(plane.shape)[...] = plane
            moments = [total(left_out) / counts]
            if with_variance:
                # "clip" only spares numpy a buffer: every index is in range.
                values -= np.append(moments[0], 0).take(of_pixel, out=centres, mode="clip")
                np.square(values, out=values)
                moments.append(total(left_out) / counts)
        yield tuple(moments)
