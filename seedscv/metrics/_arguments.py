"""Checks the ground truths, masks and images that users pass to the metrics."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.checks import as_array
from seedscv._core.label_checks import as_labels

Labels: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Truths: TypeAlias = ArrayLike | Sequence[ArrayLike]


def as_truths(truth: Truths, shape: tuple[int, ...]) -> list[Labels]:
    """Return a list of checked label maps, from one map, a sequence or a stack on axis 0."""
    truths: Sequence[ArrayLike] | NDArray[Any]
    if isinstance(truth, Sequence) and (len(truth) == 0 or np.ndim(truth[0]) >= len(shape)):
        truths = truth
    else:
        truths = as_array(truth, "truth")
        if truths.ndim != len(shape) + 1:
            return [_as_truth(truths, "truth", shape)]
        if truths.shape[1:] != shape:
            raise ValueError(
                f"truth has shape {truths.shape} but labels has {shape}; stack several ground "
                "truths on the first axis, and turn a colour-coded one into integers."
            )
    if len(truths) == 0:
        raise ValueError("truth is empty; pass at least one ground truth.")
    return [_as_truth(each, f"truth[{index}]", shape) for index, each in enumerate(truths)]


def as_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> Mask | None:
    """Return `mask` as booleans that select at least one pixel."""
    if mask is None:
        return None
    array = as_array(mask, "mask")
    if array.dtype.kind not in "biu":
        raise TypeError(f"mask has dtype {array.dtype}; pass booleans, such as mask > 0.")
    _check_shape(array, "mask", shape)
    if not array.any():
        raise ValueError("mask selects no pixel; make it True at the pixels to score.")
    return array.astype(bool, copy=False)


def as_image(image: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return `image` as real numbers, with a last axis for the channels."""
    array = as_array(image, "image")
    if shape not in (array.shape, array.shape[:-1]) or array.size == 0:
        raise ValueError(
            f"image has shape {array.shape} but labels has {shape}; pass the image that was "
            "segmented, with any channels on the last axis."
        )
    return array[..., None] if array.shape == shape else array


def _as_truth(value: ArrayLike, name: str, shape: tuple[int, ...]) -> Labels:
    truth = as_labels(value, name)
    _check_shape(truth, name, shape)
    return truth


def _check_shape(array: NDArray[Any], name: str, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {array.shape} but labels has {shape}; both must cover the same "
            "pixels."
        )
