"""The minimum, the maximum and the median of each channel in each region.

Regions of about one size are the rows of one array, padded with infinity. Many short rows sort
several times faster than all pixels would by region and value.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._regions.means import planes_of
from seedscv._regions.runs import Floats, Ints, Regions, spread

RANKS = ("minimum", "maximum", "median")
_WIDTHS_AN_OCTAVE = 4
"""More would waste less on padding, and take more calls to sort."""
_RUNS_AT_ONCE = 1 << 13
"""Few enough for their pixels' places to stay in the cache."""


def channel_ranks(
    regions: Regions, channels: NDArray[Any], hidden: Bools | None
) -> Iterator[Floats]:
    """For each channel, the (3, N) `RANKS`: NaN where a value is NaN, or where all are hidden."""
    steps = np.ceil(np.log2(regions.areas) * _WIDTHS_AN_OCTAVE)
    widths = np.maximum(np.exp2(steps / _WIDTHS_AN_OCTAVE).astype(np.int64), regions.areas)
    order = np.argsort(widths, kind="stable")
    firsts, end = np.empty_like(widths), int(widths.sum())
    firsts[order] = widths[order].cumsum() - widths[order]
    targets, runs = _targets(regions, np.append(firsts, end)), regions.runs
    outside = runs.begins.size - regions.areas.sum()
    rows = np.empty(end + outside, np.result_type(channels, np.float32))
    for plane, left_out in zip(planes_of(channels), planes_of(hidden), strict=False):
        values = (plane if left_out is None else np.where(left_out, np.inf, plane)).reshape(-1)
        rows[:end] = np.inf
        for at in range(0, targets.size, _RUNS_AT_ONCE):
            places = spread(targets[at : at + _RUNS_AT_ONCE], runs.lengths[at : at + _RUNS_AT_ONCE])
            rows[places] = values[runs.starts[at] :][: places.size].astype(rows.dtype)
        start = 0
        for width, count in zip(*np.unique(widths, return_counts=True), strict=True):
            rows[start : (start := start + width * count)].reshape(count, width).sort()
        counts = regions.count_without(left_out)
        places = firsts + np.stack([0 * counts, counts - 1, (counts - 1) // 2, counts // 2])
        ranks = rows[places].astype(float)
        with np.errstate(invalid="ignore"):
            ranks[2] = ranks[2] / 2 + ranks[3] / 2
        is_unknown = (counts == 0) | np.isnan(rows[firsts + widths - 1])  # NaN sorts last.
        yield np.where(is_unknown, np.nan, ranks[:3])


def _targets(regions: Regions, firsts: Ints) -> Ints:
    """Where each run goes if the regions, and then the outside, are laid out from `firsts`."""
    order = regions.in_order()
    lengths, targets = regions.runs.lengths.take(order), np.empty_like(order)
    targets[order] = lengths.cumsum() - lengths
    targets += (firsts - np.append(0, regions.areas.cumsum())).take(regions.of_run)
    return targets
