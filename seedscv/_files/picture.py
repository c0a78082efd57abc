"""What every reader returns, and the steps that they share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.checks import MAX_PIXELS

ORIENTATION_TAG = 274


class Picture(NamedTuple):
    """An image as a viewer shows it.

    `pixels` is (H, W) or (H, W, C), RGB if it is in colour, and has no alpha channel. `mask` is
    False where the file is transparent or has no data, and None if that is nowhere.
    """

    pixels: NDArray[Any]
    mask: NDArray[np.bool_] | None = None


class UnreadableError(ValueError):
    """Why a file cannot be used, worded to follow its name."""


def check_size(height: int, width: int) -> None:
    """Refuse from the header, before anything is decoded."""
    if height * width > MAX_PIXELS:
        raise UnreadableError(
            f"too large: {width}×{height} is over the limit of {MAX_PIXELS:,} pixels; "
            "save it as a tiled TIFF and use --region-size, which works in tiles"
        )
    if height * width == 0:
        raise UnreadableError(f"the image is empty ({width}×{height} pixels)")


def split_alpha(samples: NDArray[Any]) -> Picture:
    """Turn the last channel into a mask of the pixels that show at all."""
    return Picture(samples[..., :-1], samples[..., -1] != 0)


def upright(picture: Picture, orientation: object) -> Picture:
    """Apply an EXIF or TIFF orientation; like viewers, ignore values other than 2 to 8."""

    def turn(array: NDArray[Any]) -> NDArray[Any]:
        if orientation in (5, 6, 7, 8):
            array = array.swapaxes(0, 1)
        if orientation in (2, 3, 6, 7):
            array = array[:, ::-1]
        if orientation in (3, 4, 7, 8):
            array = array[::-1]
        return array

    return Picture(turn(picture.pixels), None if picture.mask is None else turn(picture.mask))


def channels_last(array: NDArray[Any], channel_axis: int) -> NDArray[Any]:
    """View a stored array as (H, W) or (H, W, C), and check its size."""
    if array.ndim not in (2, 3):
        raise UnreadableError(
            f"holds an array of shape {array.shape}; an image has 2 or 3 dimensions"
        )
    if array.ndim == 3:
        array = np.moveaxis(array, channel_axis, -1)
    check_size(*array.shape[:2])
    return array
