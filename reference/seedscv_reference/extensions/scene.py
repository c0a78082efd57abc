"""Prepares an array of any type, range and number of channels as the optimiser's input.

The values are scaled to bytes, RGB is converted to CIE Lab, many channels are reduced by principal
component analysis, and each channel is divided into histogram bins. The result is a `Scene`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from seedscv_reference.arrays import Bools, Bytes, Floats, Ints
from seedscv_reference.colours import (
    LAB_WEIGHTS,
    BinnedImage,
    bin_tables,
    lab_from_rgb,
    value_counts,
)

_MAX_CHANNELS = 4
"""More channels are reduced to this many, because a histogram has bins^channels entries."""
_MAX_BINS = 4096
"""The largest number of entries in a histogram. Every block holds one, so this limits memory."""


@dataclass(frozen=True)
class Scene(BinnedImage):
    """An image that is ready to be segmented: its colours as bytes, and their histogram bins.

    Attributes
    ----------
    colours : (H, W, C) ndarray of uint8
        The colour of each pixel.
    weights : tuple of C ints
        The weight of each channel in the distance between two colours.
    bin_tables : (C, 256) ndarray of int
        What each value of each channel adds to a pixel's bin number.
    edges : (H, W) ndarray of uint8, optional
        The strength of a boundary at each pixel, from any detector.
    """

    edges: Bytes | None = None

    @cached_property
    def texture(self) -> Ints:
        """The absolute difference in the first channel from the pixel above, as (H, W)."""
        first = self.colours[..., 0].astype(np.int16)
        return abs(np.diff(first, axis=0, prepend=first[:1]))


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
        The number of bins in each channel.
    binning : {"quantile", "uniform"}
        Bins of equal population, or of equal width.
    mask : (H, W) ndarray of bool, optional
        The pixels to use. The others get the colour 0, and do not affect the scale or the bins.

    Returns
    -------
    Scene
        The colours and their bins.
    """
    array = np.asarray(image)
    if array.ndim not in (2, 3) or array.size == 0 or array.dtype.kind not in "buif":
        raise ValueError(
            f"image must be a non-empty (H, W) or (H, W, C) array of numbers; got shape "
            f"{array.shape} of {array.dtype}"
        )
    if binning not in ("uniform", "quantile"):
        raise ValueError(f"binning must be 'uniform' or 'quantile'; got {binning!r}")
    inside = np.ones(array.shape[:2], bool) if mask is None else mask
    if inside.shape != array.shape[:2] or not inside.any():
        raise ValueError(f"mask must have shape {array.shape[:2]} and select at least one pixel")
    pixels = np.atleast_3d(array)[inside].astype(float)
    if not np.isfinite(pixels).all():
        raise ValueError("image has NaN or infinite values; leave them out with mask")
    channels = min(pixels.shape[1], _MAX_CHANNELS)
    if bins < 1 or bins**channels > _MAX_BINS:
        raise ValueError(f"bins must be at least 1, with bins^{channels} ≤ {_MAX_BINS}; got {bins}")

    pixels = _scale_to_byte_range(pixels, array.dtype)
    if channels == 3:
        pixels = lab_from_rgb(pixels / 255)
    colours = np.zeros((*inside.shape, channels), np.uint8)
    colours[inside] = pixels.round().clip(0, 255)
    # Each channel is cut into bins of equal mass. Equal masses for all values give equal widths.
    masses = value_counts(colours[inside]) if binning == "quantile" else np.ones((channels, 256))
    weights = LAB_WEIGHTS if channels == 3 else (1,) * channels
    return Scene(colours, weights, bin_tables(masses, [bins] * channels))


def _scale_to_byte_range(pixels: Floats, dtype: np.dtype[Any]) -> Floats:
    """Map (N, C) pixels that had this dtype to 0..255, and to at most _MAX_CHANNELS channels."""
    if pixels.shape[1] > _MAX_CHANNELS:
        _, principal_axes = np.linalg.eigh(np.cov(pixels.T, bias=True))
        # The eigenvalues are in ascending order, so the last axes have the most variance.
        pixels = pixels @ principal_axes[:, -_MAX_CHANNELS:]
        pixels = pixels - pixels.min(axis=0)
    elif dtype == np.uint8:
        return pixels
    elif dtype.kind == "f" and 0 <= pixels.min() <= pixels.max() <= 1:
        return (pixels * 255).round()
    else:
        pixels = pixels - pixels.min()
    return np.asarray(pixels * (255 / (pixels.max() or 1)))
