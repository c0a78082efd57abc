"""Gaussian blur of an 8-bit image or volume, by normalised convolution.

The blurred image is divided by the blurred mask. Each result is therefore a weighted mean of pixels
inside the mask, and nothing leaks in from outside the mask or from beyond the image's edge.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.values import round_to_bytes

_TRUNCATE = 3
"""The kernel's radius, in standard deviations. A larger one is slower and barely differs."""


def blur_radius(sigma: float) -> int:
    """Return the radius in pixels of the Gaussian kernel with this standard deviation."""
    return int(_TRUNCATE * sigma + 0.5)


def blur(colours: Bytes, sigmas: Sequence[float], mask: Bools | None) -> None:
    """Blur a (..., C) array of bytes in place. `sigmas` has one width for each spatial axis."""
    if not any(map(blur_radius, sigmas)):
        return
    divisors = _normalising_factors(colours.shape[:-1], sigmas, mask)
    for channel in np.moveaxis(colours, -1, 0):
        values = channel if mask is None else channel * mask
        blurred = _gaussian_filter(values.astype(np.float32, order="C"), sigmas)
        for divisor in divisors:
            blurred /= divisor
        channel[...] = round_to_bytes(blurred)


def _normalising_factors(
    shape: tuple[int, ...], sigmas: Sequence[float], mask: Bools | None
) -> list[NDArray[np.float32]]:
    """Return arrays whose broadcast product is the kernel weight that falls on valid pixels."""
    if mask is not None:
        blurred_mask = _gaussian_filter(mask.astype(np.float32, order="C"), sigmas)
        # Dividing by infinity sets the pixels outside the mask to 0.
        return [np.where(mask, blurred_mask, np.inf)]
    # Without a mask the weight is separable, so no array of the image's size is needed.
    # Each line is a row of ones along one axis, shaped to broadcast along the others.
    lines = np.ix_(*(np.ones(side, np.intp) for side in shape))
    first, second, *others = (_gaussian_filter(line.astype(np.float32), sigmas) for line in lines)
    return [first, math.prod(others, start=second)]


def _gaussian_filter(values: NDArray[np.float32], sigmas: Sequence[float]) -> NDArray[np.float32]:
    """Filter a C-contiguous array in place, one axis at a time, with zeros beyond its edges."""
    cv2 = load_cv2()
    shape = values.shape
    identity = np.ones(1, np.float32)
    for axis, sigma in enumerate(sigmas):
        radius = min(blur_radius(sigma), shape[axis] - 1)
        if not radius:
            continue
        kernel = cv2.getGaussianKernel(2 * radius + 1, sigma, cv2.CV_32F)
        # OpenCV filters only planes, so the axis is reshaped into their rows or their columns.
        if axis == len(shape) - 1:
            planes = values.reshape(1, -1, shape[axis])
            kernels = kernel, identity
        else:
            planes = values.reshape(math.prod(shape[:axis]), shape[axis], -1)
            kernels = identity, kernel
        for plane in planes:
            plane[...] = cv2.sepFilter2D(plane, -1, *kernels, borderType=cv2.BORDER_CONSTANT)
    return values
