"""Conversion of stored numbers to measurements: no-data values, a scale and an offset.

The CF conventions call such data "packed". A measurement is `stored * scale + offset`, and no-data
values are compared with the stored numbers, before any scaling.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.interface.picture import Bools
from seedscv._core.lazy_arrays import is_valid_nodata

_MAX_FLOAT32_OFFSET = 2**16
"""The largest offset, in multiples of the scale, that is unpacked to float32. With a larger one,
float32 would blur neighbouring values, so float64 is used at twice the memory."""


@dataclass(frozen=True)
class Packing:
    """How a file packs its values. Each field has one entry for all bands, or one for each."""

    nodata: tuple[tuple[float, ...], ...] = ((),)
    """The stored numbers that mean "no data". A band may have several, or none."""
    scale: tuple[float, ...] = (1,)
    offset: tuple[float, ...] = (0,)

    @property
    def is_scaled(self) -> bool:
        """Whether the measurements differ from the stored numbers."""
        return set(self.scale) != {1} or set(self.offset) != {0}

    def unpacked_dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the measurements, in the machine's byte order."""
        if not self.is_scaled:
            return np.dtype(stored.name)
        fits_float32 = max(map(abs, self.offset)) <= _MAX_FLOAT32_OFFSET * min(map(abs, self.scale))
        return np.promote_types(stored.name, np.float32 if fits_float32 else np.float64)

    def find_nodata(self, numbers: NDArray[Any], band_axis: int | None) -> Bools | None:
        """Mark the stored numbers that mean "no data". Return None if the file declares none."""
        if not any(self.nodata):
            return None
        is_nodata = np.zeros(numbers.shape, bool)
        leading_axes = (slice(None),) * (band_axis or 0)
        for band, values in enumerate(self.nodata):
            index: Any = (*leading_axes, band) if len(self.nodata) > 1 else ()
            for value in values:
                is_nodata[index] |= equals_nodata(numbers[index], value)
        return is_nodata

    def unpack(self, numbers: NDArray[Any], band_axis: int | None) -> NDArray[Any]:
        """Apply the scale and the offset, and convert to the machine's byte order."""
        dtype = self.unpacked_dtype(numbers.dtype)
        # The view drops a byte order that is spelt out, which numba rejects even if it is native.
        values = numbers.astype(dtype, copy=self.is_scaled).view(dtype)
        if self.is_scaled:
            trailing_axes = 0 if band_axis is None else numbers.ndim - band_axis - 1
            shape = (-1,) + (1,) * trailing_axes
            with np.errstate(over="ignore", invalid="ignore"):  # No-data values may overflow.
                values *= np.reshape(self.scale, shape)
                values += np.reshape(self.offset, shape)
        return values


def equals_nodata(numbers: NDArray[Any], nodata: float) -> Bools:
    """Compare numbers with a no-data value. As in GDAL, floats match within float32's rounding.

    Many files declare -3.40282e+38 in text, and store -3.4028235e+38.
    """
    if numbers.dtype.kind != "f":
        is_possible = math.isfinite(nodata) and is_valid_nodata(numbers.dtype, nodata)
        return np.asarray(numbers == int(nodata)) if is_possible else np.zeros(numbers.shape, bool)
    numbers = numbers.astype(np.result_type(numbers.dtype, np.float32), copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = numbers.dtype.type(nodata)
        tolerance = 2 * np.finfo(np.float32).eps * np.abs(numbers + rounded)
        return np.asarray((numbers == rounded) | (np.abs(numbers - rounded) < tolerance))
