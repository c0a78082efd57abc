"""From stored numbers to measurements: no-data values, a scale and an offset."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.interface.picture import Bools
from seedscv._core.lazy_arrays import can_hold

_STEPS_IN_FLOAT32 = 2**16
"""With an offset of more steps than this, float32 would blur neighbouring values."""


@dataclass(frozen=True)
class Packing:
    """Each field has one entry for all bands, or one for each."""

    nodata: tuple[tuple[float, ...], ...] = ((),)
    scale: tuple[float, ...] = (1,)
    offset: tuple[float, ...] = (0,)

    @property
    def is_scaled(self) -> bool:
        """Whether the stored numbers are other than the measurements."""
        return set(self.scale) != {1} or set(self.offset) != {0}

    def dtype_of(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        """The type of the measurements, in the machine's byte order."""
        if not self.is_scaled:
            return np.dtype(stored.name)
        is_far = max(map(abs, self.offset)) > _STEPS_IN_FLOAT32 * min(map(abs, self.scale))
        return np.promote_types(stored.name, np.float64 if is_far else np.float32)

    def gaps(self, numbers: NDArray[Any], bands: int | None) -> Bools | None:
        """Which numbers mean "no data", if any may. `bands` is their axis."""
        if not any(self.nodata):
            return None
        found = np.zeros(numbers.shape, bool)
        for band, values in enumerate(self.nodata):
            part = (slice(None),) * (bands or 0) + (band,) if len(self.nodata) > 1 else ()
            for value in values:
                found[part] |= matches(numbers[part], value)
        return found

    def unpacked(self, numbers: NDArray[Any], bands: int | None) -> NDArray[Any]:
        """The measurements."""
        dtype = self.dtype_of(numbers.dtype)
        # The view drops a byte order that is spelt out, which numba rejects even if it is native.
        values = numbers.astype(dtype, copy=self.is_scaled).view(dtype)
        if self.is_scaled:
            shape = (-1,) + (1,) * (0 if bands is None else numbers.ndim - bands - 1)
            with np.errstate(over="ignore", invalid="ignore"):  # in no-data values
                values *= np.reshape(self.scale, shape)
                values += np.reshape(self.offset, shape)
        return values


def matches(numbers: NDArray[Any], nodata: float) -> Bools:
    """Equality as GDAL has it, for files that declare -3.40282e+38 and mean -3.4028235e+38."""
    if numbers.dtype.kind != "f":
        is_possible = math.isfinite(nodata) and can_hold(numbers.dtype, nodata)
        return np.asarray(numbers == int(nodata)) if is_possible else np.zeros(numbers.shape, bool)
    numbers = numbers.astype(np.result_type(numbers.dtype, np.float32), copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = numbers.dtype.type(nodata)
        tolerance = 2 * np.finfo(np.float32).eps * np.abs(numbers + rounded)
        return np.asarray((numbers == rounded) | (np.abs(numbers - rounded) < tolerance))
