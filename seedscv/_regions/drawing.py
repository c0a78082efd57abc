"""Converts an image of any type to 8-bit RGB for display, and draws boundaries on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.label_checks import as_channels, as_label_map
from seedscv._prepare import to_display_bytes
from seedscv._prepare.missing_values import masked_values, masked_values_for_labels
from seedscv._regions.boundaries import boundaries

_MAX_CHANNELS_STARTING_WITH_RGB = 5
"""Up to this many channels are read as colour plus alpha, depth or flow. More are a spectrum."""


def overlay(
    image: ArrayLike,
    labels: ArrayLike,
    *,
    line_color: Sequence[int] = (255, 255, 0),
    thick: bool = False,
    channel_axis: int | None = UNSPECIFIED_AXIS,
) -> NDArray[np.uint8]:
    """Draw the boundaries of superpixels on a copy of their image.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like
        Any image that `segment` accepts. A uint8 image keeps its values, and other types are scaled
        to uint8. With one or two channels, the first is shown in grey. With three to five, the
        first three are shown. With more, three averages of adjacent bands are shown. The masked
        pixels of a masked array are black, and do not affect the scaling.
    labels : (H, W) array_like of int
        A label map.
    line_color : three ints from 0 to 255
        The colour of the lines, in the image's own channel order. The default is yellow on an RGB
        image, and cyan on a BGR image.
    thick : bool
        Draw lines two pixels wide.
    channel_axis : int or None
        The axis of the channels in a 3-D image.

    Returns
    -------
    (H, W, 3) ndarray of uint8
        The picture. Its channels are on the last axis, in the same order as in the image.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> seedscv.overlay(np.full((1, 2), 9, np.uint8), [[0, 1]]).tolist()
    [[[255, 255, 0], [9, 9, 9]]]
    """
    line_rgb = _as_color(line_color)
    is_boundary = boundaries(as_label_map(labels), thick=thick)
    channels = as_channels(image, is_boundary.shape, channel_axis)
    missing = masked_values_for_labels(image, is_boundary.shape, channel_axis)
    if missing is not None:
        channels = np.ma.array(channels, mask=missing)
    picture = np.ma.getdata(to_rgb_picture(channels))
    # Treating each pixel as one 3-byte item is several times faster than boolean indexing.
    picture.reshape(-1).view("V3")[np.flatnonzero(is_boundary)] = line_rgb.view("V3")
    return picture


def to_rgb_picture(channels: NDArray[Any]) -> NDArray[np.uint8]:
    """Convert an (H, W, C) image of any type to a new, contiguous (H, W, 3) array of uint8.

    The channels are chosen as `overlay` describes. If the image is a masked array, its masked
    pixels are black and masked in the result.
    """
    channel_count = channels.shape[2]
    if channel_count > _MAX_CHANNELS_STARTING_WITH_RGB:
        with np.errstate(invalid="ignore", over="ignore"):
            thirds = [part.mean(axis=-1) for part in np.array_split(channels, 3, axis=-1)]
        stack = np.ma.stack if np.ma.isMaskedArray(channels) else np.stack
        channels = stack(thirds, axis=-1)
    shown = channels[..., : 1 if channel_count < 3 else 3]
    missing = masked_values(shown, 2)
    shown = np.ma.getdata(shown)
    if shown.dtype != np.uint8:
        shown = to_display_bytes(shown, missing)

    picture = np.empty((*shown.shape[:2], 3), np.uint8)
    if shown.shape[2] == 3 and shown.flags.c_contiguous:
        picture[...] = shown
    else:
        for channel in range(3):  # numpy copies a strided image faster one channel at a time.
            picture[..., channel] = shown[..., channel % shown.shape[2]]
    if missing is None:
        return picture
    return np.ma.array(picture * ~missing, mask=np.broadcast_to(missing, picture.shape))


def _as_color(line_color: Sequence[int]) -> NDArray[np.uint8]:
    values = np.asarray(line_color)
    # Floats from 0 to 1 are matplotlib's convention. They are refused, as they would draw black.
    is_integral = values.dtype.kind in "iu" or (
        values.dtype.kind == "f" and (values == values.round()).all() and (values > 1).any()
    )
    if values.shape != (3,) or not is_integral or values.min() < 0 or values.max() > 255:
        raise ValueError(
            "line_color must be three integers from 0 to 255, such as (255, 0, 0), "
            f"got {line_color!r}"
        )
    return values.astype(np.uint8)
