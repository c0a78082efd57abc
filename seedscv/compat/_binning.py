"""Predicting whether OpenCV's SEEDS can safely put the values of a frame into histogram bins.

OpenCV computes a channel's bin as ``value * bins / full scale``, limits it only from above, and
uses the bins of all channels as the digits of one histogram index. It crashes if the product
overflows int32, if a value is NaN, or if the index is negative. It survives but gives poor
superpixels if the values exceed the full scale, are negative, or all fall in one bin.

This module repeats that arithmetic, mostly on each channel's minimum and maximum alone.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv.compat._arguments import INT32_MAX

_FULL_SCALE = {np.dtype(np.uint8): 256, np.dtype(np.uint16): 65536, np.dtype(np.float32): 1}
"""The types that OpenCV accepts, and the range from 0 over which it spreads the bins of each."""
_MAX_UNWARNED_FLOAT = 1.001
"""Floats up to this get no warning. They are rounding errors, and do belong in the top bin."""
_BITS_OF_ONE = int(np.float32(1).view(np.uint32))
"""The bit pattern of 1.0 in float32, read as an unsigned integer."""
_DIAGONAL_SAMPLES = 8
"""The pixels that the quick test reads. More would slow it down, and fewer would send more frames
on to the full pass."""
_FLOAT32_ROUNDING_MARGIN = 256
"""OpenCV multiplies in float32, whose values near 2**31 are up to this far apart."""


class FrameVerdict(NamedTuple):
    """Whether OpenCV runs on a frame without crashing, and a warning if it would bin it badly."""

    safe: bool
    warning: str | None = None


_SAFE = FrameVerdict(safe=True)
_UNSAFE = FrameVerdict(safe=False)


def inspect_frame(frame: NDArray[Any], bins: int) -> FrameVerdict:
    """Predict how OpenCV would bin a (height, width, channels) frame, with `bins` per channel."""
    if frame.dtype not in _FULL_SCALE:
        return _UNSAFE
    if _is_within_scale(frame, bins) and _sample_spans_bins(frame, bins):
        return _SAFE

    # The axes are reduced one at a time, because numpy is many times slower over both at once.
    extremes = np.stack([frame.min(axis=0).min(axis=0), frame.max(axis=0).max(axis=0)])
    lowest, highest = float(extremes.min()), float(extremes.max())
    if not _product_fits_int32(lowest, bins) or not _product_fits_int32(highest, bins):
        return _UNSAFE
    lowest_bins, highest_bins = _bins_of(extremes, bins)
    if lowest_bins.min() < 0 and _has_negative_index(frame, bins):
        return _UNSAFE

    if frame.dtype == np.float32 and highest > _MAX_UNWARNED_FLOAT:
        cause = "img has float32 values above 1, and OpenCV puts them all in its top bin"
    elif lowest_bins.min() < 0:
        cause = "img has negative float32 values, and OpenCV counts them as other colours"
    elif (lowest_bins == highest_bins).all() and (extremes[0] != extremes[1]).any():
        return FrameVerdict(safe=True, warning=_one_bin_message(frame.dtype, bins))
    else:
        return _SAFE
    remedy = "Scale each channel to 0..1, or use seedscv.segment, which finds the range itself."
    return FrameVerdict(safe=True, warning=f"{cause}. {remedy}")


def _one_bin_message(dtype: np.dtype[Any], bins: int) -> str:
    top = 1 if dtype == np.float32 else _FULL_SCALE[dtype] - 1
    return (
        f"All of img falls in one bin, so the superpixels ignore it: OpenCV spreads histogram_bins="
        f"{bins} over the whole {dtype} range, 0..{top}. Stretch img to that range, raise "
        "histogram_bins, or use seedscv.segment, which finds the range itself."
    )


def _is_within_scale(frame: NDArray[Any], bins: int) -> bool:
    """Whether all values lie between 0 and the full scale, and none can overflow int32."""
    if frame.dtype == np.float32:
        # Read as unsigned integers, negative floats and NaN also exceed 1.0, so one pass suffices.
        return int(frame.view(np.uint32).max()) <= _BITS_OF_ONE and _product_fits_int32(1.0, bins)
    return (_FULL_SCALE[frame.dtype] - 1) * bins <= INT32_MAX


def _product_fits_int32(value: float, bins: int) -> bool:
    """Whether OpenCV can convert ``value * bins`` to int32. For NaN it cannot."""
    return abs(value) * bins <= INT32_MAX - _FLOAT32_ROUNDING_MARGIN


def _sample_spans_bins(frame: NDArray[Any], bins: int) -> bool:
    """Whether a few pixels on the diagonal fall in more than one bin.

    They do in nearly every real frame, which then needs no search for its minimum and maximum.
    """
    height, width, channels = frame.shape
    scale = bins / _FULL_SCALE[frame.dtype]
    for channel in range(channels):
        first = min(int(frame.item(0, 0, channel) * scale), bins - 1)
        for step in range(1, _DIAGONAL_SAMPLES):
            row = height * step // _DIAGONAL_SAMPLES
            column = width * step // _DIAGONAL_SAMPLES
            if min(int(frame.item(row, column, channel) * scale), bins - 1) != first:
                return True
    return False


def _bins_of(values: NDArray[Any], bins: int) -> NDArray[np.int64]:
    """Return the bin that OpenCV computes for each value. A negative float may get one below 0."""
    if values.dtype == np.float32:
        scaled: NDArray[np.float32] = values * np.float32(bins)
        return np.minimum(scaled.astype(np.int64), bins - 1)
    return values.astype(np.int64) * bins // _FULL_SCALE[values.dtype]


def _has_negative_index(frame: NDArray[Any], bins: int) -> bool:
    """Whether any pixel's histogram index is negative, so that OpenCV would write out of bounds.

    One negative bin need not make it so, because an earlier channel's bin can outweigh it.
    """
    index = np.zeros(frame.shape[:2], np.int64)
    for channel in range(frame.shape[2]):
        index = index * bins + _bins_of(frame[..., channel], bins)
    return bool(index.min() < 0)
