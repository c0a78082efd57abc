"""Checking the numbers and arrays that users pass, and converting them to plain types.

Each ``as_`` function takes a value in any form that users have, such as a PIL image or a PyTorch
tensor. It returns a Python number or a numpy array, or raises an error that names the argument.
"""

import math
import operator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.axes import MAX_CHANNELS as MAX_CHANNELS
from seedscv._core.axes import find_channel_axis

MAX_PIXELS = 500_000_000
"""The largest image for one call. It keeps flat indices within int32, and memory near 20 GB."""

_PIL_MODES_TO_CONVERT = ("CMYK", "YCbCr", "LAB", "HSV", "RGBX")
_TORCH_FLOATS_IN_NUMPY = ("torch.float16", "torch.float32", "torch.float64")


def _unwrap_scalar(value: Any) -> Any:
    """Convert a numpy scalar, or an array or tensor with no axes, to a Python number."""
    is_scalar = getattr(value, "shape", None) == () and hasattr(value, "item")
    return value.item() if is_scalar else value


def as_integer(value: Any, name: str, minimum: int, maximum: int | None = None) -> int:
    """Check a whole number and its limits. A float such as ``area / 100`` passes if it is whole."""
    value = _unwrap_scalar(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None:
        remedy = ". Use round() on it." if isinstance(value, float | np.floating) else ""
        raise TypeError(f"{name} must be a whole number; got {value!r}{remedy}")
    if number < minimum or (maximum is not None and number > maximum):
        limits = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be {limits}; got {number}")
    return number


def as_number(value: Any, name: str) -> float:
    """Check that a value is a finite number of at least 0, and return it as a float."""
    value = _unwrap_scalar(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite, and 0 or more; got {value}")
    return float(value)


def as_array(value: Any, name: str = "image") -> NDArray[Any]:
    """Convert an array-like, a tensor or a PIL image to a numpy array of real numbers."""
    if type(value) is np.ndarray and value.dtype.kind in "buif":
        return in_native_layout(value)
    if value is None:
        raise TypeError(
            f"{name} is None. cv2.imread returns None when it cannot read a file: check the path."
        )
    if isinstance(value, str | bytes) or hasattr(value, "__fspath__"):
        raise TypeError(
            f"{name} must be an array, not a file name: read it first, with PIL.Image.open(path)"
        )
    if hasattr(value, "getbands"):  # A PIL image.
        _check_size(value.height, value.width, name)
        if value.mode in ("P", "PA") and name == "image":
            value = value.convert("RGBA" if value.has_transparency_data else "RGB")
        elif value.mode in _PIL_MODES_TO_CONVERT:
            value = value.convert("RGB")
    try:
        array = np.asarray(_tensor_for_numpy(value) if hasattr(value, "detach") else value)
    except (ValueError, TypeError, RuntimeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"{name} could not be made into an array: {error}") from error
    if array.dtype.name == "bfloat16":  # JAX and TensorFlow have this type.
        array = array.astype(np.float32)
    if array.dtype.kind not in "buif":
        raise TypeError(
            f"{name} must hold booleans, integers or floats; got {type(value).__name__} of "
            f"{array.dtype}. Convert it, with astype(float) or abs() for example."
        )
    return in_native_layout(array)


def in_native_layout(array: NDArray[Any]) -> NDArray[Any]:
    """Return the array aligned and in the machine's byte order, as every later step assumes.

    nibabel and Zarr state the byte order even where it is the machine's. Such arrays are not
    copied.
    """
    if array.dtype.byteorder in "=|" and array.flags.aligned:
        return array
    native = np.dtype(array.dtype.char)
    return (
        array.view(native) if array.dtype.isnative and array.flags.aligned else array.astype(native)
    )


def _tensor_for_numpy(tensor: Any) -> Any:
    """Make a PyTorch tensor dense, move it to the CPU, and give it a type that numpy has."""
    tensor = tensor.detach()
    if not hasattr(tensor, "is_floating_point"):
        return tensor
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    tensor = tensor.cpu().to_dense()
    numpy_lacks_type = (
        tensor.is_floating_point() and str(tensor.dtype) not in _TORCH_FLOATS_IN_NUMPY
    )
    return tensor.float() if numpy_lacks_type else tensor.resolve_neg()


def as_image(image: Any, channel_axis: int | None) -> tuple[NDArray[Any], int | None]:
    """Return an (H, W, C) view of an image, and its original channel axis, or None if grey."""
    if not isinstance(getattr(image, "shape", None), tuple) or len(image.shape) < 2:
        if hasattr(image, "getbands") and channel_axis is not None:  # PIL's channels come last.
            channel_axis = 2
        image = as_array(image)
    # A lazy array (Dask, Zarr, h5py) tells its shape, so it can be refused before it is loaded.
    axis = find_channel_axis(image, channel_axis)
    height, width = (length for index, length in enumerate(image.shape) if index != axis)
    _check_size(height, width, "image")
    return channels_last(as_array(image), axis), axis


def channels_last(array: NDArray[Any], axis: int | None) -> NDArray[Any]:
    """Return a view with the channels last. If `axis` is None, add an axis for one channel."""
    if axis is None:
        return array[..., None]
    return array if axis == array.ndim - 1 else np.moveaxis(array, axis, -1)


def _check_size(height: int, width: int, name: str) -> None:
    if height * width > MAX_PIXELS:
        raise ValueError(
            f"{name} has {height}×{width} pixels, over the limit of {MAX_PIXELS:,}. Use "
            "seedscv.large.segment_tiled(), which works tile by tile."
        )


def _as_single_channel(value: Any, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    array = as_array(value, name)
    if array.shape != shape:
        sides = "the image's height and width" if len(shape) == 2 else "the volume's shape"
        raise ValueError(
            f"{name} must have {sides}, {shape}, and no channels; got shape {array.shape}"
        )
    return array


def as_mask(mask: Any, shape: tuple[int, ...]) -> NDArray[np.bool_] | None:
    """Check a mask and convert it to booleans. Return None if it selects every pixel."""
    if mask is None:
        return None
    array = _as_single_channel(mask, "mask", shape)
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise ValueError("mask has NaN; pass booleans, such as np.isfinite(mask)")
    inside = array != 0
    return None if inside.all() else inside


def as_init(init: Any, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """Check the label map that a segmentation is to start from."""
    if init is None:
        return None
    array = _as_single_channel(init, "init", shape)
    if array.dtype.kind == "f":
        raise TypeError(f"init must hold integer labels; got {array.dtype}. Use astype(int).")
    return array


def as_edges(
    edges: Any, shape: tuple[int, ...], mask: NDArray[np.bool_] | None
) -> NDArray[Any] | None:
    """Check a map of boundary strength, which must be finite inside the mask."""
    if edges is None:
        return None
    array = _as_single_channel(edges, "edges", shape)
    if array.dtype.kind == "f" and not np.isfinite(array).all(where=True if mask is None else mask):
        raise ValueError(
            "edges has NaN or infinite values. Fill them in, with np.nan_to_num(edges, posinf=0, "
            "neginf=0) for example, or leave them out with mask."
        )
    return array


def apply_start_label(start_label: int, labels: NDArray[np.int32]) -> NDArray[np.int32]:
    """Add `start_label` to a label map that is numbered from 0, in place, and return it."""
    if start_label:
        # A mask with many islands can give more labels than the options were checked for.
        if start_label > 0 and int(labels.max()) + start_label >= 2**31:
            raise ValueError(f"start_label={start_label} leaves no room in int32; use a lower one")
        labels += start_label
    return labels
