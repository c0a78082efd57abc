"""Checks of the arrays and numbers that users pass."""

import math
import operator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_PIXELS = 500_000_000
"""Keeps pixel indices within int32, and a call within about 20 GB."""
MAX_CHANNELS = 4096

_FEW_CHANNELS, _SEVERAL_CHANNELS = 4, 16
_PIL_MODES_OF_OTHER_COLOURS = ("CMYK", "YCbCr", "LAB", "HSV", "RGBX")


def as_integer(value: Any, name: str, least: int, most: int | None = None) -> int:
    """A whole number within its limits. It may be held as a float, as ``area / 100`` is."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):  # numpy's or a tensor
        value = value.item()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None:
        remedy = ". Use round() on it." if isinstance(value, float | np.floating) else ""
        raise TypeError(f"{name} must be a whole number; got {value!r}{remedy}")
    if number < least or (most is not None and number > most):
        limits = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {limits}; got {number}")
    return number


def as_number(value: Any, name: str) -> float:
    """A finite number, 0 or more."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite, and 0 or more; got {value}")
    return float(value)


def as_array(value: Any, name: str = "image") -> NDArray[Any]:
    """An array of real numbers from an array-like or a PIL image."""
    if value is None:
        raise TypeError(
            f"{name} is None. cv2.imread returns None when it cannot read a file: check the path."
        )
    if isinstance(value, str | bytes) or hasattr(value, "__fspath__"):
        raise TypeError(
            f"{name} must be an array, not a file name: read it first, with PIL.Image.open(path)"
        )
    if hasattr(value, "getbands"):
        _check_size(value.height, value.width, name)
        if value.mode in ("P", "PA") and name == "image":
            value = value.convert("RGBA" if value.has_transparency_data else "RGB")
        elif value.mode in _PIL_MODES_OF_OTHER_COLOURS:
            value = value.convert("RGB")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise type(error)(f"{name} could not be made into an array: {error}") from error
    if array.dtype.kind not in "buif":
        raise TypeError(
            f"{name} must hold booleans, integers or floats; got {type(value).__name__} of "
            f"{array.dtype}. Convert it, with astype(float) or abs() for example."
        )
    return array


def as_image(image: Any, channel_axis: int | None) -> NDArray[Any]:
    """An (H, W, C) view of an image."""
    # A lazy array (Dask, Zarr, h5py) tells its shape, so it can be refused before it is loaded.
    shape = getattr(image, "shape", None)
    if isinstance(shape, tuple) and len(shape) > 1:
        _check_shape(shape, channel_axis)
    if hasattr(image, "getbands") and channel_axis is not None:  # PIL's channels come last
        channel_axis = 2
    array = as_array(image)
    _check_shape(array.shape, channel_axis)
    if array.ndim == 2 or channel_axis is None:
        return array[..., None]
    return np.moveaxis(array, channel_axis, -1)


def _looks_channel_first(shape: tuple[int, ...]) -> bool:
    first, others = shape[0], min(shape[1:])
    if first <= _FEW_CHANNELS:
        return others > 2 * _FEW_CHANNELS
    return first <= _SEVERAL_CHANNELS and others >= 4 * first


def _check_shape(shape: tuple[int, ...], channel_axis: int | None) -> None:
    if len(shape) not in (2, 3):
        remedy = " For a batch, use segment_many()." if len(shape) == 4 else ""
        raise ValueError(f"image must have shape (H, W) or (H, W, C); got {shape}.{remedy}")
    if 0 in shape:
        raise ValueError(f"image is empty, with shape {shape}: check the crop that made it")
    sides = list(shape)
    if len(shape) == 3:
        if channel_axis is None:
            raise ValueError(
                f"channel_axis=None means a grey image, but image has shape {shape}. Give the axis "
                "of its channels; volumes are not supported."
            )
        if channel_axis == -1 and _looks_channel_first(shape):
            raise ValueError(
                f"image has shape {shape}, which looks channel-first: pass channel_axis=0, or "
                f"channel_axis=2 if it really is a strip with {shape[2]} bands"
            )
        if sides.pop(channel_axis) > MAX_CHANNELS:
            raise ValueError(
                f"image has shape {shape}, with more than {MAX_CHANNELS} channels along "
                f"channel_axis={channel_axis}. Check the axis, or average neighbouring bands."
            )
    _check_size(sides[0], sides[1], "image")


def _check_size(height: int, width: int, name: str) -> None:
    if height * width > MAX_PIXELS:
        raise ValueError(
            f"{name} has {height}×{width} pixels, over the limit of {MAX_PIXELS:,}. Use "
            "seedscv.large.segment_tiled(), which works tile by tile."
        )


def _as_plane(value: Any, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    array = as_array(value, name)
    if array.shape != shape:
        raise ValueError(
            f"{name} must have the image's height and width, {shape}, and no channels; "
            f"got shape {array.shape}"
        )
    return array


def as_mask(mask: Any, shape: tuple[int, ...]) -> NDArray[np.bool_] | None:
    """The pixels to segment; None if that is all of them."""
    if mask is None:
        return None
    array = _as_plane(mask, "mask", shape)
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise ValueError("mask has NaN; pass booleans, such as np.isfinite(mask)")
    inside = array != 0
    return None if inside.all() else inside


def without_masked_values(
    mask: NDArray[np.bool_] | None, image: Any, channel_axis: int | None
) -> NDArray[np.bool_] | None:
    """The mask, less the pixels that a numpy masked array hides in any channel."""
    hidden = np.ma.getmask(image) if isinstance(image, np.ma.MaskedArray) else np.False_
    if not hidden.any():
        return mask
    shown = np.asarray(~as_image(hidden, channel_axis).any(axis=2))
    return shown if mask is None else shown & mask


def as_init(init: Any, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """The label map to start from."""
    if init is None:
        return None
    array = _as_plane(init, "init", shape)
    if array.dtype.kind == "f":
        raise TypeError(f"init must hold integer labels; got {array.dtype}. Use astype(int).")
    return array


def as_edges(edges: Any, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """The map of boundary strength."""
    return None if edges is None else _as_plane(edges, "edges", shape)
