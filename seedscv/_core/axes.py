"""What the names of axes mean, and which axis of an array holds the channels."""

from collections.abc import Iterable
from typing import Any

from seedscv._core.warning import warn

MAX_CHANNELS = 4096

_FEW_CHANNELS, _MOST_PLAIN_CHANNELS, _SEVERAL_CHANNELS = 4, 5, 16
_NEARLY_EQUAL = 1.5
_NAMES = {
    "Y": "y row line height h lat latitude rlat northing",
    "X": "x col column width w lon long longitude rlon easting",
    "Z": "z depth d slice plane pln",
    "T": "t time frame",
    "C": "c ch channel band color colour rgb rgba wavelength",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


class _Last(int):
    def __reduce__(self) -> str:
        return "LAST"


LAST: int = _Last(-1)
"""The default of `channel_axis`. It equals -1, and tells that no axis was given."""


def _plain(name: Any) -> str:
    return str(name).lower().removesuffix("s")


def axis_letters(names: Iterable[Any]) -> str:
    """One of TZYXC for each name of an axis, or ? if it is unknown."""
    return "".join(_LETTERS.get(_plain(name), "?") for name in names)


def _dims(array: Any) -> tuple[Any, ...]:
    dims = getattr(array, "dims", None)
    return dims if isinstance(dims, tuple) else ()


def named_channel_axis(array: Any) -> int | None:
    """The axis that an xarray's dimensions name for channels, or leave for them beside space."""
    letters = axis_letters(_dims(array))
    others = [axis for axis, letter in enumerate(letters) if letter not in "ZYX"]
    named = [axis for axis in others if letters[axis] == "C"] or others
    return named[0] if len(letters) > 2 and len(named) == 1 else None


def in_order_of(plane: Any, image: Any) -> Any:
    """A mask or the like, turned if it names the image's two dimensions in the other order."""
    names, in_image = ([_plain(name) for name in _dims(each)] for each in (plane, image))
    if len(names) == 2 and [name for name in in_image if name in names] == names[::-1]:
        return plane.T
    return plane


def find_channel_axis(array: Any, channel_axis: int | None, name: str = "image") -> int | None:
    """The axis of an image's channels, counted from 0, or None if it is grey.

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
    if channel_axis is LAST and hasattr(array, "dims"):
        channel_axis = _axis_by_names(array, name)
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
    if channel_axis is LAST and _looks_like_a_strip(shape):
        warn(
            f"{name} has shape {shape}, and is read as {shape[0]}×{shape[1]} pixels with "
            f"{shape[2]} channels. Pass channel_axis=0 if the channels come first, or "
            "channel_axis=2 if this is right. For a volume, use segment_volume()."
        )
    return channel_axis % 3


def _axis_by_names(array: Any, name: str) -> int:
    if (axis := named_channel_axis(array)) is not None:
        return axis
    if (depth := axis_letters(_dims(array)).find("Z")) < 0:
        return LAST
    warn(
        f"{name} has the dimensions {array.dims} of a volume: use segment_volume(). Its slices are "
        f"now taken for channels; pass channel_axis={depth} if this is right."
    )
    return depth


def _looks_channel_first(shape: tuple[int, ...]) -> bool:
    first, others = shape[0], min(shape[1:])
    if first <= _FEW_CHANNELS:
        return others > 2 * _FEW_CHANNELS
    return first <= _SEVERAL_CHANNELS and others >= 4 * first


def _looks_like_a_strip(shape: tuple[int, ...]) -> bool:
    """Whether the last axis is as likely to be a side. A patch of long spectra is not doubted."""
    (short, long), channels = sorted(shape[:2]), shape[2]
    is_patch = short == long != channels or (long < _NEARLY_EQUAL * short and channels >= 2 * long)
    if channels <= _MOST_PLAIN_CHANNELS or is_patch:
        return False
    return channels >= short or long < _NEARLY_EQUAL * channels


def axis_in_each(images: Any, channel_axis: Any) -> Any:
    """The channel axis of each image of a batch, where it was counted with the batch's own axis.

    1 on an (N, C, H, W) array means its C, and 3 on an (N, H, W, C) array. Other values count
    within an image, as does 1 on (N, H, C, W).
    """
    shape = getattr(images, "shape", None)
    if not isinstance(shape, tuple) or len(shape) != 4:
        return channel_axis
    if channel_axis == 3:
        return 2
    are_interleaved = shape[2] < min(shape[1], shape[3]) / _NEARLY_EQUAL
    return 0 if channel_axis == 1 and not are_interleaved else channel_axis
