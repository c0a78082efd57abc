"""Detecting small spots on a plain background, such as stained nuclei, or roofs among fields.

A spot is smaller than a superpixel may normally be, and its blurred rim has a colour of its own, so
the superpixel algorithm outlines it badly. This module finds the spots by blob detection, and
returns a label map of *zones*: regions that no superpixel may cross. Each spot is one zone, and so
is each connected part of the background. The caller cuts the superpixels along them.

1. The module `background` gives each pixel's colour distance from the background.
2. That map is blurred, and a white top-hat transform (the map minus its morphological opening)
   keeps only its narrow peaks. The result at a pixel is called its *height*.
3. The heights are thresholded at half of the local maximum (the full width at half maximum). Pixels
   above that threshold are called *raised*.
4. The connected components of raised pixels that are small and round are the spots.
5. The image is rejected if the rest of it has peaks of a comparable height (*clutter*).
6. False spots, which are only the sharp corners of larger areas, are removed.
"""

import math

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Floats, Labels, area_of
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage
from seedscv._engines.row_statistics import RowStatistics
from seedscv._engines.snapping.background import MAX_WINDOW_SIDE, distances_from_backgrounds
from seedscv._engines.snapping.zones import MIN_ZONE_SIZE, zones_from_patches

_MIN_MEAN_SIZE = 100
"""Superpixels under this many pixels follow spots without help."""
_WINDOW_SHARE_OF_SIDE = 0.8
"""The side of the top-hat's window, as a share of a superpixel's side. Spots are narrower."""

_MIN_HEIGHT_IN_DEVIATIONS = 6
"""A spot's peak must exceed the background by this many standard deviations of the background's
heights. With a lower value, noise is mistaken for spots."""
_MIN_HEIGHT = 12
"""A spot rises by at least this many grey levels, even on a background without noise."""
_MIN_SHARE_IN_SPOTS = 0.6
"""The share of all raised pixels that must lie in round spots, rather than in lines or texture."""
_MAX_CLUTTER_RATIO = 0.3
"""The limit on the background's highest bumps, as a share of the median spot's height. The
highlights of a photograph are only two to three times as high as its other details. A lower limit
misses faint spots in noise."""
_CLUTTER_QUANTILE = 0.99
"""The quantile of the background's heights that stands for its highest bumps."""
_SPOT_WITH_RIM = np.ones((7, 7), np.uint8)
"""The dilation that covers a spot's blurred rim, which must not count as background."""
_SURROUNDING_RADIUS = 2
"""A spot's surroundings are the pixels at this distance from it, which is beyond its rim."""
_MAX_CORNER_DIFFERENCE = 0.25
"""A surrounding pixel matches a spot if their colours differ by less than this share of the spot's
mean height, in every channel. A higher share also rejects very blurred spots."""
_MIN_CORNER_CONTACT = 2
"""A spot with this many matching pixels is a corner of a larger area. Fewer can be noise."""


def detect_spot_zones(image: PreparedImage, count: int, statistics: RowStatistics) -> Labels | None:
    """Return the zone of each pixel, or None unless the image shows spots on a plain background.

    `count` is the number of superpixels. `statistics` holds a few sampled rows of the image, on
    which photographs are rejected quickly.
    """
    area = area_of(image.shape, image.mask)
    if area < _MIN_MEAN_SIZE * count:
        return None
    window_side = int(_WINDOW_SHARE_OF_SIDE * math.sqrt(area / count))
    for distances in distances_from_backgrounds(image, statistics, window_side):
        odd_window_side = min(window_side, MAX_WINDOW_SIDE) | 1
        patches = _find_spots(image, distances, odd_window_side)
        if patches is not None:
            return zones_from_patches(patches, image.colours, count)
    return None


def _find_spots(image: PreparedImage, distances: Bytes, window_side: int) -> Labels | None:
    """Label the spots in a map of distances from the background, or return None if it has none.

    The background has the label 0, and pixels outside the mask have OUTSIDE.
    """
    cv2 = load_cv2()
    mask = image.mask
    blurred = cv2.GaussianBlur(distances, (3, 3), 0)
    window = np.ones((window_side, window_side), np.uint8)
    heights = cv2.morphologyEx(blurred, cv2.MORPH_TOPHAT, window)
    is_raised = _above_half_maximum(heights, blurred, distances, mask, window_side)
    patches = _label_spots(is_raised, window_side)
    if patches is None or _is_cluttered(heights, patches, mask):
        return None
    patches = _without_corners(patches, is_raised, heights, distances, image)
    if not patches.any():
        return None
    if mask is not None:
        patches[~mask] = OUTSIDE
    return patches


def _above_half_maximum(
    heights: Bytes, blurred: Bytes, distances: Bytes, mask: Bools | None, window_side: int
) -> Bools:
    """Mark the pixels that are above half the height of a nearby peak which is clear of noise.

    `heights` is the top-hat transform of `blurred`, the smoothed `distances` from the background.
    """
    cv2 = load_cv2()
    # Estimate the background's level and noise from every ninth pixel.
    sample = heights[::3, ::3] if mask is None else heights[mask][::9]
    sample = np.sort(sample, axis=None, kind="stable")
    median = int(sample[sample.size // 2])
    # In a normal distribution, the 84th percentile is one standard deviation above the median.
    deviation = int(sample[int(sample.size * 0.84)]) - median
    heights = cv2.subtract(heights, np.full_like(heights, median))

    peak_window_side = window_side // 2 | 1  # Setting the lowest bit makes the side odd.
    peaks = cv2.dilate(heights, np.ones((peak_window_side, peak_window_side), np.uint8))
    bases = blurred - heights  # The local baseline, which the top-hat has subtracted.
    half_peaks = peaks >> 1
    quarter_peaks = peaks >> 2
    is_raised = heights > half_peaks
    # The blur rounds off a spot's corners. So a pixel is also raised if its blurred height is above
    # a quarter of the peak, and its unblurred height is above half of it.
    is_raised |= (heights > quarter_peaks) & (cv2.subtract(distances, bases) > half_peaks)
    is_raised &= peaks > max(_MIN_HEIGHT_IN_DEVIATIONS * deviation, _MIN_HEIGHT)
    # A peak that is lower than the base it stands on is the texture of a larger object.
    is_raised &= peaks > bases
    return np.asarray(is_raised)


def _label_spots(is_raised: Bools, window_side: int) -> Labels | None:
    """Label the small, round components of the raised pixels, with 0 for all other pixels.

    Return None if too much of the raised area lies in components of other shapes or sizes.
    """
    _, components, stats, _ = load_cv2().connectedComponentsWithStats(
        is_raised.view(np.uint8), connectivity=4
    )
    widths, heights, sizes = stats[:, 2:].T  # The first two columns are the position.
    lengths = np.maximum(widths, heights)
    is_object = sizes >= MIN_ZONE_SIZE
    is_object[0] = False  # Component 0 is the background.
    # A round component fills at least a quarter of the square on its longer side.
    is_round = 4 * sizes >= lengths * lengths
    is_spot = is_object & (lengths <= 2 * window_side) & is_round
    if sizes[is_spot].sum() <= _MIN_SHARE_IN_SPOTS * sizes[is_object].sum():
        return None
    return np.asarray((np.arange(sizes.size, dtype=np.int32) * is_spot).take(components))


def _is_cluttered(heights: Bytes, spots: Labels, mask: Bools | None) -> bool:
    """Whether the background has bumps that rival the spots, as the details of a photograph do."""
    in_spot = spots > 0
    peak_heights = np.zeros(int(spots.max()) + 1, np.uint8)
    np.maximum.at(peak_heights, spots[in_spot], heights[in_spot])
    is_background = load_cv2().dilate(in_spot.view(np.uint8), _SPOT_WITH_RIM) == 0
    if mask is not None:
        is_background &= mask
    # Read the quantile from the cumulative histogram of every fourth pixel.
    cumulative = np.bincount(heights[::2, ::2][is_background[::2, ::2]], minlength=1).cumsum()
    clutter = cumulative.searchsorted(_CLUTTER_QUANTILE * cumulative[-1])
    return bool(clutter > _MAX_CLUTTER_RATIO * np.median(peak_heights[peak_heights > 0]))


def _without_corners(
    spots: Labels, is_raised: Bools, heights: Bytes, distances: Bytes, image: PreparedImage
) -> Labels:
    """Set to 0 the false spots that are only the sharp corners of larger areas.

    The top-hat also responds to a corner. Unlike a real spot, a corner has its own colour in some
    of the pixels around it. So each spot's mean colour is compared with a ring of surrounding
    pixels, and the spot is removed if `_MIN_CORNER_CONTACT` or more of them match.
    """
    cv2 = load_cv2()
    inner, outer = (
        np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)
        for radius in (_SURROUNDING_RADIUS - 1, _SURROUNDING_RADIUS)
    )
    # The ring is the outer dilation of the spots minus the inner dilation of all raised pixels.
    nearby_spot = cv2.dilate(spots.astype(np.float32), outer)  # OpenCV cannot dilate int32.
    is_around = (nearby_spot > 0) & (cv2.dilate(is_raised.view(np.uint8), inner) == 0)
    colours = image.colours
    if image.mask is not None:
        is_around &= image.mask
        colours = colours * image.mask[..., None]
    spot_of_surrounding = nearby_spot[is_around].astype(np.intp)
    in_spot = spots > 0
    spot_of_pixel = spots[in_spot]
    # The means are weighted by the distance from the background, so that background pixels which
    # the blur has added to a spot hardly count.
    weights = distances[in_spot].astype(float)
    totals = np.maximum(np.bincount(spot_of_pixel, weights), 1)

    def mean_of_nearby_spot(plane: Bytes) -> Floats:
        """For each pixel of the rings, return the mean of `plane` in the spot that it surrounds."""
        means = np.bincount(spot_of_pixel, weights * plane[in_spot]) / totals
        return np.asarray(means[spot_of_surrounding])

    tolerance = _MAX_CORNER_DIFFERENCE * mean_of_nearby_spot(heights)
    is_similar = np.ones(spot_of_surrounding.size, bool)
    for channel in cv2.split(colours):
        surroundings = cv2.medianBlur(channel, 3)[is_around]
        is_similar &= abs(surroundings - mean_of_nearby_spot(channel)) < tolerance
    contacts = np.bincount(spot_of_surrounding[is_similar], minlength=totals.size)
    return np.where((contacts >= _MIN_CORNER_CONTACT).take(spots), np.int32(0), spots)
