"""Pictures of a segmentation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import LAST
from seedscv._core.labelled import as_channels, as_label_map
from seedscv._prepare import to_bytes
from seedscv._prepare.gaps import hidden_channels
from seedscv._regions.boundaries import boundaries

# Up to here, channels are taken for colour and then alpha, depth or flow; beyond, for a spectrum.
_MOST_CHANNELS_LED_BY_COLOUR = 5


def overlay(
    image: ArrayLike,
    labels: ArrayLike,
    *,
    line_color: Sequence[int] = (255, 255, 0),
    thick: bool = False,
    channel_axis: int | None = LAST,
) -> NDArray[np.uint8]:
    """Draw the boundaries of superpixels on a copy of their image.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like
        Anything that `segment` takes. uint8 is drawn on as it is, and other types are scaled to
        it. One or two channels show the first in grey, three to five show the first three, and
        more show three averages of neighbouring bands. What a masked array hides is black, and has
        no say in the scale.
    labels : (H, W) array_like of int
        A label map.
    line_color : three ints from 0 to 255
        In the image's own channel order: the default is yellow on RGB and cyan on BGR.
    thick : bool
        Draw lines two pixels wide.
    channel_axis : int or None
        The axis of the channels in a 3-D image.

    Returns
    -------
    (H, W, 3) ndarray of uint8
        Channels last, in the order that the image has them.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> seedscv.overlay(np.full((1, 2), 9, np.uint8), [[0, 1]]).tolist()
    [[[255, 255, 0], [9, 9, 9]]]
    """
    ink = _as_color(line_color)
    marked = boundaries(as_label_map(labels), thick=thick)
    channels = as_channels(image, marked.shape, channel_axis)
    picture = to_picture(channels, hidden_channels(image, marked.shape, channel_axis))
    # Whole pixels as single items: several times faster than picture[marked] = ink.
    picture.reshape(-1).view("V3")[np.flatnonzero(marked)] = ink.view("V3")
    return picture


def to_picture(
    channels: NDArray[Any], hidden: NDArray[np.bool_] | None = None
) -> NDArray[np.uint8]:
    """A new, contiguous (H, W, 3) picture of an (H, W, C) image."""
    count = channels.shape[2]
    if count > _MOST_CHANNELS_LED_BY_COLOUR:
        channels, hidden = _thirds(channels, hidden)
    first = np.s_[..., : 1 if count < 3 else 3]
    shown, hidden = channels[first], None if hidden is None else hidden[first]
    if shown.dtype != np.uint8:
        shown = to_bytes(shown, hidden)
    if hidden is not None:
        shown = shown * ~hidden
    if shown.shape[2] == 3 and shown.flags.c_contiguous:
        return shown.copy()
    picture = np.empty((*shown.shape[:2], 3), np.uint8)
    for channel in range(3):  # numpy copies long strided planes faster than short pixels.
        picture[..., channel] = shown[..., channel % shown.shape[2]]
    return picture


def _thirds(
    bands: NDArray[Any], hidden: NDArray[np.bool_] | None
) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """Three averages of neighbouring bands, and where one has none to go by."""
    values = bands if hidden is None else np.ma.array(bands, mask=hidden)
    with np.errstate(invalid="ignore", over="ignore"):
        thirds = [part.mean(axis=-1) for part in np.array_split(values, 3, axis=-1)]
    if hidden is None:
        return np.stack(thirds, axis=-1), None
    stacked = np.ma.stack(thirds, axis=-1)
    return stacked.data, np.ma.getmaskarray(stacked)


def _as_color(line_color: Sequence[int]) -> NDArray[np.uint8]:
    values = np.asarray(line_color)
    # Floats up to 1 are matplotlib's colours, and would be drawn black.
    is_whole = values.dtype.kind in "iu" or (
        values.dtype.kind == "f" and (values == values.round()).all() and (values > 1).any()
    )
    if values.shape != (3,) or not is_whole or values.min() < 0 or values.max() > 255:
        raise ValueError(
            "line_color must be three integers from 0 to 255, such as (255, 0, 0), "
            f"got {line_color!r}"
        )
    return values.astype(np.uint8)
