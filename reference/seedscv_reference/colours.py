"""The image as the energy sees it: a colour and a histogram bin for each pixel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Bytes, Floats, Ints

LAB_WEIGHTS = (1, 4, 4)
"""What a step in L, a and b adds to a colour distance. Shadows change L, objects change a and b."""

_XYZ_FROM_RGB = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)


@dataclass(frozen=True)
class Picture:
    """(H, W, C) bytes, each channel's weight in a colour distance, and tables from `bin_tables`."""

    colours: Bytes
    weights: tuple[int, ...]
    bin_tables: Ints

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width."""
        return self.colours.shape[0], self.colours.shape[1]

    @cached_property
    def bin_count(self) -> int:
        """The length of a colour histogram."""
        return int(self.bin_tables.max(axis=1).sum()) + 1

    @cached_property
    def bins(self) -> Ints:
        """The bin of each pixel, (H, W)."""
        bins = np.zeros(self.shape, np.int32)
        for channel, table in enumerate(self.bin_tables):
            bins += table[self.colours[..., channel]]
        return bins


def lab_from_rgb(rgb: Floats) -> Floats:
    """CIE Lab of sRGB in 0..1, scaled to fit bytes: L × 2.55, a + 128, b + 128."""
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = linear @ _XYZ_FROM_RGB.T / _XYZ_FROM_RGB.sum(axis=1)
    x, y, z = np.moveaxis(np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 4 / 29), -1, 0)
    return np.stack([(116 * y - 16) * 2.55, 500 * (x - y) + 128, 200 * (y - z) + 128], axis=-1)


def bin_tables(masses: Floats, bins: Sequence[int]) -> Ints:
    """What each value of each channel adds to a pixel's bin number, (C, 256).

    Each channel is cut into its `bins` of equal mass. Equal `masses`, (C, 256), give uniform bins;
    the number of pixels with each value gives bins at the image's quantiles.
    """
    per_channel = np.array(bins)[:, None]
    rank = (masses.cumsum(axis=1) - masses / 2) / masses.sum(axis=1, keepdims=True)
    index = np.minimum((rank * per_channel).astype(np.int32), per_channel - 1)
    place_value = per_channel.cumprod(axis=0) // per_channel
    return np.asarray(index * place_value, np.int32)


def value_counts(pixels: Bytes) -> Floats:
    """How many of (N, C) pixels have each value in each channel, (C, 256)."""
    return np.array([np.bincount(channel, minlength=256) for channel in pixels.T], float)


def picture_of(rgb: Bytes, bins: int = 5) -> Picture:
    """An 8-bit RGB image in Lab, with so many bins of equal population in each channel."""
    colours = lab_from_rgb(rgb / 255).round().clip(0, 255).astype(np.uint8)
    masses = value_counts(colours.reshape(-1, 3))
    return Picture(colours, LAB_WEIGHTS, bin_tables(masses, [bins] * 3))
