"""Computes contrast, lines and texture at each pixel, for the neural network that rates merges.

That network, the *merge model*, predicts whether two adjacent superpixels belong together. Each
feature is stored as one *plane*, an image of bytes. A large image is first reduced by a Gaussian
pyramid, and `halvings` counts how often its sides were halved.

Contrast is the morphological gradient (the maximum minus the minimum in a small window) at several
scales of blur. Thin lines are found by the difference of two blurs. Every feature is a byte, and is
computed by OpenCV's filters on bytes, so that it is the same on every processor.

The image's first channel counts as lightness, and all its other channels count as colour.

With ``preset="learned"``, a convolutional network first predicts a *boundary map*: the strength of
a boundary between each two neighbouring pixels. The merge model then has other weights, and five
planes describe that map, whatever their names below say. Planes 0, 1 and 2 are the local maximum,
the local mean and the value of the strength. Plane 5 is the higher strength of a pixel's right and
lower sides, and plane 6 finds the thin lines of the map.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Ints, area_of
from seedscv._core.boundary_map import BoundaryMap
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage

# The index of each feature plane. The first four are computed at half the resolution.
COARSE_COLOUR_CONTRAST = 0
COARSE_CONTRAST = 1
TEXTURE = 2  # The local mean of MEDIUM_CONTRAST.
COLOUR_CONTRAST = 3
FINE_CONTRAST = 4
MEDIUM_CONTRAST = 5
RIDGE = 6  # Above FLAT_RIDGE on a bright line, and below it on a dark line.
GIVEN_EDGES = 7  # The user's edge map, or 0. It is not an input of the network.
PLANE_COUNT = 8

FLAT_RIDGE = 128
"""The value of the RIDGE plane where there is no line."""

_MAX_REGION_PIXELS = 256
"""The image is halved while its regions have more pixels than this. That saves time, and brings
large regions to the scale at which the merge model was trained."""
_MIN_PIXELS_TO_HALVE = 300_000
"""An image with no more pixels than this is not halved, whatever the size of its regions."""
_MASK_FILL_WINDOW = (11, 11)
"""The pixels over which values inside a mask are averaged, to continue them beyond its rim."""
_MAP_MEAN_WINDOW = (11, 11)
"""The pixels over which a boundary map is averaged, to tell how busy the surroundings are."""
_WINDOW_2X2 = np.ones((2, 2), np.uint8)
_WINDOW_4X4 = np.ones((4, 4), np.uint8)
_WINDOW_5X5 = np.ones((5, 5), np.uint8)


@dataclass(frozen=True)
class BoundaryFeatures:
    """The feature planes, (h, w, PLANE_COUNT), of an image that was halved `halvings` times."""

    planes: Bytes
    halvings: int

    def at(self, flat_indices: Ints, width: int) -> Bytes:
        """Return the features, (pixels, PLANE_COUNT), at flat indices of the full-size image."""
        if self.halvings:
            rows = flat_indices // width
            columns = flat_indices - rows * width
            planes_width = self.planes.shape[1]
            flat_indices = (rows >> self.halvings) * planes_width + (columns >> self.halvings)
        # A pixel's eight bytes are fetched as one 64-bit word, which is quicker.
        words = self.planes.view(np.uint64).take(flat_indices)
        return words.view(np.uint8).reshape(-1, PLANE_COUNT)


def compute_boundary_features(
    image: PreparedImage, region_count: int, reads_boundary_map: bool = False
) -> BoundaryFeatures:
    """Compute the features at a resolution that suits `region_count` regions.

    `reads_boundary_map` asks for the planes of the learned preset's merge model.
    """
    if reads_boundary_map:
        assert image.boundaries is not None
        return _features_of_boundary_map(image, image.boundaries)
    cv2 = load_cv2()
    area = area_of(image.shape, image.mask)
    halvings = 0
    # Each halving divides the area by 4.
    while area > 4**halvings * max(_MAX_REGION_PIXELS * region_count, _MIN_PIXELS_TO_HALVE):
        halvings += 1
    channels = _reduced_channels(image, halvings)

    lightness = channels[0]
    blurred = cv2.GaussianBlur(lightness, (5, 5), 0)
    fine_contrast = _local_range(lightness, _WINDOW_2X2)
    medium_contrast = _local_range(blurred, _WINDOW_2X2)
    # This is FLAT_RIDGE + 2 × (narrow blur - wide blur), saturated to a byte.
    ridge = cv2.addWeighted(blurred, 2, cv2.blur(blurred, (5, 5)), -2, FLAT_RIDGE)
    full_planes = cv2.merge([fine_contrast, medium_contrast, ridge, _given_edges(image, halvings)])

    half_lightness = cv2.blur(np.ascontiguousarray(blurred[::2, ::2]), (3, 3))
    coarse_contrast = _local_range(half_lightness, _WINDOW_2X2)
    colour_contrast = coarse_colour_contrast = np.zeros_like(coarse_contrast)
    for channel, weight in zip(channels[1:], image.weights[1:], strict=True):
        half_channel = cv2.pyrDown(channel)
        narrow = _local_range(half_channel, _WINDOW_2X2)
        wide = _local_range(cv2.blur(half_channel, (3, 3)), _WINDOW_4X4)
        colour_contrast = cv2.addWeighted(colour_contrast, 1, narrow, weight, 0)
        coarse_colour_contrast = cv2.addWeighted(coarse_colour_contrast, 1, wide, weight, 0)
    texture = cv2.blur(cv2.pyrDown(medium_contrast), (5, 5))
    half_planes = cv2.merge([coarse_colour_contrast, coarse_contrast, texture, colour_contrast])
    return BoundaryFeatures(_stack_planes(half_planes, full_planes), halvings)


def _features_of_boundary_map(image: PreparedImage, boundaries: BoundaryMap) -> BoundaryFeatures:
    """Compute the planes that the learned preset's merge model reads, at the map's scale."""
    cv2 = load_cv2()
    halvings = boundaries.halvings
    lightness, *colours = _reduced_channels(image, halvings)
    fine_contrast = _local_range(lightness, _WINDOW_2X2)
    colour_contrast = np.zeros_like(lightness)
    for channel, weight in zip(colours, image.weights[1:], strict=True):
        contrast = _local_range(cv2.GaussianBlur(channel, (3, 3), 0), _WINDOW_4X4)
        colour_contrast = cv2.addWeighted(colour_contrast, 1, contrast, weight, 0)

    strength = boundaries.pixel_strengths
    local_maximum = cv2.dilate(strength, _WINDOW_5X5)
    local_mean = cv2.blur(strength, _MAP_MEAN_WINDOW)
    # The features of a border between regions are read at the pixel above it or to its left. So the
    # border is that pixel's lower or right side.
    side_strength = cv2.max(boundaries.right, boundaries.below)
    # This is FLAT_RIDGE + 2 × (strength - its local mean), saturated to a byte.
    ridge = cv2.addWeighted(strength, 2, cv2.blur(strength, (5, 5)), -2, FLAT_RIDGE)
    first_planes = cv2.merge([local_maximum, local_mean, strength, colour_contrast])
    last_planes = cv2.merge([fine_contrast, side_strength, ridge, _given_edges(image, halvings)])
    # Four bytes are moved as one 32-bit word, which is several times quicker.
    words = cv2.merge([first_planes.view(np.int32), last_planes.view(np.int32)])
    return BoundaryFeatures(words.view(np.uint8), halvings)


def _reduced_channels(image: PreparedImage, halvings: int) -> list[Bytes]:
    """Return the image's channels as separate planes, halved this many times."""
    cv2 = load_cv2()
    if image.mask is None:
        return list(cv2.split(_halve(image.colours, halvings)))
    return _halve_and_fill_outside(cv2.split(image.colours), image.mask, halvings)


def _stack_planes(half_planes: Bytes, full_planes: Bytes) -> Bytes:
    """Enlarge four half-resolution planes by repetition, and put four full ones after them."""
    # Four bytes are moved as one 32-bit word, which is several times quicker.
    half_words = half_planes.view(np.uint32)[..., 0]
    words = np.empty((*full_planes.shape[:2], 2), np.uint32)
    words[..., 1] = full_planes.view(np.uint32)[..., 0]
    for row, column in np.ndindex(2, 2):
        every_other = words[row::2, column::2, 0]
        height, width = every_other.shape
        every_other[...] = half_words[:height, :width]
    return words.view(np.uint8)


def _local_range(plane: Bytes, window: Bytes) -> Any:
    """Return the maximum minus the minimum in a window around each pixel's lower right corner."""
    cv2 = load_cv2()
    anchor = len(window) // 2 - 1
    return cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, window, anchor=(anchor, anchor))


def _halve(image: Bytes, times: int) -> Any:
    """Go down a Gaussian pyramid."""
    for _ in range(times):
        image = load_cv2().pyrDown(image)
    return image


def _given_edges(image: PreparedImage, halvings: int) -> Any:
    """Reduce the user's edge map to the features' resolution by taking maxima, or return zeros.

    The window reaches one pixel further down and right. The features of a border between regions
    are read only above it or to its left, and an edge on its other side must count too.
    """
    step = 1 << halvings
    if image.edges is None:
        # -(-a // b) is the division rounded up.
        return np.zeros([-(-side // step) for side in image.shape], np.uint8)
    window = np.ones((step + 1, step + 1), np.uint8)
    maxima = load_cv2().dilate(image.edges, window, anchor=(0, 0))
    return np.ascontiguousarray(maxima[::step, ::step])


def _halve_and_fill_outside(channels: list[Bytes], mask: Bools, halvings: int) -> list[Bytes]:
    """Halve the channels, and continue them beyond the mask so that its rim shows no contrast.

    The pixels outside get the mean of the nearby pixels inside, by normalised convolution.
    """
    cv2 = load_cv2()
    inside = mask.view(np.uint8)
    coverage = _halve(inside * np.uint8(255), halvings)
    local_coverage = cv2.blur(coverage, _MASK_FILL_WINDOW)
    needs_filling = cv2.compare(coverage, 255, cv2.CMP_LT)
    filled = []
    for channel in channels:
        halved = _halve(channel * inside, halvings)
        local_mean = cv2.divide(cv2.blur(halved, _MASK_FILL_WINDOW), local_coverage, scale=255)
        filled.append(cv2.copyTo(local_mean, needs_filling, halved))
    return filled
