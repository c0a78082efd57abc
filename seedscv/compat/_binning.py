"""What OpenCV's binning would make of a frame: sense, nonsense or a crash."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv.compat._arguments import INT32_MAX

# The types OpenCV takes, and the range it spreads its bins over.
_FULL_SCALE = {np.dtype(np.uint8): 256, np.dtype(np.uint16): 65536, np.dtype(np.float32): 1}
# Rounding leaves values just above 1. They land in the top bin, where they belong.
_ROUNDING_ABOVE_ONE = 1.001
_BITS_OF_ONE = int(np.float32(1).view(np.uint32))
_DIAGONAL_SAMPLES = 8


class Reading(NamedTuple):
    """Whether OpenCV survives the frame, and why its result would be poor, if it would."""

    safe: bool
    misread: str | None = None


_READ_WELL = Reading(safe=True)
_UNSAFE = Reading(safe=False)


def inspect_frame(frame: NDArray[Any], bins: int) -> Reading:
    """How OpenCV would read a (height, width, channels) frame."""
    if frame.dtype not in _FULL_SCALE:
        return _UNSAFE
    if _is_within_scale(frame, bins) and _sample_spans_bins(frame, bins):
        return _READ_WELL

    # One axis at a time: numpy is many times slower over both at once.
    extremes = np.stack([frame.min(axis=0).min(axis=0), frame.max(axis=0).max(axis=0)])
    lowest, highest = float(extremes.min()), float(extremes.max())
    if not _product_fits_int32(lowest, bins) or not _product_fits_int32(highest, bins):
        return _UNSAFE
    lowest_bins, highest_bins = _bins_of(extremes, bins)
    if lowest_bins.min() < 0 and _falls_before_histogram(frame, bins):
        return _UNSAFE

    if frame.dtype == np.float32 and highest > _ROUNDING_ABOVE_ONE:
        cause = "img has float32 values above 1, and OpenCV puts them all in its top bin"
    elif lowest_bins.min() < 0:
        cause = "img has negative float32 values, and OpenCV counts them as other colours"
    elif (lowest_bins == highest_bins).all() and (extremes[0] != extremes[1]).any():
        return Reading(safe=True, misread=_one_bin_message(frame.dtype, bins))
    else:
        return _READ_WELL
    remedy = "Scale each channel to 0..1, or use seedscv.segment, which finds the range itself."
    return Reading(safe=True, misread=f"{cause}. {remedy}")


def _one_bin_message(dtype: np.dtype[Any], bins: int) -> str:
    top = 1 if dtype == np.float32 else _FULL_SCALE[dtype] - 1
    return (
        f"All of img falls in one bin, so the superpixels ignore it: OpenCV spreads histogram_bins="
        f"{bins} over the whole {dtype} range, 0..{top}. Stretch img to that range, raise "
        "histogram_bins, or use seedscv.segment, which finds the range itself."
    )


def _is_within_scale(frame: NDArray[Any], bins: int) -> bool:
    if frame.dtype == np.float32:
        # One pass instead of two: as integers, negatives and NaN compare above 1.0 too.
        return int(frame.view(np.uint32).max()) <= _BITS_OF_ONE and _product_fits_int32(1.0, bins)
    return (_FULL_SCALE[frame.dtype] - 1) * bins <= INT32_MAX


def _product_fits_int32(value: float, bins: int) -> bool:
    """False for NaN too. The margin covers the rounding of a float32 product."""
    return abs(value) * bins <= INT32_MAX - 256


def _sample_spans_bins(frame: NDArray[Any], bins: int) -> bool:
    """Clears nearly every real frame within a few values, in less time than one numpy call."""
    height, width, channels = frame.shape
    scale = bins / _FULL_SCALE[frame.dtype]
    for channel in range(channels):
        first = min(int(frame.item(0, 0, channel) * scale), bins - 1)
        for step in range(1, _DIAGONAL_SAMPLES):
            row, column = height * step // _DIAGONAL_SAMPLES, width * step // _DIAGONAL_SAMPLES
            if min(int(frame.item(row, column, channel) * scale), bins - 1) != first:
                return True
    return False


def _bins_of(values: NDArray[Any], bins: int) -> NDArray[np.int64]:
    if values.dtype == np.float32:
        scaled: NDArray[np.float32] = values * np.float32(bins)
        return np.minimum(scaled.astype(np.int64), bins - 1)
    return values.astype(np.int64) * bins // _FULL_SCALE[values.dtype]


def _falls_before_histogram(frame: NDArray[Any], bins: int) -> bool:
    """The channels' bins are digits of one index, so earlier ones can offset a negative one."""
    index = np.zeros(frame.shape[:2], np.int64)
    for channel in range(frame.shape[2]):
        index = index * bins + _bins_of(frame[..., channel], bins)
    return bool(index.min() < 0)
