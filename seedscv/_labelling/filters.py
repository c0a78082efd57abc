"""Derivative filters on one float32 plane, by central differences."""

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._core.libraries.cv import load_cv2


def derivative(plane: Floats, x_order: int, y_order: int) -> Floats:
    """Return a first or second partial derivative, in values per pixel."""
    # OpenCV's first differences span two pixels, so each is halved.
    scale = 0.5 ** [x_order, y_order].count(1)
    return np.asarray(load_cv2().Sobel(plane, -1, x_order, y_order, ksize=1, scale=scale))


def gradient_magnitude(plane: Floats) -> Floats:
    """Return the length of the gradient, which responds to edges."""
    return np.asarray(load_cv2().magnitude(derivative(plane, 1, 0), derivative(plane, 0, 1)))


def hessian_eigenvalues(plane: Floats) -> tuple[Floats, Floats]:
    """Return the larger and the smaller principal curvature, which respond to lines and blobs."""
    xx = derivative(plane, 2, 0)
    yy = derivative(plane, 0, 2)
    mean = (xx + yy) / 2
    half_difference = load_cv2().magnitude((xx - yy) / 2, derivative(plane, 1, 1))
    return mean + half_difference, mean - half_difference
