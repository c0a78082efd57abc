"""A picture of classes, each in its colour."""

import colorsys

import numpy as np

from seedscv._core.arrays import Bytes, Ints
from seedscv._regions.boundaries import boundaries

_GOLDEN = 0.618
"""Of a turn of hue, which keeps any number of colours apart."""


def distinct_colours(count: int) -> Bytes:
    """So many RGB colours."""
    colours = [
        colorsys.hsv_to_rgb(n * _GOLDEN % 1, 0.9, 255 - 60 * (n // 8 % 3)) for n in range(count)
    ]
    return np.array(colours, np.uint8)


def tinted(picture: Bytes, classes: Ints, palette: Bytes) -> Bytes:
    """An RGB picture under the colours of its classes, which are rows of `palette`; 0 is none."""
    colours = palette[classes]
    mixed = np.where(
        boundaries(classes, thick=True)[..., None], colours, picture // 5 * 3 + colours // 5 * 2
    )
    return np.where(classes[..., None] > 0, mixed, picture)
