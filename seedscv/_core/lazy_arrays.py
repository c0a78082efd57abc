"""Checks of arrays that are read in parts, made from their shapes and types alone."""

import math
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from seedscv._core.axes import find_channel_axis
from seedscv._core.checks import as_array


def as_sliceable(value: Any, name: str) -> Any:
    """An array that can be read in parts, without reading any of it."""
    if isinstance(value, str | bytes) or hasattr(value, "__fspath__"):
        raise TypeError(
            f"{name} must be an array, not a file name: open it with zarr.open_array(path), or "
            "use the command `seedscv segment --region-size`"
        )
    if hasattr(value, "dims") and hasattr(value, "variable"):  # xarray, which may wrap Dask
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
    """The axis of the channels, counted from 0, or None in a grey image."""
    return find_channel_axis(SimpleNamespace(shape=shape), channel_axis, "array")


def as_nodata(nodata: Any, dtype: np.dtype[Any]) -> float | None:
    """A no-data value that pixels of this type can have, or NaN."""
    if nodata is None:
        return None
    if not isinstance(nodata, Real | np.bool_):
        raise TypeError(f"nodata must be one number or NaN; got {nodata!r}. For more, use mask.")
    value: float = np.asarray(nodata).item()
    if not can_hold(dtype, value):
        raise ValueError(f"nodata={value} cannot occur in an array of {dtype}; check the value")
    return value if dtype.kind == "f" or math.isnan(value) else int(value)


def can_hold(dtype: np.dtype[Any], nodata: float) -> bool:
    """Whether this is a sensible no-data value for the type. NaN always is."""
    if dtype.kind == "f" or math.isnan(nodata):
        return True
    least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return least <= nodata <= most and nodata == int(nodata)
