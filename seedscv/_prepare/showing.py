"""Bytes to look at, from an image of any type and range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._prepare.foreground import with_foreground
from seedscv._prepare.ranges import differ_in_units, eight_bit_unit, fit_scales
from seedscv._prepare.sampling import Sample, take_sample
from seedscv._prepare.scaling import ChannelScale, apply_scales
from seedscv_reference.arrays import Bytes


def to_bytes(image: NDArray[Any]) -> Bytes:
    """An (H, W, 1 or 3) image as bytes to look at. Its colours stay true, and NaN is black."""
    finite = np.isfinite(image).all(axis=2) if image.dtype.kind == "f" else None
    if finite is not None and not finite.any():
        return np.zeros(image.shape, np.uint8)
    mask = None if finite is None or finite.all() else finite
    sample, channels = with_foreground(take_sample(image, mask)), image.shape[2]
    if (unit := eight_bit_unit(sample)) is not None:
        scales = [ChannelScale(unit)] * channels
    elif channels == 3 and differ_in_units(sample):
        bands = (sample.channels(band, band + 1) for band in range(channels))
        scales = [fit_scales(band, is_picture=False, is_shown=True)[0] for band in bands]
    else:
        scales = fit_scales(_as_one_channel(sample), is_picture=False, is_shown=True) * channels
    shown = apply_scales(image, scales)
    if mask is not None:
        shown[~mask] = 0
    return shown


def _as_one_channel(sample: Sample) -> Sample:
    foreground = sample.foreground and _as_one_channel(sample.foreground)
    return Sample(sample.pixels.reshape(-1, 1), sample.neighbours.reshape(-1, 1), foreground)
