"""A Gaussian blur that takes nothing from outside the mask or the image."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.values import rounded

_SIGMAS_REACHED = 3


def blur_reach(sigma: float) -> int:
    """How far a pixel's value spreads."""
    return int(_SIGMAS_REACHED * sigma + 0.5)


def blur(colours: Bytes, sigmas: Sequence[float], mask: Bools | None) -> None:
    """Blur (..., C) bytes in place, with a sigma for each of the other axes."""
    if not any(map(blur_reach, sigmas)):
        return
    shape = colours.shape[:-1]
    if mask is None:  # the weight is then a product, of one factor for each axis
        lines = np.ix_(*(np.ones(side, np.intp) for side in shape))
        weights = [_smoothed(line.astype(np.float32), sigmas) for line in lines]
        weights = [weights[0], math.prod(weights[2:], start=weights[1])]
    else:
        weights = [np.where(mask, _smoothed(mask.astype(np.float32, order="C"), sigmas), np.inf)]
    for channel in np.moveaxis(colours, -1, 0):
        values = channel if mask is None else channel * mask
        mean = _smoothed(values.astype(np.float32, order="C"), sigmas)
        for weight in weights:
            mean /= weight
        channel[...] = rounded(mean)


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
