"""Choosing the histogram bins for an image."""

import math

import numpy as np

from seedscv_reference.arrays import Bytes, Ints
from seedscv_reference.scene import bin_tables, value_counts

_USUAL_SIZE = 63
"""With one more for the outside of a mask, this fills whole vectors. More is slower, no better."""
_MOST_IN_A_CHANNEL = 16
_LARGEST_SIZE = 4096
_FLATTENING = 0.4
"""1 gives bins of equal population, which waste cuts on noise; 0 gives bins of equal width."""
_FLOOR = 0.05
"""The mass of a value that the sample lacks, so that a rare colour still gets a bin of its own."""


def fit_bins(colours: Bytes, weights: tuple[int, ...], per_channel: int | None) -> Ints:
    """The bin tables for a sample of colours, (S, C)."""
    counts = value_counts(colours)
    values = np.arange(256)
    mean = counts @ values / len(colours)
    spreads = np.sqrt(np.maximum(counts @ values**2 / len(colours) - mean**2, 0) * weights).tolist()
    if per_channel is None:
        most, size = _MOST_IN_A_CHANNEL, _USUAL_SIZE
    else:  # channels past the third share what three would take
        most, size = per_channel, min(max(per_channel**3, _USUAL_SIZE), _LARGEST_SIZE)

    # One bin at a time goes to the channel whose bins are widest; but each has two before that.
    bins = [1] * len(weights)
    while open_channels := [
        channel
        for channel, number in enumerate(bins)
        if number < most and spreads[channel] and math.prod(bins) // number * (number + 1) <= size
    ]:
        bins[max(open_channels, key=lambda c: (bins[c] == 1, spreads[c] / bins[c]))] += 1
    return bin_tables(counts**_FLATTENING + _FLOOR, bins)
