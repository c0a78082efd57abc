"""Argument checks for lazy arrays, such as Dask's and Zarr's, and for their no-data values.

They look only at the shape and the type, so no pixel is read.
"""

import math
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from seedscv._core.axes import find_channel_axis
from seedscv._core.checks import as_array


def as_sliceable(value: Any, name: str) -> Any:
    """Check that a value is an array of real numbers that can be sliced, and return it unread."""
    if isinstance(value, str | bytes) or hasattr(value, "__fspath__"):
        raise TypeError(
            f"{name} must be an array, not a file name: open it with zarr.open_array(path), or "
            "use the command `seedscv segment --region-size`"
        )
    if hasattr(value, "dims") and hasattr(value, "variable"):  # An xarray may wrap a Dask array.
        value = value.data
    if not (isinstance(getattr(value, "dtype", None), np.dtype) and hasattr(value, "shape")):
        if hasattr(value, "keys"):
            raise TypeError(f"{name} is a group of {list(value.keys())}; pass one of its arrays")
        return as_array(value, name)
    if value.dtype.kind not in "buif":
        raise TypeError(
            f"{name} must hold booleans, integers or floats; got {value.dtype}. Use astype()."
        )
    if any(math.isnan(side) for side in value.shape):
        raise ValueError(f"{name} has an unknown shape, {value.shape}: call compute_chunk_sizes()")
    return value


def find_channels(shape: tuple[int, ...], channel_axis: int | None) -> int | None:
    """Return the channel axis for a shape, counted from 0, or None if the image is grey."""
    return find_channel_axis(SimpleNamespace(shape=shape), channel_axis, "array")


def as_nodata(nodata: Any, dtype: np.dtype[Any]) -> float | None:
    """Check that a no-data value is None, NaN, or a value that this type can hold."""
    if nodata is None:
        return None
    if not isinstance(nodata, Real | np.bool_):
        raise TypeError(f"nodata must be one number or NaN; got {nodata!r}. For more, use mask.")
    value: float = np.asarray(nodata).item()
    if not is_valid_nodata(dtype, value):
        raise ValueError(f"nodata={value} cannot occur in an array of {dtype}; check the value")
    return value if dtype.kind == "f" or math.isnan(value) else int(value)


def is_valid_nodata(dtype: np.dtype[Any], nodata: float) -> bool:
    """Whether an array of this type can hold the no-data value. NaN is always accepted."""
    if dtype.kind == "f" or math.isnan(nodata):
        return True
    lowest, highest = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return lowest <= nodata <= highest and nodata == int(nodata)
