"""Mapping values of any type and range to bytes, by scales that are already decided."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.cv import load_cv2
from seedscv._prepare.sampling import slabs
from seedscv_reference.arrays import Bytes

Knots = tuple[tuple[float, ...], tuple[float, ...]]
"""Rising values, and the byte for each. Straight lines join them."""

_LEVELS = np.arange(256.0)
_MOST_LOOKED_UP = 4
"""OpenCV's table look-up takes this many channels."""


class ChannelScale(NamedTuple):
    """byte = (value × unit − low) × gain, or that product's place among the `knots`.

    With `is_8_bit`, value × unit is first made a byte.
    """

    unit: float = 1.0
    is_8_bit: bool = True
    low: float = 0.0
    gain: float = 1.0
    knots: Knots | None = None


def apply_scales(image: NDArray[Any], scales: list[ChannelScale]) -> Bytes:
    """Scale an (H, W, C) image. The result may be the image itself."""
    unit = scales[0].unit
    if len(scales) > _MOST_LOOKED_UP or any(not s.is_8_bit or s.unit != unit for s in scales):
        return _scaled(image, scales)
    levels = as_levels(image, unit)
    if scales.count(_unscaled(unit)) == len(scales):
        return levels
    return np.asarray(load_cv2().LUT(levels, _table(scales))).reshape(image.shape)


@lru_cache(maxsize=4)
def _unscaled(unit: float) -> ChannelScale:
    return ChannelScale(unit)


def _table(scales: list[ChannelScale]) -> Bytes:
    if scales[0].knots or scales[-1].knots or len({scale.gain for scale in scales}) > 1:
        every_level = _LEVELS[:, None, None].repeat(len(scales), axis=2)
        return _scaled(every_level, [scale._replace(unit=1.0) for scale in scales])
    above_low = _LEVELS - np.array([scale.low for scale in scales])[:, None]
    return np.ascontiguousarray(as_levels(above_low, scales[0].gain).T)[:, None]


def as_levels(values: NDArray[Any], unit: float) -> Bytes:
    """The nearest bytes to values × unit, in one contiguous array."""
    if values.dtype == np.uint8 and unit == 1:
        return np.ascontiguousarray(values)
    if values.dtype == np.float32 or values.dtype == np.float64:
        cv2, rows = load_cv2(), values.reshape(len(values), -1)
        levels: Bytes = cv2.addWeighted(rows, unit, rows, 0, 0, dtype=cv2.CV_8U)
        return levels.reshape(values.shape)
    levels = np.empty(values.shape, np.uint8)
    with np.errstate(all="ignore"):
        for part in slabs(values):
            levels[part] = np.rint(values[part].astype(np.float64) * unit).clip(0, 255)
    return levels


def _scaled(image: NDArray[Any], scales: list[ChannelScale]) -> Bytes:
    units, are_8_bit, lows, gains, knots = zip(*scales, strict=True)
    # Spread along a row, which is then one long vector: numpy is slow along a last axis of three.
    unit, low, gain = np.array([units, lows, gains])[:, None].repeat(image.shape[1], axis=1)
    rounded = all(are_8_bit) or np.array(are_8_bit)
    has_unit = units.count(1) < len(units)
    curves = [(channel, curve) for channel, curve in enumerate(knots) if curve]
    result = np.empty(image.shape, np.uint8)
    with np.errstate(all="ignore"):  # masked NaN, and outliers that overflow on their way out
        for rows in slabs(image):
            values = image[rows].astype(np.float64, order="C")
            if has_unit:
                values *= unit
            if any(are_8_bit):
                np.rint(values, out=values, where=rounded)
            values -= low
            values *= gain
            for channel, curve in curves:
                values[..., channel] = np.interp(values[..., channel], *curve)
            result[rows] = np.rint(values.clip(0.0, 255.0, out=values), out=values)
    return result
