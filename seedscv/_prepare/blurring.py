"""A Gaussian blur that takes nothing from outside the mask or the image."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seedscv._core.cv import load_cv2
from seedscv_reference.arrays import Bools, Bytes

_SIGMAS_REACHED = 3


def blur_reach(sigma: float) -> int:
    """How far a pixel's value spreads."""
    return int(_SIGMAS_REACHED * sigma + 0.5)


def blur(colours: Bytes, sigmas: Sequence[float], mask: Bools | None) -> None:
    """Blur (..., C) bytes in place, with a sigma for each of the other axes."""
    if not any(map(blur_reach, sigmas)):
        return
    inside = np.ones(colours.shape[:-1], bool) if mask is None else mask
    weight = _smoothed(inside.astype(np.float32), sigmas)
    weight[~inside] = np.inf
    for channel in np.moveaxis(colours, -1, 0):
        mean = _smoothed(np.multiply(channel, inside, dtype=np.float32), sigmas)
        mean /= weight
        channel[...] = np.rint(mean, out=mean)


def _smoothed(values: NDArray[np.float32], sigmas: Sequence[float]) -> NDArray[np.float32]:
    cv2, shape = load_cv2(), values.shape
    for axis, sigma in enumerate(sigmas):
        if not (reach := min(blur_reach(sigma), shape[axis] - 1)):
            continue
        kernel, one = cv2.getGaussianKernel(2 * reach + 1, sigma, cv2.CV_32F), np.ones(1, "f4")
        # OpenCV filters planes: the last axis is their rows, and any other their columns.
        if axis == len(shape) - 1:
            values, kernels = values.reshape(1, -1, shape[axis]), (kernel, one)
        else:
            values, kernels = (
                values.reshape(math.prod(shape[:axis]), shape[axis], -1),
                (one, kernel),
            )
        for plane in values:
            plane[...] = cv2.sepFilter2D(plane, -1, *kernels, borderType=cv2.BORDER_CONSTANT)
    return values.reshape(shape)
