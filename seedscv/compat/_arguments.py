"""Checks of the arguments, which accept all that OpenCV's bindings accept."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.checks import in_native_layout
from seedscv._core.libraries.cv import load_cv2
from seedscv.compat._errors import refusal

INT32_MAX = 2**31 - 1
_INTEGERS = (int, np.integer)
_FLAGS = (int, np.integer, np.bool_)


class SeedsArguments(NamedTuple):
    """The arguments of ``createSuperpixelSEEDS``, checked, in its order."""

    width: int
    height: int
    channels: int
    superpixels: int
    levels: int
    prior: int
    bins: int
    double_step: bool


def as_settings(*arguments: object) -> SeedsArguments:
    """The eight arguments of ``createSuperpixelSEEDS``, checked."""
    try:
        hash(arguments)
    except TypeError:
        check = _check_settings.__wrapped__  # It will refuse the list or array by name.
    else:
        check = _check_settings
    return check(*arguments)


# Programs create an object for every frame, and on small frames the checks would show in the time.
@lru_cache(maxsize=256, typed=True)
def _check_settings(*arguments: object) -> SeedsArguments:
    width, height, channels, superpixels, levels, prior, bins, double_step = arguments
    settings = SeedsArguments(
        integer("image_width", width, least=1),
        integer("image_height", height, least=1),
        integer("image_channels", channels, least=1),
        integer("num_superpixels", superpixels),
        integer("num_levels", levels),
        integer("prior", prior, default=2),
        integer("histogram_bins", bins, default=5, least=1),
        flag("double_step", double_step),
    )
    if settings.width * settings.height > INT32_MAX:
        raise refusal(
            f"image_width × image_height is {width} × {height}, more pixels than int32 can number. "
            "Use seedscv.large.segment_tiled."
        )
    return settings


def integer(name: str, value: object, *, default: int = 0, least: int = -INT32_MAX - 1) -> int:
    """`value` as a C int. None means the default, as it does to OpenCV."""
    if value is None:
        number = default
    elif isinstance(value, _INTEGERS) and not isinstance(value, bool):
        number = int(value)
    else:
        raise refusal(f"{name} must be an integer, got {value!r}. Pass an int.", TypeError)
    if not least <= number <= INT32_MAX:
        raise refusal(f"{name} must be from {least} to {INT32_MAX}, got {value!r}.")
    return number


def flag(name: str, value: object) -> bool:
    """`value` as a bool. Integers and None count, as they do for OpenCV."""
    if value is not None and not isinstance(value, _FLAGS):
        raise refusal(f"{name} must be True or False, got {value!r}.", TypeError)
    return bool(value)


def as_frame(img: object, settings: SeedsArguments) -> NDArray[Any]:
    """`img` as an array of real numbers in native byte order, shaped (height, width, channels)."""
    frame = np.asarray(img) if isinstance(img, np.ndarray) else _convert(img)
    if frame.dtype.kind not in "buif":
        raise refusal(
            f"img must hold real numbers, got {type(img).__name__} of dtype {frame.dtype}. "
            "Pass a numpy array of integers or floats.",
            TypeError,
        )
    expected = (settings.height, settings.width, settings.channels)
    if expected not in (frame.shape, (*frame.shape, 1)):
        raise refusal(
            f"img has shape {frame.shape}, but this object was created for image_height="
            f"{settings.height}, image_width={settings.width}, image_channels={settings.channels}. "
            "Create one object for each size; the width comes first."
        )
    if frame.ndim == 2:
        frame = frame[..., None]
    return in_native_layout(frame)


def require_finite(frame: NDArray[Any]) -> None:
    """Refuse NaN and infinity, which belong in no bin."""
    if frame.dtype.kind == "f" and not np.isfinite(frame).all():
        raise refusal(
            "img contains NaN or infinity. Replace them (np.nan_to_num), or leave them out with "
            "seedscv.segment(image, mask=...)."
        )


def _convert(img: object) -> NDArray[Any]:
    if img is None:
        raise refusal("img is None. If it came from cv2.imread, check the path.", TypeError)
    if isinstance(img, load_cv2().UMat):
        return np.asarray(img.get())
    try:
        if isinstance(img, list | tuple) and img and all(_is_band(band) for band in img):
            return np.dstack(img)
        return np.asarray(img)
    except ValueError as error:
        raise refusal(f"img must be one array, or a list of bands of one size: {error}") from error


def _is_band(item: object) -> bool:
    return isinstance(item, np.ndarray) and item.ndim in (2, 3)
