"""Argument checks for the functions that take a label map, and the image that it belongs to."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import UNSPECIFIED_AXIS, named_channel_axis
from seedscv._core.checks import as_array

_AXIS_NAMES = {2: "H, W", 3: "D, H, W"}


def as_labels(
    labels: ArrayLike, name: str = "labels", dimensions: tuple[int, ...] = (2, 3)
) -> NDArray[Any]:
    """Check that `labels` is a non-empty (H, W) or (D, H, W) array of integers, and return it."""
    if labels is None:
        raise TypeError(f"{name} must be an array of integers, as from segment(), got None")
    array = as_array(labels, name)
    if array.dtype.kind == "f":
        raise TypeError(
            f"{name} must be an array of integers, got {array.dtype}; convert it with .astype(int)"
        )
    if array.ndim not in dimensions or array.size == 0:
        shapes = " or ".join(f"({_AXIS_NAMES[count]})" for count in dimensions)
        raise ValueError(
            f"{name} must be a non-empty {shapes} array of integers, got shape {array.shape}"
        )
    return array.astype(np.uint8) if array.dtype == bool else array


def as_label_map(labels: ArrayLike, name: str = "labels") -> NDArray[Any]:
    """Check that `labels` is a non-empty (H, W) array of integers, and return it."""
    return as_labels(labels, name, (2,))


def axis_of_channels(image: ArrayLike, channel_axis: int | None) -> Any:
    """Return the channel axis that the user gave, or else the one that an xarray names."""
    if channel_axis is UNSPECIFIED_AXIS and (named := named_channel_axis(image)) is not None:
        return named
    is_whole = isinstance(channel_axis, float | np.floating) and channel_axis.is_integer()
    return int(channel_axis or 0) if is_whole else channel_axis


def as_channels(image: ArrayLike, shape: tuple[int, ...], channel_axis: int | None) -> NDArray[Any]:
    """Return `image` as an (H, W, C) or (D, H, W, C) view. `shape` is its label map's shape."""
    array = as_array(image)
    channel_axis = axis_of_channels(image, channel_axis)
    has_channels = array.ndim == len(shape) + 1
    if has_channels and channel_axis not in range(-array.ndim, array.ndim):
        raise ValueError(
            f"channel_axis must be an axis of the image, whose shape is {array.shape}, got "
            f"{channel_axis!r}; use -1 for channels last or 0 for channels first"
        )
    if array.ndim == len(shape):
        channels = array[..., None]
    elif has_channels and channel_axis is not None:
        channels = np.moveaxis(array, channel_axis, -1)
    else:
        axes = _AXIS_NAMES[len(shape)]
        raise ValueError(
            f"image must be ({axes}) or ({axes}, C) for labels of shape {shape}, got shape "
            f"{array.shape}; check the order of the arguments"
        )
    if channels.shape[:-1] != shape or channels.size == 0:
        remedy = "pass the image that was segmented"
        if has_channels and array.size and shape in (array.shape[1:], array.shape[:-1]):
            remedy = f"use channel_axis={0 if array.shape[1:] == shape else -1}"
        raise ValueError(f"image has shape {array.shape} but labels has {shape}; {remedy}")
    return channels
