"""Colour quantisation: converts an image to CIE Lab, and gives each pixel a histogram bin.

SEEDS compares superpixels by their colour histograms, so it needs the bin of each pixel (Section
4.1). The paper uses Lab with 5 bins in each channel, which makes 125 bins (Section 6.2).

"The paper" is the SEEDS paper by Van den Bergh et al., https://arxiv.org/abs/1309.3848.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Bytes, Floats, Ints

LAB_WEIGHTS = (1, 4, 4)
"""The weights of L, a and b in a colour distance. L counts least, because shadows change it."""

_XYZ_FROM_RGB = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)


@dataclass(frozen=True)
class BinnedImage:
    """An 8-bit image, with the lookup tables that turn a colour into a histogram bin.

    Attributes
    ----------
    colours : (H, W, C) ndarray of uint8
        The colour of each pixel.
    weights : tuple of C ints
        The weight of each channel in the distance between two colours.
    bin_tables : (C, 256) ndarray of int
        The result of `bin_tables`. A pixel's bin is the sum of its channels' entries.
    """

    colours: Bytes
    weights: tuple[int, ...]
    bin_tables: Ints

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width of the image."""
        return self.colours.shape[0], self.colours.shape[1]

    @cached_property
    def bin_count(self) -> int:
        """The number of bins in a colour histogram."""
        return int(self.bin_tables.max(axis=1).sum()) + 1

    @cached_property
    def bins(self) -> Ints:
        """The histogram bin of each pixel, as an (H, W) array."""
        bins = np.zeros(self.shape, np.int32)
        for channel, table in enumerate(self.bin_tables):
            bins += table[self.colours[..., channel]]
        return bins


def lab_from_rgb(rgb: Floats) -> Floats:
    """Convert sRGB in 0..1 to CIE Lab, scaled to fit bytes: L × 2.55, a + 128 and b + 128."""
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    white = _XYZ_FROM_RGB.sum(axis=1)
    xyz = linear @ _XYZ_FROM_RGB.T / white
    compressed = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 4 / 29)
    x, y, z = np.moveaxis(compressed, -1, 0)
    return np.stack([(116 * y - 16) * 2.55, 500 * (x - y) + 128, 200 * (y - z) + 128], axis=-1)


def bin_tables(masses: Floats, bins: Sequence[int]) -> Ints:
    """Return a (C, 256) table of what each value of each channel adds to a pixel's bin number.

    `masses` is a (C, 256) histogram of each channel's values. Channel c is divided into `bins[c]`
    intervals that hold equal parts of it. A flat histogram gives bins of equal width, and the
    result of `value_counts` gives bins at the image's quantiles.
    """
    bin_counts = np.array(bins)[:, None]
    quantile = (masses.cumsum(axis=1) - masses / 2) / masses.sum(axis=1, keepdims=True)
    interval = np.minimum((quantile * bin_counts).astype(np.int32), bin_counts - 1)
    # The channels' intervals are the digits of the bin number.
    stride = bin_counts.cumprod(axis=0) // bin_counts
    return np.asarray(interval * stride, np.int32)


def value_counts(pixels: Bytes) -> Floats:
    """Count how many of the (N, C) pixels have each value in each channel. Returns (C, 256)."""
    return np.array([np.bincount(channel, minlength=256) for channel in pixels.T], float)


def bin_rgb_image(rgb: Bytes, bins: int = 5) -> BinnedImage:
    """Convert an 8-bit RGB image to Lab, and divide each channel into `bins` at its quantiles."""
    colours = lab_from_rgb(rgb / 255).round().clip(0, 255).astype(np.uint8)
    masses = value_counts(colours.reshape(-1, 3))
    return BinnedImage(colours, LAB_WEIGHTS, bin_tables(masses, [bins] * 3))
