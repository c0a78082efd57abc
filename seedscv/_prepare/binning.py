"""Choosing the histogram bins for an image."""

import math

import numpy as np

from seedscv._prepare.foreground import ground_limits, with_foreground
from seedscv._prepare.sampling import Sample, take_sample
from seedscv_reference.arrays import Bools, Bytes, Floats, Ints
from seedscv_reference.scene import Scene, bin_tables, value_counts

_USUAL_SIZE = 31
"""With one more for the outside of a mask, this fills whole vectors. More is slower, no better."""
_MOST_IN_A_CHANNEL = 15
_LARGEST_SIZE = 4096
_FLATTENING = 0.4
"""1 gives bins of equal population, which waste cuts on noise; 0 gives bins of equal width."""
_FLOOR = 0.05
"""The mass of a value that the sample lacks, so that a rare colour still gets a bin of its own."""
_DETACHED = 24
"""So many unused levels part a foreground from the ground. Fewer waste bins on a photo's tails."""
_PLAIN_GROUND = 160
"""Within limits this narrow, the image is searched even if the sample shows nothing beyond."""
_FOREGROUND_WEIGHT = 0.5
"""What a sparse foreground counts for beside the rest: its bins against the ground's."""


class LazyScene(Scene):
    """A scene whose bins are fitted to its colours when first read. Mean colours need none."""

    def __init__(
        self,
        colours: Bytes,
        weights: tuple[int, ...],
        bin_tables: Ints | None = None,
        edges: Bytes | None = None,
        mask: Bools | None = None,
        per_channel: int | None = None,
    ) -> None:
        vars(self).update(
            colours=colours, weights=weights, edges=edges, _fitting=(mask, per_channel)
        )
        if bin_tables is not None:
            vars(self)["bin_tables"] = bin_tables

    def __getattr__(self, name: str) -> Ints:
        if name != "bin_tables":
            raise AttributeError(name)
        mask, per_channel = vars(self)["_fitting"]
        vars(self)[name] = fit_bins(self.colours, mask, self.weights, per_channel)
        return self.bin_tables


def fit_bins(
    colours: Bytes, mask: Bools | None, weights: tuple[int, ...], per_channel: int | None
) -> Ints:
    """The bin tables for a sample of the colours. A sparse foreground is heard as a large one."""
    sample = take_sample(colours, mask)
    counts = value_counts(sample.pixels)
    masses = counts**_FLATTENING
    if (foreground := _foreground(sample, counts)) is not None:
        rare = value_counts(foreground.pixels)
        counts, masses = _mixed(counts, rare), _mixed(masses, rare**_FLATTENING)
    values, total = np.arange(256), counts[0].sum()
    mean = counts @ values / total
    spreads = np.sqrt(np.maximum(counts @ values**2 / total - mean**2, 0) * weights).tolist()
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
    return bin_tables(masses + _FLOOR, bins)


def _foreground(sample: Sample, counts: Floats) -> Sample | None:
    """What lies beyond the usual limits, or beyond nearer ones where the ground ends at a gap."""
    limits, gap, is_likely = [], bytes(_DETACHED), False
    wide = ground_limits(sample.extents, together=True).T.tolist()
    for (low, high), extent, is_used in zip(wide, sample.extents, counts > 0, strict=True):
        used = is_used.tobytes()
        if (below := used.rfind(gap, 0, int(extent.low))) >= 0:
            low = max(low, below)
        if (above := used.find(gap, int(extent.high))) >= 0:
            high = min(high, above + _DETACHED - 1)
        limits.append((low, high))
        is_likely |= extent.lowest < low or extent.highest > high
    if is_likely or max(high - low for low, high in wide) < _PLAIN_GROUND:
        return with_foreground(sample, np.array(limits, float).T).foreground
    return None


def _mixed(ground: Floats, foreground: Floats) -> Floats:
    weight = _FOREGROUND_WEIGHT * ground.sum(axis=1) / foreground.sum(axis=1)
    return np.asarray(ground + weight[:, None] * foreground)
