"""Computes the minimum, the maximum and the median of each channel in each region, by sorting.

Each region's values are copied to a row of one flat buffer, and padded with infinity to one of a
few standard widths. Rows of equal width lie together, and are sorted by one call. Sorting many
short rows is several times faster than sorting all pixels by region and value.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._regions.moments import iterate_channels
from seedscv._regions.runs import Float64s, Int64s, RegionRuns, concatenate_ranges

ORDER_STATISTICS = ("minimum", "maximum", "median")
_WIDTHS_PER_DOUBLING = 4
"""Standard row widths in each factor of two. More need less padding, but more calls to sort."""
_RUNS_PER_CHUNK = 1 << 13
"""This many runs are copied at a time, so that the indices of their pixels stay in the cache."""


def channel_order_statistics(
    regions: RegionRuns, channels: NDArray[Any], missing: Bools | None
) -> Iterator[Float64s]:
    """Yield, for each channel, a (3, regions) array of the minima, maxima and medians.

    `channels` has its channels last. `missing` has the same shape, and marks values to leave out.
    A region gets NaN if one of its values is NaN, or if all are left out.
    """
    widths = _standard_widths(regions.areas)
    by_width = np.argsort(widths, kind="stable")
    row_starts = np.empty_like(widths)
    row_starts[by_width] = widths[by_width].cumsum() - widths[by_width]
    rows_end = int(widths.sum())

    # The pixels outside the mask are copied too, to the end of the buffer, and are ignored there.
    runs = regions.runs
    destinations = _run_destinations(regions, np.append(row_starts, rows_end))
    outside_pixels = math.prod(regions.shape) - regions.areas.sum()
    buffer = np.empty(rows_end + outside_pixels, np.result_type(channels, np.float32))

    for channel, excluded in zip(
        iterate_channels(channels), iterate_channels(missing), strict=False
    ):
        values = (channel if excluded is None else np.where(excluded, np.inf, channel)).reshape(-1)
        buffer[:rows_end] = np.inf
        for first_run in range(0, destinations.size, _RUNS_PER_CHUNK):
            chunk = slice(first_run, first_run + _RUNS_PER_CHUNK)
            indices = concatenate_ranges(destinations[chunk], runs.lengths[chunk])
            buffer[indices] = values[runs.starts[first_run] :][: indices.size].astype(buffer.dtype)
        _sort_rows(buffer, widths)

        counts = regions.areas_excluding(excluded)
        # Values that are left out were set to infinity, so each sorted row begins with its `counts`
        # valid ones. These are the ranks of the lowest, the highest and the two middle values.
        ranks = np.stack([np.zeros_like(counts), counts - 1, (counts - 1) // 2, counts // 2])
        minima, maxima, lower_middle, upper_middle = buffer[row_starts + ranks].astype(float)
        with np.errstate(invalid="ignore"):
            medians = lower_middle / 2 + upper_middle / 2  # Halving first cannot overflow.
        has_nan = np.isnan(buffer[row_starts + widths - 1])  # NaN sorts after infinity.
        yield np.where(has_nan | (counts == 0), np.nan, [minima, maxima, medians])


def _standard_widths(areas: Int64s) -> Int64s:
    """Round each area up to the next standard row width."""
    exponents = np.ceil(np.log2(areas) * _WIDTHS_PER_DOUBLING) / _WIDTHS_PER_DOUBLING
    return np.asarray(np.maximum(np.exp2(exponents).astype(np.int64), areas))


def _sort_rows(buffer: NDArray[Any], widths: Int64s) -> None:
    """Sort each row of the buffer in place. The rows are laid out in ascending order of width."""
    start = 0
    for width, count in zip(*np.unique(widths, return_counts=True), strict=True):
        stop = start + width * count
        buffer[start:stop].reshape(count, width).sort()
        start = stop


def _run_destinations(regions: RegionRuns, row_starts: Int64s) -> Int64s:
    """Return each run's index in the buffer, given where each region, and the outside, starts."""
    order = regions.runs_by_region()
    lengths = regions.runs.lengths.take(order)
    # First lay the regions end to end, and then shift each one to its row.
    destinations = np.empty_like(order)
    destinations[order] = lengths.cumsum() - lengths
    unpadded_starts = np.append(0, regions.areas.cumsum())
    destinations += (row_starts - unpadded_starts).take(regions.region_of_run)
    return destinations
