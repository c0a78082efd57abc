"""Checking the arguments of ``createSuperpixelSEEDS`` and of the methods of its object.

The checks accept every value that OpenCV's Python bindings accept. Anything else raises an error
that ``except cv2.error`` catches. A frame is one image that is passed to ``iterate``.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.checks import in_native_layout
from seedscv._core.libraries.cv import load_cv2
from seedscv.compat._errors import opencv_error

INT32_MAX = 2**31 - 1
_INTEGER_TYPES = (int, np.integer)
_FLAG_TYPES = (int, np.integer, np.bool_)


class SeedsArguments(NamedTuple):
    """The checked arguments of ``createSuperpixelSEEDS``, in the order of its signature."""

    width: int
    height: int
    channels: int
    superpixels: int
    levels: int
    prior: int
    bins: int
    double_step: bool


def as_settings(*arguments: object) -> SeedsArguments:
    """Check the eight arguments of ``createSuperpixelSEEDS``, and return them as Python values."""
    try:
        hash(arguments)
    except TypeError:
        # A list or an array cannot be a cache key. The uncached check names it in its error.
        check = _check_settings.__wrapped__
    else:
        check = _check_settings
    return check(*arguments)


# The result is cached because programs create an object for every frame, and the checks would take
# a noticeable share of a small frame's time.
@lru_cache(maxsize=256, typed=True)
def _check_settings(*arguments: object) -> SeedsArguments:
    width, height, channels, superpixels, levels, prior, bins, double_step = arguments
    settings = SeedsArguments(
        as_c_int("image_width", width, minimum=1),
        as_c_int("image_height", height, minimum=1),
        as_c_int("image_channels", channels, minimum=1),
        as_c_int("num_superpixels", superpixels),
        as_c_int("num_levels", levels),
        as_c_int("prior", prior, default=2),
        as_c_int("histogram_bins", bins, default=5, minimum=1),
        as_flag("double_step", double_step),
    )
    if settings.width * settings.height > INT32_MAX:
        raise opencv_error(
            f"image_width × image_height is {width} × {height}, more pixels than int32 can number. "
            "Use seedscv.large.segment_tiled."
        )
    return settings


def as_c_int(name: str, value: object, *, default: int = 0, minimum: int = -INT32_MAX - 1) -> int:
    """Return `value` as an int that fits in 32 bits. As in OpenCV, None means the default."""
    if value is None:
        number = default
    elif isinstance(value, _INTEGER_TYPES) and not isinstance(value, bool):
        number = int(value)
    else:
        raise opencv_error(f"{name} must be an integer, got {value!r}. Pass an int.", TypeError)
    if not minimum <= number <= INT32_MAX:
        raise opencv_error(f"{name} must be from {minimum} to {INT32_MAX}, got {value!r}.")
    return number


def as_flag(name: str, value: object) -> bool:
    """Return `value` as a bool. Integers and None are accepted, as they are by OpenCV."""
    if value is not None and not isinstance(value, _FLAG_TYPES):
        raise opencv_error(f"{name} must be True or False, got {value!r}.", TypeError)
    return bool(value)


def as_frame(img: object, settings: SeedsArguments) -> NDArray[Any]:
    """Return `img` as real numbers in native byte order, shaped (height, width, channels)."""
    frame = np.asarray(img) if isinstance(img, np.ndarray) else _as_array(img)
    if frame.dtype.kind not in "buif":
        raise opencv_error(
            f"img must hold real numbers, got {type(img).__name__} of dtype {frame.dtype}. "
            "Pass a numpy array of integers or floats.",
            TypeError,
        )
    expected = (settings.height, settings.width, settings.channels)
    if expected not in (frame.shape, (*frame.shape, 1)):
        raise opencv_error(
            f"img has shape {frame.shape}, but this object was created for image_height="
            f"{settings.height}, image_width={settings.width}, image_channels={settings.channels}. "
            "Create one object for each size; the width comes first."
        )
    if frame.ndim == 2:
        frame = frame[..., None]
    return in_native_layout(frame)


def require_finite(frame: NDArray[Any]) -> None:
    """Raise an error for NaN and infinity, which belong in no histogram bin."""
    if frame.dtype.kind == "f" and not np.isfinite(frame).all():
        raise opencv_error(
            "img contains NaN or infinity. Replace them (np.nan_to_num), or leave them out with "
            "seedscv.segment(image, mask=...)."
        )


def _as_array(img: object) -> NDArray[Any]:
    """Convert a ``cv2.UMat``, a list of bands or any other array-like object to one array."""
    if img is None:
        raise opencv_error("img is None. If it came from cv2.imread, check the path.", TypeError)
    if isinstance(img, load_cv2().UMat):
        return np.asarray(img.get())
    try:
        if isinstance(img, list | tuple) and img and all(_is_band(band) for band in img):
            return np.dstack(img)
        return np.asarray(img)
    except ValueError as error:
        raise opencv_error(
            f"img must be one array, or a list of bands of one size: {error}"
        ) from error


def _is_band(item: object) -> bool:
    return isinstance(item, np.ndarray) and item.ndim in (2, 3)
