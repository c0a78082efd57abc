"""Estimating a plain background, so that small spots can be found by their distance from it.

A *spot* is a small object, such as a stained nucleus. The result is a map of each pixel's colour
distance from the background: the largest weighted difference in any channel. Channel 0 is the
lightness. The *window* is a length in pixels that is greater than the width of a spot.

There are two models. A *uniform* background has one colour, the median of the image. A *piecewise*
background consists of large plain areas, such as fields, and is estimated by a median filter on a
subsampled image. Each model is first tested on a few sampled rows, and is skipped if it does not
fit them. Most photographs fail both tests, and so take almost no time.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Ints
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage
from seedscv._engines.row_statistics import RowStatistics

MAX_WINDOW_SIDE = 45
"""The upper limit on the window, in pixels. Wider objects get their own superpixels anyway."""

_MIN_PLAIN_SHARE = 0.85
"""A plain background must explain this share of the sampled pixels. A lower share finds denser
spots, but runs the full search on more photographs."""
_MIN_SAMPLED_WINDOW = 6
"""The shortest window on the sampled rows, in steps of two pixels."""

_MAX_UNIFORM_DIFFERENCE_IN_GREY = 44
"""The grey levels by which a uniform background may differ across a window, with one channel."""
_MAX_UNIFORM_DIFFERENCE_IN_COLOUR = 20
"""The grey levels by which its lightness may differ across a window, in a colour image."""

_MAX_DETAIL = 24
"""The grey levels of detail that a piecewise background may have. More admits stronger noise, and
more photographs of textures."""
_MAX_DETAIL_IN_MEDIANS = 2
"""Its detail must also be as even as noise, which mostly stays within this many times its median.
A photograph has smooth parts and detailed parts, and so a much higher ratio."""
_DETAIL_OFFSET = 3
"""Grey levels that are added to that limit, because the median is 0 where there is no noise."""

_MEDIAN_SIDE = 5
"""The side of the median filter, in samples. It is the largest for which OpenCV is fast."""
_SAMPLES_PER_WINDOW = 3
"""The number of samples along one side of the window. A median ignores a spot only if the spot
covers under half of the filter's samples. Denser samples follow narrower areas of the background,
but mistake more of the large spots for background."""
_NEIGHBOURING_SAMPLES = np.ones((3, 3), np.uint8)


def distances_from_backgrounds(
    image: PreparedImage, statistics: RowStatistics, window_side: int
) -> Iterator[Bytes]:
    """Yield each pixel's distance from the background, (H, W), under each model that may fit.

    Spots are narrower than `window_side` pixels.
    """
    rows = statistics.rows[:, ::2]
    window = max(window_side // 2, _MIN_SAMPLED_WINDOW)
    if rows.shape[1] <= 2 * window:
        return
    lightness = load_cv2().blur(np.ascontiguousarray(rows[..., 0]), (3, 1))
    if _may_be_uniform(lightness, window, is_grey=rows.shape[2] == 1):
        yield _distance_from_median(image, statistics)
    if _may_be_piecewise(lightness, window):
        yield _distance_from_local_medians(image, min(window_side, MAX_WINDOW_SIDE))


def _may_be_uniform(lightness: Bytes, window: int, is_grey: bool) -> bool:
    """Test whether most pairs of samples that lie one window apart are similar."""
    limit = _MAX_UNIFORM_DIFFERENCE_IN_GREY if is_grey else _MAX_UNIFORM_DIFFERENCE_IN_COLOUR
    is_similar = load_cv2().absdiff(lightness[:, window:], lightness[:, :-window]) < limit
    return bool(np.count_nonzero(is_similar) >= _MIN_PLAIN_SHARE * is_similar.size)


def _may_be_piecewise(lightness: Bytes, window: int) -> bool:
    """Test whether the rows have little detail apart from noise.

    Detail is the morphological closing minus the opening. It is 0 at a step between wide areas.
    """
    cv2 = load_cv2()
    footprint = np.ones((1, window | 1), np.uint8)  # Setting the lowest bit makes the length odd.
    closed = cv2.morphologyEx(lightness, cv2.MORPH_CLOSE, footprint)
    opened = cv2.morphologyEx(lightness, cv2.MORPH_OPEN, footprint)
    detail = np.sort(closed - opened, axis=None, kind="stable")
    median = int(detail[detail.size // 2])
    limit = min(_MAX_DETAIL_IN_MEDIANS * median + _DETAIL_OFFSET, _MAX_DETAIL)
    return bool(detail[int(_MIN_PLAIN_SHARE * detail.size)] <= limit)


def _distance_from_median(image: PreparedImage, statistics: RowStatistics) -> Bytes:
    """Return each pixel's distance from the median colour of the sampled rows."""
    cv2 = load_cv2()
    pixels = statistics.pixels()
    background = np.sort(pixels, axis=0, kind="stable")[len(pixels) // 2].tolist()
    differences = [
        cv2.absdiff(channel, np.full_like(channel, median))
        for channel, median in zip(cv2.split(image.colours), background, strict=True)
    ]
    return _largest_difference(image, differences)


def _distance_from_local_medians(image: PreparedImage, window_side: int) -> Bytes:
    """Return how far each pixel lies outside the range of the median colours around it.

    The medians are computed on a coarse grid, which cannot place an edge exactly. Near an edge, the
    range of the neighbouring medians includes the colours of both sides, so the edge is no spot.
    """
    cv2 = load_cv2()
    height, width = image.shape
    step = max(round(window_side / _SAMPLES_PER_WINDOW), 1)

    def enlarge(samples: Bytes) -> Bytes:
        return samples.repeat(step, axis=1)[:, :width].repeat(step, axis=0)[:height]

    rows = np.minimum(np.arange(0, height, step) + step // 2, height - 1)
    columns = np.minimum(np.arange(0, width, step) + step // 2, width - 1)
    sampled = np.ix_(rows, columns)
    if image.mask is not None:
        sampled = _nearest_inside(image.mask, rows, columns)
    differences = []
    for channel in cv2.split(image.colours):
        medians = cv2.medianBlur(channel[sampled], _MEDIAN_SIDE)
        # OpenCV's subtraction saturates at 0, so both are 0 for a pixel within the range.
        above = cv2.subtract(channel, enlarge(cv2.dilate(medians, _NEIGHBOURING_SAMPLES)))
        below = cv2.subtract(enlarge(cv2.erode(medians, _NEIGHBOURING_SAMPLES)), channel)
        differences.append(cv2.max(above, below))
    return _largest_difference(image, differences)


def _nearest_inside(mask: Bools, rows: Ints, columns: Ints) -> tuple[Ints, ...]:
    """Return the row and column of each sample, or of the nearest sample that is in the mask."""
    cv2 = load_cv2()
    is_inside = mask[np.ix_(rows, columns)]
    if not is_inside.any():
        row, column = np.unravel_index(mask.argmax(), mask.shape)
        return np.full(is_inside.shape, row), np.full(is_inside.shape, column)
    # OpenCV numbers the samples inside from 1, in raster order.
    _, nearest = cv2.distanceTransformWithLabels(
        (~is_inside).view(np.uint8), cv2.DIST_L1, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    inside_rows, inside_columns = np.nonzero(is_inside)
    return rows[inside_rows][nearest - 1], columns[inside_columns][nearest - 1]


def _largest_difference(image: PreparedImage, differences: Sequence[Bytes]) -> Bytes:
    """Combine the channels' differences into one distance, which is 0 outside the mask."""
    cv2 = load_cv2()
    distances: Bytes = np.zeros(image.shape, np.uint8)
    for difference, weight in zip(differences, image.weights, strict=True):
        if weight > image.weights[0]:  # Colour channels count twice as much as the lightness.
            difference = cv2.add(difference, difference)
        distances = cv2.max(distances, difference)
    return distances if image.mask is None else distances * image.mask
