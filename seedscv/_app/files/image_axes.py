"""Decide which axes of a stored array are the rows, the columns and the channels of one image.

If the file names its axes, those names are used. Otherwise `--channel-axis` says where the channels
are, and without that flag they are guessed from the shape. An array that is or may be a stack of
images, such as slices or time points, raises an error that suggests the flags for reading it.

Axes are written as letters: X, Y, Z, T for time, C for channels, and ? for an unnamed axis.
"""

import math
from contextlib import suppress

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.kinds import TIFF_SIGNATURES, read_head
from seedscv._core.axes import MAX_CHANNELS, UNSPECIFIED_AXIS
from seedscv._core.lazy_arrays import find_channels
from seedscv._core.warning import warn

_MAX_COLOUR_CHANNELS = 4
"""An axis of up to this length is more likely to hold channels, such as RGBA, than to be a side."""
_MIN_SLICE_SIDE = 32
"""An unnamed array that ends in a square of at least this many pixels a side is taken for a stack
of slices. A lower value would refuse more small patches that have many bands."""


def find_image_axes(stored: StoredArray, channel_axis: int | None) -> tuple[int, ...]:
    """Return the stored axes of the rows, the columns and any channels. The rest have length 1."""
    kept = _significant_axes(stored)
    shape = tuple(stored.shape[axis] for axis in kept)
    letters = [stored.axes[axis] for axis in kept]
    if len(kept) == 2:
        return _rows_then_columns(kept, stored)
    if sorted(letters) in (["C", "X", "Y"], ["?", "?", "C"]):
        channel_axis = letters.index("C")
    elif len(kept) != 3 or "C" in letters or (channel_axis is None and set(letters) != {"?"}):
        raise _not_one_image_error(stored, shape, letters)
    elif channel_axis is None:
        channel_axis = _default_channel_axis(stored, shape)
    if not -3 <= channel_axis < 3:
        raise UnreadableError(f"has 3 axes, so --channel-axis {channel_axis} is none of them")
    channels = kept.pop(channel_axis)
    return (*_rows_then_columns(kept, stored), channels)


def _significant_axes(stored: StoredArray) -> list[int]:
    """Leave out the surplus axes of length 1, which formats such as OME always store."""
    axes = list(range(len(stored.shape)))
    if len(axes) <= 3 and not {"Z", "T"} & set(stored.axes):
        return axes
    plane = [axis for axis in axes if stored.axes[axis] in "YX"] or axes[-2:]
    return [axis for axis in axes if stored.shape[axis] != 1 or axis in plane]


def _rows_then_columns(plane: list[int], stored: StoredArray) -> tuple[int, ...]:
    """Put Y before X. NIfTI always stores X first, and Zarr and netCDF may."""
    is_x_first = [stored.axes[axis] for axis in plane] == ["X", "Y"]
    return tuple(plane[::-1] if is_x_first else plane)


def _default_channel_axis(stored: StoredArray, shape: tuple[int, ...]) -> int:
    """Choose among three unnamed axes, or refuse a shape whose last axis may not be channels."""
    if (axis := stored.default_channel_axis) is not None:
        if shape[axis] > _MAX_COLOUR_CHANNELS:
            warn(
                f"its shape {shape} is read as one image of {shape[axis]} bands; pass --volume if "
                f"it is a volume, or --channel-axis {axis} if this is right"
            )
        return axis
    if shape[2] > MAX_CHANNELS or 0 in shape:  # The caller refuses these with its own messages.
        return -1
    ends_in_a_square = shape[1] == shape[2] >= _MIN_SLICE_SIDE
    starts_with_colours = shape[0] <= _MAX_COLOUR_CHANNELS < min(shape[1:])
    if not (ends_in_a_square or starts_with_colours):
        # The library's own check refuses further shapes, and warns of the less clear ones.
        with suppress(ValueError):
            find_channels(shape, UNSPECIFIED_AXIS)
            return -1
    raise UnreadableError(
        f"its shape {shape} looks channel-first, or like a stack; pass --channel-axis 0 if its "
        "planes are bands, --volume if they are slices, or --channel-axis -1 if the bands are last"
    )


def _not_one_image_error(
    stored: StoredArray, shape: tuple[int, ...], letters: list[str]
) -> UnreadableError:
    if "Y" not in letters:
        remedy = ". Pass --volume if it is a volume with channels" if len(shape) == 4 else ""
        return UnreadableError(
            f"holds an array of shape {stored.shape}; an image has 2 or 3 dimensions{remedy}"
        )
    stack_axes = [axis for axis, letter in enumerate(letters) if letter not in "YXC"]
    description = f"holds a stack of shape {shape}"
    if stored.path.is_file() and read_head(stored.path).startswith(TIFF_SIGNATURES):
        pages = math.prod(shape[axis] for axis in stack_axes)
        description = f"is a multi-page TIFF ({pages} pages) that {description}"
    remedies = ["pass --volume if they are the slices of a volume"]
    if "C" not in letters and len(stack_axes) == 1:
        remedies.append(f"--channel-axis {stack_axes[0]} if they are the bands of one image")
    if {"T", "?"} & set(letters):
        remedies.append("--select time=0 for one time point")
    return UnreadableError(f"{description}; {', '.join(remedies)}, or save each as its own file")
