"""Finding the axis of an array that holds the channels.

The axis is taken from the `channel_axis` argument, or else from the names of an xarray's
dimensions, or else it is the last. In that last case, a shape that suggests another layout gets an
error or a warning, because a wrong axis would give useless labels without any sign of it.
"""

from collections.abc import Iterable
from typing import Any

from seedscv._core.warning import warn

MAX_CHANNELS = 4096
"""The most channels in an image. More almost always mean that the wrong axis was taken."""

_MAX_COLOUR_CHANNELS = 4
"""A first axis of up to this length, as in RGBA, looks like channels unless the image is tiny."""
_MAX_BANDS_FIRST = 16
"""A first axis of up to this length looks like channels if both others are four times as long."""
_MAX_UNDOUBTED_CHANNELS = 5
"""A last axis of up to this length never gets the warning that it may be a spatial axis."""
_SIMILAR_LENGTH_RATIO = 1.5
"""Two axes count as similar in length if their ratio is under this."""

_NAMES_BY_LETTER = {
    "Y": "y row line height h lat latitude rlat northing",
    "X": "x col column width w lon long longitude rlon easting",
    "Z": "z depth d slice plane pln",
    "T": "t time frame",
    "C": "c ch channel band color colour rgb rgba wavelength",
}
_LETTER_BY_NAME = {
    name: letter for letter, names in _NAMES_BY_LETTER.items() for name in names.split()
}


class _UnspecifiedAxis(int):
    def __reduce__(self) -> str:
        return "UNSPECIFIED_AXIS"  # Unpickling must give the same object, which `is` compares.


UNSPECIFIED_AXIS: int = _UnspecifiedAxis(-1)
"""The default of `channel_axis`. It equals -1, but ``is`` tells it from a -1 that was passed."""


def _normalise_name(name: Any) -> str:
    return str(name).lower().removesuffix("s")


def axis_letters(names: Iterable[Any]) -> str:
    """Translate each axis name to one of the letters TZYXC, or to ? if it is unknown."""
    return "".join(_LETTER_BY_NAME.get(_normalise_name(name), "?") for name in names)


def _dimension_names(array: Any) -> tuple[Any, ...]:
    dims = getattr(array, "dims", None)
    return dims if isinstance(dims, tuple) else ()


def named_channel_axis(array: Any) -> int | None:
    """Return an xarray's axis that is named for channels, or else its only non-spatial axis."""
    letters = axis_letters(_dimension_names(array))
    non_spatial = [axis for axis, letter in enumerate(letters) if letter not in "ZYX"]
    candidates = [axis for axis in non_spatial if letters[axis] == "C"] or non_spatial
    return candidates[0] if len(letters) > 2 and len(candidates) == 1 else None


def match_axis_order(plane: Any, image: Any) -> Any:
    """Transpose a 2-D xarray, such as a mask, if it names the image's axes in the other order."""
    names = [_normalise_name(name) for name in _dimension_names(plane)]
    image_names = [_normalise_name(name) for name in _dimension_names(image)]
    if len(names) == 2 and [name for name in image_names if name in names] == names[::-1]:
        return plane.T
    return plane


def find_channel_axis(array: Any, channel_axis: int | None, name: str = "image") -> int | None:
    """Return the axis of an image's channels, counted from 0, or None if the image is grey.

    Only the shape and the names of the dimensions are looked at, so a lazy array is not loaded.
    """
    shape = tuple(array.shape)
    if len(shape) not in (2, 3):
        remedy = ""
        if len(shape) == 4:
            first = ", channel_axis=0" if shape[1] < shape[3] else ""
            remedy = (
                f" For a batch, use segment_many(images{first}); for a volume with channels, "
                "segment_volume() with its channel_axis."
            )
        raise ValueError(f"{name} must have shape (H, W) or (H, W, C); got {shape}.{remedy}")
    if 0 in shape:
        raise ValueError(
            f"{name} is empty, with shape {shape}; an axis may not be empty. Check the crop that "
            "made it."
        )
    if len(shape) == 2:
        return None
    if channel_axis is None:
        raise ValueError(
            f"channel_axis=None means a grey image, but {name} has shape {shape}. Give the axis of "
            "its channels, or use segment_volume() if it is a volume."
        )
    if channel_axis is UNSPECIFIED_AXIS and hasattr(array, "dims"):
        channel_axis = _channel_axis_of_xarray(array, name)
    if channel_axis == -1 and _looks_channel_first(shape):
        raise ValueError(
            f"{name} has shape {shape}, which looks channel-first: pass channel_axis=0, or "
            f"channel_axis=2 if it really is a strip with {shape[2]} bands. For a volume, use "
            "segment_volume()."
        )
    if shape[channel_axis] > MAX_CHANNELS:
        raise ValueError(
            f"{name} has shape {shape}, with more than {MAX_CHANNELS} channels along "
            f"channel_axis={channel_axis}. Pass channel_axis=0 if the channels come first, or "
            "average neighbouring bands."
        )
    if channel_axis is UNSPECIFIED_AXIS and _last_axis_may_be_spatial(shape):
        warn(
            f"{name} has shape {shape}, and is read as {shape[0]}×{shape[1]} pixels with "
            f"{shape[2]} channels. Pass channel_axis=0 if the channels come first, or "
            "channel_axis=2 if this is right. For a volume, use segment_volume()."
        )
    return channel_axis % 3


def _channel_axis_of_xarray(array: Any, name: str) -> int:
    if (axis := named_channel_axis(array)) is not None:
        return axis
    if (depth := axis_letters(_dimension_names(array)).find("Z")) < 0:
        return UNSPECIFIED_AXIS
    warn(
        f"{name} has the dimensions {array.dims} of a volume: use segment_volume(). Its slices are "
        f"now taken for channels; pass channel_axis={depth} if this is right."
    )
    return depth


def _looks_channel_first(shape: tuple[int, ...]) -> bool:
    """Whether the first axis is so much shorter than the others that it must hold the channels."""
    first = shape[0]
    shortest_other = min(shape[1:])
    if first <= _MAX_COLOUR_CHANNELS:
        return shortest_other > 2 * _MAX_COLOUR_CHANNELS
    return first <= _MAX_BANDS_FIRST and shortest_other >= 4 * first


def _last_axis_may_be_spatial(shape: tuple[int, ...]) -> bool:
    """Whether the last axis could as well be a side of the image as a list of bands."""
    short_side, long_side = sorted(shape[:2])
    channels = shape[2]
    is_square = short_side == long_side != channels
    is_patch_of_spectra = (
        long_side < _SIMILAR_LENGTH_RATIO * short_side and channels >= 2 * long_side
    )
    if channels <= _MAX_UNDOUBTED_CHANNELS or is_square or is_patch_of_spectra:
        return False
    return channels >= short_side or long_side < _SIMILAR_LENGTH_RATIO * channels


def channel_axis_within_batch(images: Any, channel_axis: Any) -> Any:
    """Convert a `channel_axis` that counts a 4-D batch's first axis to one within each image.

    Users pass 1 for an (N, C, H, W) array and 3 for an (N, H, W, C) array. All other values already
    count within an image, and so does 1 for an (N, H, C, W) array.
    """
    shape = getattr(images, "shape", None)
    if not isinstance(shape, tuple) or len(shape) != 4:
        return channel_axis
    if channel_axis == 3:
        return 2
    # "Band interleaved by line" is the (H, C, W) layout of many hyperspectral files.
    is_interleaved_by_line = shape[2] < min(shape[1], shape[3]) / _SIMILAR_LENGTH_RATIO
    return 0 if channel_axis == 1 and not is_interleaved_by_line else channel_axis
