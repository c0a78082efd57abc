"""Segmenting an image whose pixels are not square, for the `spacing` argument of `slic`.

`segment` assumes square pixels. So the image is stretched by nearest-neighbour resampling along
the axis with the larger spacing, and is segmented. The labels are then sampled back to the original
size, and their connectivity and count are repaired.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Labels
from seedscv._options.checked import MAX_SIGMA
from seedscv._segment.single import segment

_MAX_STRETCH = 16
"""The largest factor by which an image is stretched. A higher limit would keep superpixels square
for more elongated pixels, but time and memory grow with the factor."""
_MAX_STRETCHED_PIXELS = 2**26
"""A large image is stretched only up to this many pixels, which bounds the memory."""


def segment_stretched(
    image: NDArray[Any],
    count: int,
    spacing: list[float],
    sigmas: list[float],
    mask: Bools | None,
    min_size: int | None = None,
    **options: Any,
) -> Labels:
    """Segment an (H, W, C) image with its rows or columns repeated until its pixels are square.

    `spacing` is the height and width of a pixel. `sigmas` is the width of the blur along each axis,
    in original pixels. `segment` takes only one width, so it gets their root mean square.
    """
    shape = image.shape[:2]
    axis = int(spacing[1] > spacing[0])
    aspect_ratio = max(spacing) / min(spacing)
    stretch = min(aspect_ratio, _MAX_STRETCH, _MAX_STRETCHED_PIXELS / math.prod(shape))
    length = shape[axis]
    stretched_length = max(round(length * stretch), length)

    sigma = _root_mean_square(*sigmas)
    if sigma <= MAX_SIGMA:  # A larger one is passed on, so that segment() refuses it by its value.
        stretched_sigma = sigmas[axis] * stretched_length / length
        sigma = min(_root_mean_square(sigmas[1 - axis], stretched_sigma), MAX_SIGMA)
    options |= {"channel_axis": 2}
    if stretched_length == length:
        return segment(image, count, mask=mask, sigma=sigma, min_size=min_size, **options)

    # A line is a row or a column, whichever is repeated.
    source_lines = np.arange(stretched_length) * length // stretched_length
    stretched_image = image.take(source_lines, axis)
    stretched_mask = None if mask is None else mask.take(source_lines, axis)
    stretched_labels = segment(stretched_image, count, mask=stretched_mask, sigma=sigma, **options)
    middle_copies = (2 * np.arange(length) + 1) * stretched_length // (2 * length)
    labels = stretched_labels.take(middle_copies, axis)

    # Dropping the other copies of each line may disconnect a superpixel or remove it. With these
    # options, segment() repairs the labels in `init` and does not optimise them.
    options |= {"iterations": 0, "levels": 1, "backend": "reference", "compactness": None}
    return segment(image, count, mask=mask, init=labels, min_size=min_size, **options)


def _root_mean_square(first: float, second: float) -> float:
    return first if first == second else math.hypot(first, second) / math.sqrt(2)
