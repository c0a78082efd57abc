"""Checks for the functions that take a label map, and an image to go with it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.checks import as_array


def as_label_map(labels: ArrayLike, name: str = "labels") -> NDArray[Any]:
    """`labels` as a non-empty (H, W) array of integers."""
    if labels is None:
        raise TypeError(f"{name} must be an array of integers, as from segment(), got None")
    array = as_array(labels, name)
    if array.dtype.kind == "f":
        raise TypeError(
            f"{name} must be an array of integers, got {array.dtype}; convert it with .astype(int)"
        )
    if array.ndim != 2 or array.size == 0:
        raise ValueError(
            f"{name} must be a non-empty (H, W) array of integers, got shape {array.shape}"
        )
    return array.astype(np.uint8) if array.dtype == bool else array


def as_channels(image: ArrayLike, shape: tuple[int, ...], channel_axis: int | None) -> NDArray[Any]:
    """`image` viewed as (H, W, C), given that its labels have this `shape`."""
    array = as_array(image)
    if array.ndim == 3 and channel_axis not in range(-3, 3):
        raise ValueError(
            f"channel_axis must be an axis of the image, whose shape is {array.shape}, got "
            f"{channel_axis!r}; use -1 for channels last or 0 for channels first"
        )
    if array.ndim == 2:
        channels = array[..., None]
    elif array.ndim == 3 and channel_axis is not None:
        channels = np.moveaxis(array, channel_axis, -1)
    else:
        raise ValueError(f"image must be (H, W) or (H, W, C), got shape {array.shape}")
    if channels.shape[:2] != shape or channels.size == 0:
        remedy = "pass the image that was segmented"
        if array.ndim == 3 and array.size and shape in (array.shape[1:], array.shape[:2]):
            remedy = f"use channel_axis={0 if array.shape[1:] == shape else -1}"
        raise ValueError(f"image has shape {array.shape} but labels has {shape}; {remedy}")
    return channels
