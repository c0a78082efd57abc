"""Mapping values of any type and range to bytes, by scales that are already decided."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.cv import load_cv2
from seedscv._prepare.extents import as_numbers
from seedscv._prepare.sampling import slabs
from seedscv_reference.arrays import Bytes

Knots = tuple[tuple[float, ...], tuple[float, ...]]
"""Rising values, and the byte for each. Straight lines join them."""

_LEVELS = np.arange(256.0)[:, None]
_SURELY_SAMPLED = 6000
"""An image of fewer values is its own sample, so none of them is far out of range."""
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
    units, are_8_bit, lows, gains, knots = zip(*scales, strict=True)
    if len(scales) > _MOST_LOOKED_UP or not all(are_8_bit) or len(set(units)) > 1:
        return _scaled(image, scales)
    levels = as_levels(image, units[0])
    if any(knots) or len(set(gains)) > 1:
        every_level = _LEVELS[:, None].repeat(len(scales), axis=2)
        table = _scaled(every_level, [scale._replace(unit=1.0) for scale in scales])
    elif gains[0] != 1 or any(lows):
        table = rounded(_LEVELS - lows, gains[0])[:, None]
    else:
        return levels
    looked_up: Bytes = load_cv2().LUT(levels, table)
    return looked_up.reshape(image.shape)


def as_levels(values: NDArray[Any], unit: float) -> Bytes:
    """The nearest bytes to values × unit, in one contiguous array."""
    if unit == 1 and values.dtype.char == "B":
        return np.ascontiguousarray(values)
    if values.size < _SURELY_SAMPLED:
        return rounded(as_numbers(values), unit)
    levels = np.empty(values.shape, np.uint8)
    for part in slabs(values):
        levels[part] = rounded(as_numbers(values[part]).clip(0.0, 255 / unit), unit)
    return levels


def rounded(values: NDArray[Any], factor: float = 1) -> Bytes:
    """The nearest bytes to values × factor. OpenCV saturates only within the range of int32."""
    cv2, rows = load_cv2(), values.reshape(len(values), -1)
    levels: Bytes = cv2.addWeighted(rows, factor, rows, 0, 0, dtype=cv2.CV_8U)
    return levels.reshape(values.shape)


def _scaled(image: NDArray[Any], scales: list[ChannelScale]) -> Bytes:
    units, are_8_bit, lows, gains, knots = zip(*scales, strict=True)
    # Spread along a row, which is then one long vector: numpy is slow along a last axis of three.
    unit, low, gain = np.array([units, lows, gains])[:, None].repeat(image.shape[1], axis=1)
    is_rounded = all(are_8_bit) or np.array(are_8_bit)
    has_unit = units.count(1) < len(units)
    curves = [(channel, curve) for channel, curve in enumerate(knots) if curve]
    result = np.empty(image.shape, np.uint8)
    with np.errstate(all="ignore"):  # masked NaN, and outliers that overflow on their way out
        for rows in slabs(image):
            values = image[rows].astype(np.float64, order="C")
            if has_unit:
                values *= unit
            if any(are_8_bit):
                np.rint(values, out=values, where=is_rounded)
            values -= low
            values *= gain
            for channel, curve in curves:
                values[..., channel] = np.interp(values[..., channel], *curve)
            result[rows] = rounded(values.clip(0.0, 255.0, out=values))
    return result
