"""Pictures from any type, range and number of channels, with a map of edges."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Bytes, Ints
from ..colours import LAB_WEIGHTS, Picture, bin_tables, lab_from_rgb, value_counts

_MOST_CHANNELS = 4
_MOST_BINS = 4096


@dataclass(frozen=True)
class Scene(Picture):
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

    edges: Bytes | None = None

    @cached_property
    def texture(self) -> Ints:
        """How far each pixel's first channel is from that of the pixel above, (H, W)."""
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
