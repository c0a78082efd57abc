"""What an image says, at each pixel, for and against a boundary there.

On large images with large superpixels it is taken at a reduced size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Ints, area_of
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage

# The planes. The first channel of a scene counts as lightness, and the others as colour.
# The first four are worked out at half the size.
COARSE_COLOUR, COARSE, TEXTURE, COLOUR, FINE, MEDIUM, RIDGE, GIVEN, PLANES = range(9)

_LARGEST_REGION, _FEWEST_PIXELS = 256, 300_000
"""Evidence is taken at half the size while both the regions and the image are larger than this."""
_RIM_WINDOW = (11, 11)
_TWO, _FOUR = np.ones((2, 2), np.uint8), np.ones((4, 4), np.uint8)


@dataclass(frozen=True)
class BoundaryFeatures:
    """(h, w, PLANES) bytes, of an image that was halved so many times."""

    planes: Bytes
    halvings: int

    def at(self, places: Ints, width: int) -> Bytes:
        """The planes at some pixels, counted in reading order, as (pixels, PLANES)."""
        if shift := self.halvings:
            rows = places // width
            places = (rows >> shift) * self.planes.shape[1] + (places - rows * width >> shift)
        return self.planes.view(np.uint64).take(places).view(np.uint8).reshape(-1, PLANES)


def compute_boundary_features(image: PreparedImage, regions: int) -> BoundaryFeatures:
    """The evidence for merging so many regions. It is in whole numbers on every processor."""
    cv2, colours, given, mask = load_cv2(), image.colours, image.edges, image.mask
    area = area_of(image.shape, mask)
    halvings = 0
    while area > 4**halvings * max(_LARGEST_REGION * regions, _FEWEST_PIXELS):
        halvings += 1
    if mask is None:
        channels = cv2.split(_halved(colours, halvings))
    else:
        channels = _continued(cv2.split(colours), mask, halvings)

    light = channels[0]
    soft = cv2.GaussianBlur(light, (5, 5), 0)
    medium = _contrast(soft, _TWO)
    ridge = cv2.addWeighted(soft, 2, cv2.blur(soft, (5, 5)), -2, 128)
    strongest = np.zeros_like(light) if given is None else _strongest(given, halvings)
    fine = cv2.merge([_contrast(light, _TWO), medium, ridge, strongest])

    coarse = _contrast(cv2.blur(np.ascontiguousarray(soft[::2, ::2]), (3, 3)), _TWO)
    colour = coarse_colour = np.zeros_like(coarse)
    for channel, weight in zip(channels[1:], image.weights[1:], strict=True):
        half = cv2.pyrDown(channel)
        colour = cv2.addWeighted(colour, 1, _contrast(half, _TWO), weight, 0)
        wide = _contrast(cv2.blur(half, (3, 3)), _FOUR)
        coarse_colour = cv2.addWeighted(coarse_colour, 1, wide, weight, 0)
    texture = cv2.blur(cv2.pyrDown(medium), (5, 5))
    halves = cv2.merge([coarse_colour, coarse, texture, colour])
    # Four planes are one 32-bit number, which is several times quicker to interleave.
    words = np.empty((*light.shape, 2), np.uint32)
    words[..., 1] = fine.view(np.uint32)[..., 0]
    for row, column in np.ndindex(2, 2):
        quarter = words[row::2, column::2, 0]
        quarter[...] = halves.view(np.uint32)[: len(quarter), : quarter.shape[1], 0]
    return BoundaryFeatures(words.view(np.uint8), halvings)


def _contrast(plane: Bytes, window: Bytes) -> Any:
    """The range of values in an even window, centred on each pixel's lower right corner."""
    cv2, anchor = load_cv2(), len(window) // 2 - 1
    return cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, window, anchor=(anchor, anchor))


def _halved(image: Bytes, times: int) -> Any:
    for _ in range(times):
        image = load_cv2().pyrDown(image)
    return image


def _strongest(edges: Bytes, halvings: int) -> Any:
    """The strongest edge under each pixel of evidence, and on the far side of its borders."""
    step = 1 << halvings
    window = np.ones((step + 1, step + 1), np.uint8)
    return np.ascontiguousarray(load_cv2().dilate(edges, window, anchor=(0, 0))[::step, ::step])


def _continued(channels: list[Bytes], mask: Bools, halvings: int) -> list[Bytes]:
    """The channels halved, with the inside carried on past the mask, whose rim is no edge."""
    cv2, inside = load_cv2(), mask.view(np.uint8)
    cover = _halved(inside * np.uint8(255), halvings)
    nearby_cover, is_rim = cv2.blur(cover, _RIM_WINDOW), cv2.compare(cover, 255, cv2.CMP_LT)
    continued = []
    for channel in channels:
        small = _halved(channel * inside, halvings)
        nearby = cv2.divide(cv2.blur(small, _RIM_WINDOW), nearby_cover, scale=255)
        continued.append(cv2.copyTo(nearby, is_rim, small))
    return continued
