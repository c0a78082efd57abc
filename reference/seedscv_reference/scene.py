"""The image as the energy sees it: a colour and a histogram bin for each pixel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Bools, Bytes, Floats, Ints

LAB_WEIGHTS = (1, 4, 4)
"""What a step in L, a and b adds to a colour distance. Shadows change L, objects change a and b."""

_MOST_CHANNELS = 4
_MOST_BINS = 4096
_XYZ_FROM_RGB = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)


@dataclass(frozen=True)
class Scene:
    """An image ready to be segmented.

    Attributes
    ----------
    colours : (H, W, C) ndarray of uint8
        The colour of each pixel.
    weights : tuple of C ints
        What a step in each channel adds to the distance between two colours.
    bin_tables : (C, 256) ndarray of int
        What each value of each channel adds to a pixel's bin number.
    edges : (H, W) ndarray of uint8, optional
        The strength of a boundary at each pixel, from any detector.
    """

    colours: Bytes
    weights: tuple[int, ...]
    bin_tables: Ints
    edges: Bytes | None = None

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

    @cached_property
    def texture(self) -> Ints:
        """How far each pixel's first channel is from that of the pixel above, (H, W)."""
        first = self.colours[..., 0].astype(np.int16)
        return abs(np.diff(first, axis=0, prepend=first[:1]))


def lab_from_rgb(rgb: Floats) -> Floats:
    """CIE Lab of sRGB in 0..1, scaled to fit bytes: L × 2.55, a + 128, b + 128."""
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = linear @ _XYZ_FROM_RGB.T / _XYZ_FROM_RGB.sum(axis=1)
    x, y, z = np.moveaxis(np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 4 / 29), -1, 0)
    return np.stack([(116 * y - 16) * 2.55, 500 * (x - y) + 128, 200 * (y - z) + 128], axis=-1)


def bin_tables(masses: Floats, bins: Sequence[int]) -> Ints:
    """Cut each channel into bins of equal mass, and number the joint bins.

    Parameters
    ----------
    masses : (C, 256) ndarray
        The mass of each value of each channel. Equal masses give uniform bins; the number of
        pixels with each value gives bins at the image's quantiles.
    bins : sequence of C ints
        The number of bins in each channel.

    Returns
    -------
    (C, 256) ndarray of int32
        The tables of a `Scene`.
    """
    per_channel = np.array(bins)[:, None]
    rank = (masses.cumsum(axis=1) - masses / 2) / masses.sum(axis=1, keepdims=True)
    index = np.minimum((rank * per_channel).astype(np.int32), per_channel - 1)
    place_value = per_channel.cumprod(axis=0) // per_channel
    return np.asarray(index * place_value, np.int32)


def value_counts(pixels: Bytes) -> Floats:
    """How many of (N, C) pixels have each value in each channel, (C, 256)."""
    return np.array([np.bincount(channel, minlength=256) for channel in pixels.T], float)


def make_scene(
    image: ArrayLike,
    bins: int = 5,
    binning: Literal["uniform", "quantile"] = "quantile",
    mask: Bools | None = None,
) -> Scene:
    """Convert an image to bytes, in Lab if it has three channels, and bin it.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like
        uint8 is taken as it is, and floats in 0..1 are multiplied by 255. Anything else is
        scaled from its lowest to its highest value. More than four channels are reduced to their
        first four principal components.
    bins : int
        Bins in each channel.
    binning : {"quantile", "uniform"}
        Bins of equal population, or of equal width.
    mask : (H, W) ndarray of bool, optional
        The pixels to look at.

    Returns
    -------
    Scene
        The colours and their bins.
    """
    given = np.asarray(image)
    if given.ndim not in (2, 3) or given.size == 0 or given.dtype.kind not in "buif":
        raise ValueError(
            f"image must be a non-empty (H, W) or (H, W, C) array of numbers; got shape "
            f"{given.shape} of {given.dtype}"
        )
    if binning not in ("uniform", "quantile"):
        raise ValueError(f"binning must be 'uniform' or 'quantile'; got {binning!r}")
    inside = np.ones(given.shape[:2], bool) if mask is None else mask
    if inside.shape != given.shape[:2] or not inside.any():
        raise ValueError(f"mask must have shape {given.shape[:2]} and select at least one pixel")
    pixels = np.atleast_3d(given)[inside].astype(float)
    if not np.isfinite(pixels).all():
        raise ValueError("image has NaN or infinite values; leave them out with mask")
    channels = min(pixels.shape[1], _MOST_CHANNELS)
    if not 1 <= bins**channels <= _MOST_BINS or bins < 1:
        raise ValueError(
            f"bins must be at least 1, with bins^{channels} ≤ {_MOST_BINS}; got {bins}"
        )

    reduced = pixels.shape[1] > channels
    if reduced:
        _, axes = np.linalg.eigh(np.cov(pixels.T, bias=True))
        pixels = pixels @ axes[:, -channels:]
    if not reduced and given.dtype.kind == "f" and 0 <= pixels.min() <= pixels.max() <= 1:
        pixels = (pixels * 255).round()
    elif reduced or given.dtype != np.uint8:
        pixels -= pixels.min(axis=0 if reduced else None)
        pixels *= 255 / (pixels.max() or 1)
    if channels == 3:
        pixels = lab_from_rgb(pixels / 255)
    colours = np.zeros((*inside.shape, channels), np.uint8)
    colours[inside] = pixels.round().clip(0, 255)
    masses = value_counts(colours[inside]) if binning == "quantile" else np.ones((channels, 256))
    weights = LAB_WEIGHTS if channels == 3 else (1,) * channels
    return Scene(colours, weights, bin_tables(masses, [bins] * channels))
