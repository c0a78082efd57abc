"""Pictures of a segmentation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import LAST
from seedscv._core.label_checks import as_channels, as_label_map
from seedscv._prepare import to_bytes
from seedscv._prepare.missing_values import hidden_channels, hidden_values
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
    if (hidden := hidden_channels(image, marked.shape, channel_axis)) is not None:
        channels = np.ma.array(channels, mask=hidden)
    picture = np.ma.getdata(to_picture(channels))
    # Whole pixels as single items: several times faster than picture[marked] = ink.
    picture.reshape(-1).view("V3")[np.flatnonzero(marked)] = ink.view("V3")
    return picture


def to_picture(channels: NDArray[Any]) -> NDArray[np.uint8]:
    """A new, contiguous (H, W, 3) picture of an (H, W, C) image. What is hidden is so here too."""
    count = channels.shape[2]
    if count > _MOST_CHANNELS_LED_BY_COLOUR:
        with np.errstate(invalid="ignore", over="ignore"):
            thirds = [part.mean(axis=-1) for part in np.array_split(channels, 3, axis=-1)]
        channels = (np.ma if np.ma.isMaskedArray(channels) else np).stack(thirds, axis=-1)
    shown = channels[..., : 1 if count < 3 else 3]
    shown, hidden = np.ma.getdata(shown), hidden_values(shown, 2)
    if shown.dtype != np.uint8:
        shown = to_bytes(shown, hidden)
    picture = np.empty((*shown.shape[:2], 3), np.uint8)
    if shown.shape[2] == 3 and shown.flags.c_contiguous:
        picture[...] = shown
    else:
        for channel in range(3):  # numpy copies long strided planes faster than short pixels.
            picture[..., channel] = shown[..., channel % shown.shape[2]]
    if hidden is None:
        return picture
    return np.ma.array(picture * ~hidden, mask=np.broadcast_to(hidden, picture.shape))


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
