"""The image filters that the `Labeller` and the `Classifier` describe texture with.

They are Gaussian smoothing, rank filters, the gradient, the eigenvalues of the Hessian and the
orientation of the structure tensor. Every filter takes a float32 stack of shape (D, H, W), in
which an image is a single slice. Smoothing acts along all three axes, and the other filters act
within the slices. `spacing` is the size of a pixel along each axis, in the unit of `sigma`.
"""

import math
from collections.abc import Callable

import numpy as np

from seedscv._core.arrays import Bytes, Floats
from seedscv._core.libraries.cv import load_cv2

_MIN_SIGMA = 0.3
"""A Gaussian that is narrower than this many pixels changes almost nothing, and is skipped."""
_MAX_EXACT_SIGMA = 3.5
"""A Gaussian that is wider than this many pixels is approximated by two box filters, whose time
does not grow with their width."""


def filter_radius(sigma: float) -> int:
    """Return how many pixels `smooth` reads on each side, for a sigma in pixels."""
    if sigma < _MIN_SIGMA:
        return 0
    if sigma <= _MAX_EXACT_SIGMA:
        return math.ceil(2.5 * sigma)
    # Two box filters of radius r have a variance of 2 r (r + 1) / 3 together.
    return 2 * round(math.sqrt(1.5 * sigma**2 + 0.25) - 0.5)


def smooth(stack: Floats, sigma: float, spacing: Floats) -> Floats:
    """Blur with a Gaussian. The stack is mirrored at its borders."""
    depth_sigma, row_sigma, column_sigma = (sigma / spacing).tolist()
    smoothed = _by_slice(lambda plane: _smooth_plane(plane, row_sigma, column_sigma), stack)
    if len(stack) == 1:
        return smoothed
    return _smooth_plane(smoothed.reshape(len(stack), -1), depth_sigma, 0).reshape(stack.shape)


def _smooth_plane(plane: Floats, row_sigma: float, column_sigma: float) -> Floats:
    cv2 = load_cv2()
    sigmas = column_sigma, row_sigma  # OpenCV lists the horizontal axis first.
    # Each axis is blurred either by two boxes or by a Gaussian kernel. A width of 1 does nothing.
    box = [filter_radius(sigma) + 1 if sigma > _MAX_EXACT_SIGMA else 1 for sigma in sigmas]
    kernel = [2 * filter_radius(sigma) + 1 if sigma <= _MAX_EXACT_SIGMA else 1 for sigma in sigmas]
    if max(box) > 1:
        plane = cv2.blur(cv2.blur(plane, box), box)
    if max(kernel) > 1:
        plane = cv2.GaussianBlur(plane, kernel, sigmaX=column_sigma, sigmaY=row_sigma)
    return plane


def median(stack: Floats) -> Floats:
    """Return the median of 3×3 pixels within the slices, which removes noise but keeps edges."""
    return _by_slice(lambda plane: load_cv2().medianBlur(plane, 3), stack)


def minimum(stack: Floats, radius: float, spacing: Floats) -> Floats:
    """Return the lowest value in a disc within the slices: a grey-level erosion."""
    disc = _disc(radius, spacing)
    return _by_slice(lambda plane: load_cv2().erode(plane, disc), stack)


def maximum(stack: Floats, radius: float, spacing: Floats) -> Floats:
    """Return the highest value in a disc within the slices: a grey-level dilation."""
    disc = _disc(radius, spacing)
    return _by_slice(lambda plane: load_cv2().dilate(plane, disc), stack)


def _disc(radius: float, spacing: Floats) -> Bytes:
    cv2 = load_cv2()
    width_and_height = [2 * round(radius / spacing[axis]) + 1 for axis in (2, 1)]
    return np.asarray(cv2.getStructuringElement(cv2.MORPH_ELLIPSE, width_and_height))


def _by_slice(function: Callable[[Floats], Floats], stack: Floats) -> Floats:
    if len(stack) == 1:  # This spares an image a copy.
        return function(stack[0])[None]
    return np.stack([function(plane) for plane in stack])


def _derivative(stack: Floats, y_order: int, x_order: int, spacing: Floats) -> Floats:
    """Return a partial derivative within the slices, by central differences."""
    # OpenCV's first differences span two pixels, so each is halved.
    first_differences = [y_order, x_order].count(1)
    scale = 0.5**first_differences / (spacing[1] ** y_order * spacing[2] ** x_order)
    sobel = load_cv2().Sobel
    return _by_slice(lambda plane: sobel(plane, -1, x_order, y_order, ksize=1, scale=scale), stack)


def _length(first: Floats, second: Floats) -> Floats:
    # cv2.magnitude rounds differently from call to call, depending on the arrays' addresses.
    squares = first * first
    squares += second * second
    return np.asarray(np.sqrt(squares, out=squares))


def gradient_magnitude(stack: Floats, spacing: Floats) -> Floats:
    """Return the length of the gradient, which responds to edges."""
    return _length(_derivative(stack, 0, 1, spacing), _derivative(stack, 1, 0, spacing))


def hessian_eigenvalues(stack: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """Return the larger and the smaller principal curvature, which respond to lines and blobs."""
    xx = _derivative(stack, 0, 2, spacing)
    yy = _derivative(stack, 2, 0, spacing)
    # The closed form for the eigenvalues of the symmetric matrix [[xx, xy], [xy, yy]].
    mean = (xx + yy) / 2
    half_difference = _length((xx - yy) / 2, _derivative(stack, 1, 1, spacing))
    return mean + half_difference, mean - half_difference


def orientation(
    stack: Floats, sigma: float, spacing: Floats, noise_floor: float
) -> tuple[Floats, Floats]:
    """Return the direction of the texture within `sigma`, from the structure tensor.

    The two values are the cosine and the sine of twice the angle, times the coherence. Both are
    near 0 where no direction prevails, and where the gradients are weaker than `noise_floor`.
    """
    x = _derivative(stack, 0, 1, spacing)
    y = _derivative(stack, 1, 0, spacing)
    xx = smooth(x * x, sigma, spacing)
    yy = smooth(y * y, sigma, spacing)
    xy = smooth(x * y, sigma, spacing)
    energy = xx + yy + np.float32(noise_floor**2)
    return (xx - yy) / energy, 2 * xy / energy


def slice_axis(shape: tuple[int, ...], spacing: Floats) -> int:
    """Return the axis to cut a volume's slices across: one of length 1, or else the coarsest."""
    return int(np.where(np.array(shape) > 1, spacing, np.inf).argmax())
