"""Recognising undeclared fill values, such as -9999 or -3e38, which mark pixels that have no data.

A fill value is a band's lowest or highest value, and lies very far from all its other values. The
test looks only at which values occur and not at how often, so a fill value may cover most pixels.
"""

import numpy as np

from seedscv._core.arrays import Floats

_MAX_FILL_VALUES_PER_END = 2
"""Some products use a second code, such as one for no data and one for saturation."""
_MIN_DISTANCE = 8
"""How far a fill value lies from the other values, in widths of their range. A nearer one does no
harm, and may be a real class."""


def data_limits(pixels: Floats) -> tuple[Floats, Floats]:
    """Return lower and upper limits for each band of (n, bands) pixels that exclude fill values.

    The limits lie one width of the real data's range beyond it. They are infinite for a band that
    has no fill value.
    """
    # lowest[k] is the lowest value that remains when the k lowest distinct values are set aside.
    lowest = [pixels.min(axis=0)]
    highest = [pixels.max(axis=0)]
    for _ in range(_MAX_FILL_VALUES_PER_END):
        lowest.append(pixels.min(axis=0, where=pixels > lowest[-1], initial=np.inf))
        highest.append(pixels.max(axis=0, where=pixels < highest[-1], initial=-np.inf))

    lower_limit = np.full(pixels.shape[1], -np.inf)
    upper_limit = np.full(pixels.shape[1], np.inf)
    # A hypothesis is the number of fill values at each end. The first, (0, 0), needs no test.
    # Hypotheses with more fill values come later, and so overrule those with fewer.
    _, *hypotheses = sorted(np.ndindex(len(lowest), len(highest)), key=sum)
    with np.errstate(invalid="ignore"):  # A band may have too few distinct values.
        for low_fills, high_fills in hypotheses:
            low, high = lowest[low_fills], highest[high_fills]
            width = high - low
            # A hypothesis holds for a band if a wide gap parts its fill values from the rest.
            holds = width > 0
            if low_fills:
                holds &= low - lowest[low_fills - 1] > _MIN_DISTANCE * width
            if high_fills:
                holds &= highest[high_fills - 1] - high > _MIN_DISTANCE * width
            lower_limit[holds] = (low - width)[holds]
            upper_limit[holds] = (high + width)[holds]
    return lower_limit, upper_limit
