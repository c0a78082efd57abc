"""Where the values of a channel lie, read from a sorted sample.

The work is on Python's own numbers: a dozen of them cost less than one call of numpy.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

TAIL = 0.01
"""The share of pixels at each end that may be hot or dead without deciding the range."""
_FAR_OFF = 4.001
"""An extreme value this many ranges from all others is no reading, however many pixels have it.

It is not a whole number, so that no tie can fall one way in integers and the other in floats.
"""
_CORE_TAIL, _NARROW_CORE = 0.08, 12.001
"""If all but these tails lies in a range this many times narrower than the bulk, it is a ground."""
_LARGEST = float(np.finfo(np.float64).max)


class Extent(NamedTuple):
    """The values of one channel.

    `low` to `high` is its bulk: all but the tails, and but no-data or saturation. `most` is all but
    the tails alone, and `contrast` the same unless that is a single value. `ground` is what a
    sparse foreground would stand out from.
    """

    lowest: float
    low: float
    high: float
    highest: float
    most: tuple[float, float]
    contrast: tuple[float, float]
    ground: tuple[float, float]

    @property
    def is_plain(self) -> bool:
        """Whether nearly all pixels have the same value."""
        return self.most[0] == self.most[1]

    def rounded(self, unit: float) -> "Extent":
        """The extent of the whole numbers nearest to value × unit."""
        values = *self[:4], *self.most, *self.contrast, *self.ground
        levels: Any = tuple([round(value * unit) for value in values])
        return Extent._make((*levels[:4], levels[4:6], levels[6:8], levels[8:]))


def as_numbers(pixels: NDArray[Any]) -> NDArray[Any]:
    """The same values in uint8, float32 or float64, which are quick to work on."""
    if pixels.dtype.char in "Bfd" and pixels.dtype.isnative:
        return pixels
    if pixels.itemsize > 8:
        pixels = pixels.clip(-_LARGEST, _LARGEST)
    return pixels.astype(np.float32 if pixels.itemsize <= 2 else np.float64)


def measure(pixels: NDArray[Any]) -> list[Extent]:
    """The extent of each channel of (S, C) pixels."""
    ordered = as_numbers(pixels).T.copy()
    ordered.sort(kind="stable" if ordered.itemsize == 1 else None)  # bytes are sorted by counting
    size, values = len(pixels), ordered.ravel().data
    return [_extent(values[first : first + size]) for first in range(0, len(values), size)]


def _extent(ordered: Sequence[float]) -> Extent:
    size, lowest, highest = len(ordered), ordered[0], ordered[-1]
    tail = int(size * TAIL)
    most = ordered[tail], ordered[-1 - tail]
    bulk = contrast = most if most[0] < most[1] else _bulk(ordered)
    first, end = bisect_right(ordered, lowest), bisect_left(ordered, highest)
    if first < end:
        below, above = ordered[first] - lowest, highest - ordered[end - 1]
        # No bulk is narrower than this, so most channels need no closer look.
        least = ordered[end - 1 - tail] - ordered[first + tail] if end - first > tail else 0
        if below > _FAR_OFF * least or above > _FAR_OFF * least:
            for start, stop, gap in (
                (first, end, min(below, above)),
                (first, size, below),
                (0, end, above),
            ):
                low, high = _bulk(ordered[start:stop])
                if ordered[start] < ordered[stop - 1] and gap > _FAR_OFF * (high - low):
                    bulk = low, high
                    break
    tail = int(size * _CORE_TAIL)
    low, high = ordered[tail], ordered[-1 - tail]
    is_no_data = most[0] < most[1] and not bulk[0] <= low <= bulk[1]
    is_narrow = _NARROW_CORE * (high - low) < bulk[1] - bulk[0] and not is_no_data
    return Extent(lowest, *bulk, highest, most, contrast, (low, high) if is_narrow else bulk)


def _bulk(ordered: Sequence[float]) -> tuple[float, float]:
    """The range of sorted values, without their tails."""
    tail = int(len(ordered) * TAIL)
    low, high = ordered[tail], ordered[-1 - tail]
    if low == high:  # Nearly all is one value, so the few others are the picture.
        rest = [*ordered[: bisect_left(ordered, low)], *ordered[bisect_right(ordered, low) :]]
        if rest:
            tail = len(rest) // 10
            low, high = min(low, rest[tail]), max(high, rest[-1 - tail])
    return low, high
