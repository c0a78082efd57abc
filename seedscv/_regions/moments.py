"""Computes the mean and the variance of each channel in each region.

Integers of up to 16 bits are summed exactly in int64, with prefix sums over the runs of equal
labels in each row. All other types use the two-pass algorithm in float64, which stays accurate when
the mean is large compared with the spread.
"""

from collections.abc import Iterator
from itertools import pairwise, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._regions.runs import Float64s, Int64s, RegionRuns

_MaskedChannels = Iterator[tuple[NDArray[Any], Bools | None]]
"""Each channel of an image, with a mask of the values to leave out, or None."""

_CHANNELS_PER_COPY = 8
"""Many channels are copied in groups of this size. One alone would waste most of a cache line."""
_PIXELS_PER_CHUNK = 1 << 16
"""Prefix sums are taken over about this many pixels at a time, so that they stay in the cache."""


def channel_moments(
    regions: RegionRuns, channels: NDArray[Any], missing: Bools | None, with_variance: bool
) -> Iterator[tuple[Float64s, ...]]:
    """Yield ``(means,)`` or ``(means, variances)`` for each channel, with an entry for each region.

    `channels` has its channels last. `missing` has the same shape, and marks values to leave out.
    A region with no other values gets NaN.
    """
    masked_channels = zip(iterate_channels(channels), iterate_channels(missing), strict=False)
    # int64 can hold the sum of squared 16-bit values over more pixels than an image can have.
    if channels.dtype.kind != "f" and channels.itemsize <= 2:
        return _integer_moments(regions, masked_channels, with_variance)
    return _two_pass_moments(regions, masked_channels, with_variance)


def iterate_channels(channels: NDArray[Any] | None) -> Iterator[Any]:
    """Yield each slice along the last axis. For None, yield None endlessly, for use with `zip`."""
    if channels is None:
        yield from repeat(None)
        return
    for first in range(0, channels.shape[-1], _CHANNELS_PER_COPY):
        group = channels[..., first : first + _CHANNELS_PER_COPY]
        if channels.shape[-1] > _CHANNELS_PER_COPY:
            group = group.copy(order="K")
        yield from np.moveaxis(group, -1, 0)


def _integer_moments(
    regions: RegionRuns, channels: _MaskedChannels, with_variance: bool
) -> Iterator[tuple[Float64s, ...]]:
    """Yield the moments from exact sums. The sum of a run is a difference of two prefix sums."""
    starts = regions.runs.starts
    lengths = regions.runs.lengths
    run_sums = np.empty(starts.size, np.int64)
    # Cut the runs into chunks of about `_PIXELS_PER_CHUNK` pixels. The bounds are indices of runs.
    first_runs = starts.searchsorted(np.arange(0, starts[-1] + 1, _PIXELS_PER_CHUNK))
    chunk_bounds = np.unique(np.append(first_runs, starts.size))

    def sum_regions(values: NDArray[Any], squared: bool) -> Int64s:
        for first, stop in pairwise(chunk_bounds):
            # The index of each run's last pixel, counted from the start of the chunk.
            last_pixels = starts[first:stop] + lengths[first:stop] - (starts[first] + 1)
            chunk = values[starts[first] :][: last_pixels[-1] + 1].astype(np.int64)
            if squared:
                np.square(chunk, out=chunk)
            prefix_sums = np.cumsum(chunk, out=chunk)
            run_sums[first:stop] = np.diff(prefix_sums.take(last_pixels), prepend=0)
        return regions.sum_runs(run_sums)

    for channel, excluded in channels:
        values = (channel if excluded is None else channel * ~excluded).reshape(-1)
        sums = sum_regions(values, squared=False)
        counts = regions.areas_excluding(excluded)
        with np.errstate(invalid="ignore", divide="ignore"):  # A count may be 0.
            moments = [sums / counts]
            if with_variance:
                # Σ(x − m)² is exact for the integer part m of the mean, so only small terms round.
                # With Σx = m n + r, it equals Σx² − m (Σx + r), and the mean exceeds m by r / n.
                floor_means, remainders = np.divmod(sums, counts)
                scatter = sum_regions(values, squared=True) - floor_means * (sums + remainders)
                moments.append(scatter / counts - (remainders / counts) ** 2)
        yield tuple(moments)


def _two_pass_moments(
    regions: RegionRuns, channels: _MaskedChannels, with_variance: bool
) -> Iterator[tuple[Float64s, ...]]:
    """Yield the moments in float64: first the means, and then the squared deviations from them."""
    region_of_pixel = np.repeat(regions.region_of_run, regions.runs.lengths)
    values = np.empty(region_of_pixel.size)
    pixel_means = np.empty(region_of_pixel.size)

    def sum_values(excluded: Bools | None) -> Float64s:
        if excluded is not None:
            values[excluded.ravel()] = 0
        return np.asarray(np.bincount(region_of_pixel, values)[: regions.count], float)

    for channel, excluded in channels:
        counts = regions.areas_excluding(excluded)
        # Pixels outside the mask may hold NaN, infinity or huge values.
        with np.errstate(invalid="ignore", over="ignore"):
            values.reshape(channel.shape)[...] = channel
            means = sum_values(excluded) / counts
            moments = [means]
            if with_variance:
                # Every index is in range. "clip" only stops numpy from allocating a buffer.
                values -= np.append(means, 0).take(region_of_pixel, out=pixel_means, mode="clip")
                np.square(values, out=values)
                moments.append(sum_values(excluded) / counts)
        yield tuple(moments)
