"""Quick estimates of an image's noise, contrast and sharpness, from a dozen of its rows.

They are mean absolute first and second differences along the rows, and the standard deviation of
the colours. A colour distance is an L1 distance with a weight for each channel.

The superpixel algorithms set their smoothing from these estimates. The detectors of flat colours
and of small spots, in `snapping`, use them to reject ordinary photographs quickly.
"""

import math
import operator
from typing import NamedTuple

from seedscv._core.arrays import Bytes
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage

_SAMPLED_ROWS = 12
"""The number of rows to sample. More rows give steadier estimates, and take longer."""
_MAX_ROW_LENGTH = 49_152
"""The most pixels taken from one row. It bounds the time for a very wide image."""


class RowStatistics(NamedTuple):
    """How an image varies from one pixel to the next.

    Attributes
    ----------
    roughness : float
        The mean colour distance between neighbouring pixels. Noise and texture raise it.
    contrast : float
        The standard deviation of the colours, as a colour distance.
    sharpness : float
        The mean absolute second difference divided by the mean absolute first difference. It is 2
        for perfect steps, √3 for white noise, lower for blurred edges, and infinite for a constant
        image.
    rows : (rows, length, C) ndarray of uint8
        The sampled rows.
    """

    roughness: float
    contrast: float
    sharpness: float
    rows: Bytes

    def pixels(self) -> Bytes:
        """Return the sampled rows joined end to end, as (pixels, C)."""
        return self.rows.reshape(-1, self.rows.shape[2])


def measure_row_statistics(image: PreparedImage) -> RowStatistics:
    """Sample some rows of the image, and measure how the colours vary along them."""
    cv2 = load_cv2()
    rows = _sample_rows(image)
    row_count, length = rows.shape[:2]
    if length < 3:
        return RowStatistics(0.0, 0.0, math.inf, rows)

    differences = cv2.subtract(rows[:, 1:], rows[:, :-1], dtype=cv2.CV_16S)
    first_difference = cv2.norm(differences, cv2.NORM_L1) / (length - 1)
    second_difference_sum = cv2.norm(differences[:, 1:], differences[:, :-1], cv2.NORM_L1)
    second_difference = second_difference_sum / (length - 2)
    sharpness = second_difference / first_difference if first_difference else math.inf

    # Weight the channels. To save time, all channels after the first share the last one's weight.
    # That is exact for photographs, whose two colour channels weigh the same, and close otherwise.
    in_first_channel = first_difference
    if differences.ndim > 2:  # OpenCV drops the axis of a single channel.
        in_first_channel = cv2.norm(differences[..., 0], cv2.NORM_L1) / (length - 1)
    in_other_channels = first_difference - in_first_channel
    weighted = image.weights[0] * in_first_channel + image.weights[-1] * in_other_channels

    deviations = cv2.meanStdDev(rows)[1].ravel().tolist()
    contrast = sum(map(operator.mul, deviations, image.weights))
    return RowStatistics(weighted / row_count, contrast, sharpness, rows)


def _sample_rows(image: PreparedImage) -> Bytes:
    """Take evenly spaced rows, or columns if the image is only a few pixels wide."""
    colours, mask = image.colours, image.mask
    if colours.shape[1] < min(colours.shape[0], _SAMPLED_ROWS):
        colours = colours.swapaxes(0, 1)
        mask = None if mask is None else mask.T
    step = max(len(colours) // _SAMPLED_ROWS, 1)
    rows = colours[step // 2 :: step]
    if mask is not None:
        # The pixels inside the mask are joined into one row. Each join adds one false difference.
        rows = rows[mask[step // 2 :: step]][None]
    return rows[:, :_MAX_ROW_LENGTH]
