"""Draws a map of classes over a picture, as translucent colours with opaque outlines."""

import colorsys

import numpy as np

from seedscv._core.arrays import Bytes, Ints
from seedscv._regions.boundaries import boundaries

_HUE_STEP = 0.618
"""The hue advances by this fraction of a turn. The golden ratio keeps any number of hues apart."""
_SATURATION = 0.9
"""From 0 to 1. Strong colours stay recognisable when they are blended with the picture."""
_BRIGHTNESSES = (255, 195, 135)
"""In grey levels. Groups of colours take these in turn, which tells similar hues apart."""
_COLOURS_PER_BRIGHTNESS = 8
"""The size of such a group. With more colours of one brightness, their hues would be too close."""


def distinct_colours(count: int) -> Bytes:
    """Return a (count, 3) array of RGB colours that are easy to tell apart."""
    colours = []
    for index in range(count):
        brightness = _BRIGHTNESSES[index // _COLOURS_PER_BRIGHTNESS % len(_BRIGHTNESSES)]
        colours.append(colorsys.hsv_to_rgb(index * _HUE_STEP % 1, _SATURATION, brightness))
    return np.array(colours, np.uint8)


def tint_classes(picture: Bytes, classes: Ints, palette: Bytes) -> Bytes:
    """Return a copy of an RGB picture, tinted with ``palette[classes]``. Class 0 is not tinted."""
    colours = palette[classes]
    blended = picture // 5 * 3 + colours // 5 * 2  # The tint is 40% opaque.
    is_outline = boundaries(classes, thick=True)[..., None]
    return np.where(classes[..., None] > 0, np.where(is_outline, colours, blended), picture)
