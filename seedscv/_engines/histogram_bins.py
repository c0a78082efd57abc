"""Adaptive colour quantisation: choosing the bins of the SEEDS histograms for one image.

The paper cuts each Lab channel into five bins, and most of them then stay empty. Here the bins
form a grid that is fitted to a sample of the image. Channels with a wider spread get more bins, and
each channel is cut at the quantiles of its flattened histogram, which is a compromise between bins
of equal width and bins of equal population. The histogram is flattened by raising each value's
pixel count to a power below 1. The result is called the value's *mass*.

A grid is stored as *bin tables*, of shape (C, 256). A pixel's bin is the sum, over the channels, of
the table's entry for its value.

A *rare object* is a small object whose values lie far outside the range of a plain background. It
gets extra mass, and so bins of its own. A `Scene` is the optimiser's input: an image and its bins.

"The paper" is the SEEDS paper by Van den Bergh et al., https://arxiv.org/abs/1309.3848.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage
from seedscv._prepare.rare_objects import find_outliers
from seedscv._prepare.sampling import sample_pixels
from seedscv._prepare.scanning import pixels_at, slabs
from seedscv_reference import Scene
from seedscv_reference.colours import bin_tables, value_counts

BYTE_VALUES = np.arange(256)

MAX_BINS_PER_CHANNEL = 15
"""The most bins along one channel, unless the `bins` option asks for more."""
MIN_VALUE_MASS = 0.05
"""The mass that is added to every value. It lets a colour that the sample lacks get its own bin."""

_DEFAULT_BIN_COUNT = 31
"""Bins in all. With one more for the outside of a mask, a histogram fills whole SIMD vectors. More
bins are slower and no more accurate."""
_MULTIBAND_BIN_COUNT = 63
"""Bins in all for a multiband image, whose channels all need at least one cut."""
_MAX_BIN_COUNT = 4096
"""The limit on all bins that the `bins` option can ask for. It bounds the histograms' memory."""
_FLATTENING_EXPONENT = 0.4
"""The power to which pixel counts are raised before the quantiles are taken. 1 gives bins of equal
population, which waste cuts on noise. 0 gives bins of equal width, which waste them on gaps."""

_TAIL_SHARE = 0.01
"""The share of the pixels at each end of a channel that do not count as background."""
_MIN_RARE_DISTANCE = 24
"""How many grey levels beyond the background a rare object must lie. Nearer values are more likely
to be highlights of the background."""
_MAX_BACKGROUND_RANGE_IN_COLOUR = 112
"""Rare objects are looked for only if the background spans fewer grey levels than this. A higher
limit makes photographs pay for the search."""
_MAX_BACKGROUND_RANGE_IN_GREY = 176
"""The limit on the background's range, in grey levels, for an image of one channel."""
_RARE_DISTANCE_DIVISOR = 3
"""A rare object must also lie beyond the background by the background's range divided by this."""
_MIN_COUNT = 1e-9
"""It is added to the count of every value, so that a channel's total is never 0."""
_RARE_WEIGHT = 0.5
"""The total mass of the rare objects, relative to the background's. More gives them more bins, and
the background fewer."""


class LazilyBinnedScene(Scene):
    """A `Scene` for a prepared image, whose bins are fitted when first needed.

    Most calls compare only mean colours, and never pay for the bins.
    """

    def __init__(self, image: PreparedImage, bins_per_channel: int | None = None) -> None:
        vars(self).update(  # The base class is frozen, so plain assignment would raise.
            colours=image.colours,
            weights=image.weights,
            edges=image.edges,
            _image=image,
            _bins_per_channel=bins_per_channel,
        )

    @property
    def has_fitted_bins(self) -> bool:
        """Whether anything has needed the bins so far."""
        return "bin_tables" in vars(self)

    def __getattr__(self, name: str) -> Ints:
        if name != "bin_tables":
            raise AttributeError(name)
        attributes = vars(self)
        attributes[name] = _fit_bin_tables(attributes["_image"], attributes["_bins_per_channel"])
        return self.bin_tables


def is_multiband(weights: tuple[int, ...]) -> bool:
    """Whether an image has more than three channels, all of equal weight."""
    return len(weights) > 3 and len(set(weights)) == 1


def _fit_bin_tables(image: PreparedImage, bins_per_channel: int | None) -> Ints:
    """Fit the bin tables to an image. `bins_per_channel` is the user's `bins` option."""
    if bins_per_channel is None:
        bins_per_channel = MAX_BINS_PER_CHANNEL
        max_bins = _MULTIBAND_BIN_COUNT if is_multiband(image.weights) else _DEFAULT_BIN_COUNT
    else:  # An image of more than three channels gets no more bins than one of three.
        max_bins = min(max(bins_per_channel**3, _DEFAULT_BIN_COUNT), _MAX_BIN_COUNT)
    return bin_tables(*design_colour_grid(image, bins_per_channel, max_bins))


def design_colour_grid(
    image: PreparedImage, max_per_channel: int, max_bins: int
) -> tuple[Floats, list[int]]:
    """Return the mass of each value of each channel, (C, 256), and each channel's number of bins.

    Small objects that stand out from a plain background are given extra mass. Otherwise they would
    share a bin with the background, and SEEDS could not see them.
    """
    counts = value_counts(sample_pixels(image.colours, image.mask))
    masses = counts**_FLATTENING_EXPONENT
    rare_indices = _find_rare_pixels(image, counts)
    if rare_indices.size:
        rare_counts = value_counts(pixels_at(image.colours, rare_indices))
        counts = _add_rare_histogram(counts, rare_counts)
        masses = _add_rare_histogram(masses, rare_counts**_FLATTENING_EXPONENT)

    # Each channel's variance is E[x²] - E[x]², from its histogram. All have the same total.
    total = counts[0].sum()
    means = counts @ BYTE_VALUES / total
    variances = np.maximum(counts @ BYTE_VALUES**2 / total - means**2, 0)
    spreads = np.sqrt(variances * image.weights).tolist()
    return masses + MIN_VALUE_MASS, _share_bins(spreads, max_per_channel, max_bins)


def _share_bins(spreads: list[float], max_per_channel: int, max_bins: int) -> list[int]:
    """Give one bin at a time to the channel whose bins are widest, after each channel has two."""
    bins = [1] * len(spreads)
    # A channel is a candidate if it varies, and one more bin keeps it and the grid within limits.
    while candidates := [
        channel
        for channel, count in enumerate(bins)
        if count < max_per_channel
        and spreads[channel]
        and math.prod(bins) // count * (count + 1) <= max_bins
    ]:
        # A channel that has only one bin goes first. A bin's width is the spread over the bins.
        widest = max(candidates, key=lambda at: (bins[at] == 1, spreads[at] / bins[at]))
        bins[widest] += 1
    return bins


def apply_bin_tables(image: PreparedImage, tables: NDArray[Any]) -> NDArray[Any]:
    """Sum each pixel's entries in the (C, 256) tables. The result has the tables' type."""
    cv2 = load_cv2()
    sums = np.zeros(image.shape, tables.dtype)
    for rows in slabs(sums):
        for channel, table in zip(cv2.split(image.colours[rows]), tables, strict=True):
            sums[rows] += cv2.LUT(channel, table)
    return sums


def _find_rare_pixels(image: PreparedImage, counts: Floats) -> Ints:
    """Return the flat indices of pixels far outside the range of a plain background, if any."""
    background = counts + _MIN_COUNT
    background[:, [0, -1]] *= _TAIL_SHARE  # 0 and 255 may be missing data or saturation.
    cumulative = background.cumsum(axis=1) / background.sum(axis=1, keepdims=True)
    # Counting the values below a cumulative share gives that quantile of each channel.
    low = np.count_nonzero(cumulative < _TAIL_SHARE, axis=1)
    high = np.count_nonzero(cumulative < 1 - _TAIL_SHARE, axis=1)
    background_range = (high - low).max()
    is_grey = len(counts) == 1
    max_range = _MAX_BACKGROUND_RANGE_IN_GREY if is_grey else _MAX_BACKGROUND_RANGE_IN_COLOUR
    if background_range >= max_range:
        return np.empty(0, int)
    margin = max(_MIN_RARE_DISTANCE, background_range / _RARE_DISTANCE_DIVISOR)
    limits = np.array([low - margin, high + margin], float)
    return find_outliers(image.colours, image.mask, limits).on_objects


def _add_rare_histogram(background: Floats, rare: Floats) -> Floats:
    """Add the rare objects' histograms to the background's, scaled to `_RARE_WEIGHT` of it."""
    scale = _RARE_WEIGHT * background.sum(axis=1) / rare.sum(axis=1)
    return np.asarray(background + scale[:, None] * rare)
