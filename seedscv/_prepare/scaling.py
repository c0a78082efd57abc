"""Mapping values of any type and range to bytes.

The rules look at values and never at their type, so one picture gives the same bytes whether it is
held as uint8, as uint16 or as floats.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.cv import load_cv2
from seedscv._prepare.sampling import Sample, slabs, take_sample
from seedscv_reference.arrays import Bytes, Floats

_TAIL = 0.01
"""The share of pixels at each end that may be hot or dead without deciding the range."""
_HEADROOM = 1.5
"""How far the range grows to take in those tails: clipped highlights against contrast."""
_FAR_OFF = 4
"""An extreme value this many ranges from all others is no reading, however many pixels have it."""
_AMPLE_CONTRAST = 128
"""An 8-bit picture that spans this many levels is left as it is."""
_LOUDEST_NOISE = 16
"""Nothing is stretched until neighbours differ by more than this on average."""
_FAR_OUT = 1e6


@dataclass(frozen=True)
class ChannelScale:
    """byte = (value × unit − low) × gain. With `is_8_bit`, value × unit is rounded first."""

    unit: float = 1.0
    is_8_bit: bool = True
    low: float = 0.0
    gain: float = 1.0


def apply_scales(image: NDArray[Any], scales: list[ChannelScale]) -> Bytes:
    """Scale an (H, W, C) image. The result may be the image itself."""
    if image.dtype != np.uint8:
        return _scaled(image, scales)
    if all(scale == ChannelScale() for scale in scales):
        return np.ascontiguousarray(image)
    every_value = np.arange(256, dtype=np.uint8)[:, None, None].repeat(len(scales), axis=2)
    table = _scaled(every_value, scales)
    if len(scales) <= 4:
        looked_up = load_cv2().LUT(np.ascontiguousarray(image), table)
        return np.asarray(looked_up).reshape(image.shape)
    return _scaled(image, scales)


def _scaled(image: NDArray[Any], scales: list[ChannelScale]) -> Bytes:
    # Each row is worked on as one long vector: numpy is slow along a last axis of three.
    height, width, channels = image.shape
    unit, is_8_bit, low, gain = (
        np.tile([getattr(scale, field) for scale in scales], width)
        for field in ("unit", "is_8_bit", "low", "gain")
    )
    rounded = True if is_8_bit.all() else is_8_bit
    result = np.empty((height, width * channels), np.uint8)
    with np.errstate(all="ignore"):  # masked NaN, and outliers that overflow on their way out
        for rows in slabs(image):
            values = image[rows].astype(np.float64, order="C").reshape(-1, width * channels)
            values *= unit
            if is_8_bit.any():
                np.rint(values, out=values, where=rounded)
            values -= low
            values *= gain
            result[rows] = np.rint(values, out=values).clip(0, 255, out=values)
    return result.reshape(image.shape)


def _as_floats(pixels: NDArray[Any]) -> Floats:
    """(C, S) float64, and finite even where a long double is too large for that."""
    with np.errstate(over="ignore"):
        return np.nan_to_num(pixels.T.astype(np.float64, order="C"), copy=False)


def _8_bit_unit(pixels: NDArray[Any]) -> float | None:
    """The factor that makes all these values whole numbers in 0..255, if there is one."""
    top = pixels.max().item()
    if pixels.min().item() < 0 or top > 65535:
        return None
    unit = 255.0 if top <= 1 else 1.0 if top <= 255 else 1 / 257
    if pixels.dtype.kind != "f" and unit >= 1:
        return unit
    precision = 1e-3 if pixels.dtype.kind == "f" and pixels.itemsize == 2 else 1e-6
    levels = pixels.astype(np.float64) * unit
    return unit if (abs(levels - np.rint(levels)) <= precision * levels).all() else None


def _bulk(ordered: NDArray[Any]) -> tuple[float, float]:
    """The range of one channel's sorted values, without their tails."""
    tail = int(len(ordered) * _TAIL)
    low, high = ordered[tail], ordered[-1 - tail]
    if low == high and (rest := ordered[ordered != low]).size:
        # Nearly all is one value, so the few others are the picture.
        tail = len(rest) // 10
        low, high = min(low, rest[tail]), max(high, rest[-1 - tail])
    return float(low), float(high)


def _bulk_of_readings(ordered: NDArray[Any]) -> tuple[float, float]:
    """`_bulk`, less a lowest or highest value that stands far off: no-data, or saturation."""
    lowest, highest = ordered[0], ordered[-1]
    both = (ordered > lowest) & (ordered < highest)
    for readings in ordered[both], ordered[ordered > lowest], ordered[ordered < highest]:
        if readings.size and readings[0] < readings[-1]:
            low, high = _bulk(readings)
            gaps = float(readings[0]) - float(lowest), float(highest) - float(readings[-1])
            if min(gap for gap in gaps if gap) > _FAR_OFF * (high - low):
                return low, high
    return _bulk(ordered)


def fit_scales(sample: Sample, is_picture: bool) -> list[ChannelScale]:
    """Scales with one gain for all the sample's channels.

    A picture (grey or colour, as against one band of several) that is 8-bit data of ample contrast
    keeps its values.
    """
    unit = _8_bit_unit(sample.pixels)
    is_8_bit = unit is not None
    if is_picture and unit is not None:
        levels = sample.pixels if unit == 1 else np.rint(sample.pixels.astype(np.float64) * unit)
        ordered = np.sort(np.ascontiguousarray(levels.T, np.uint8), kind="stable")
        if max(high - low for low, high in map(_bulk, ordered)) >= _AMPLE_CONTRAST:
            return [ChannelScale(unit)] * len(ordered)

    values, neighbours = _as_floats(sample.pixels), _as_floats(sample.neighbours)
    if unit is None:  # a power of two that brings any magnitude near 1, exactly
        magnitude = abs(np.array([_bulk_of_readings(channel) for channel in np.sort(values)])).max()
        unit = float(np.ldexp(1.0, np.clip(-np.frexp(magnitude)[1], -1000, 1000)))
    with np.errstate(over="ignore"):
        values, neighbours = ((v * unit).clip(-_FAR_OUT, _FAR_OUT) for v in (values, neighbours))
    if is_8_bit:
        values, neighbours = np.rint(values), np.rint(neighbours)

    low, high = np.array([_bulk_of_readings(channel) for channel in np.sort(values)]).T
    bulk = (high - low).max()
    in_bulk = (values >= low[:, None]) & (values <= high[:, None])
    noise = np.minimum(abs(values - neighbours), bulk)[in_bulk].mean()
    span = max(min(np.ptp(values, axis=1).max(), _HEADROOM * bulk), noise * 255 / _LOUDEST_NOISE)
    # What the bulk leaves of the span is shared between the two tails.
    spare = span - (high - low)
    below = np.minimum(low - values.min(axis=1), spare)
    above = np.minimum(values.max(axis=1) - high, spare)
    crowded = below + above > spare
    below[crowded] *= spare[crowded] / (below + above)[crowded]
    gain = 255 / span if span > 1e-300 else 1.0
    return [ChannelScale(unit, is_8_bit, float(start), float(gain)) for start in low - below]


def to_bytes(image: NDArray[Any]) -> Bytes:
    """An (H, W, C) image as bytes to look at. Its colours stay true, and NaN is black."""
    finite = np.isfinite(image).all(axis=2) if image.dtype.kind == "f" else None
    if finite is not None and not finite.any():
        return np.zeros(image.shape, np.uint8)
    pixels = take_sample(image, None if finite is None or finite.all() else finite).pixels
    if (unit := _8_bit_unit(pixels)) is not None:
        scale = ChannelScale(unit)
    else:
        together = pixels.reshape(-1, 1)
        scale = fit_scales(Sample(together, together), is_picture=False)[0]
    shown = _scaled(image, [scale] * image.shape[2])
    if finite is not None and not finite.all():
        shown[~finite] = 0
    return shown
