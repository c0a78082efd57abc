"""Patches of 3×3 pixels, and robust estimates of their level (the median) and their noise.

A patch lies in the last two spatial axes, also in a volume. It is stored as nine values in
row-major order. Its median is not affected by a hot pixel, or by a hot row or column.
"""

from collections.abc import Sequence

import numpy as np

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._prepare.scanning import pixels_at

PATCH_SIZE = 9
PATCH_CENTRE = PATCH_SIZE // 2
_ROW_OFFSETS, _COLUMN_OFFSETS = np.indices((3, 3)).reshape(2, PATCH_SIZE) - 1
_SHORTEST_RANGE_OF_GAUSSIAN = 1.2
"""In standard deviations: the typical shortest range that holds six of nine Gaussian values."""


def level_and_noise(patches: Floats) -> tuple[Floats, Floats]:
    """Return the median and the standard deviation of the noise of each patch, (..., PATCH_SIZE).

    The deviation comes from the shortest range that holds six of the nine values. So a straight
    edge that cuts off up to three pixels does not count as noise.
    """
    ordered = np.moveaxis(np.sort(patches, axis=-1), -1, 0)
    # Six consecutive sorted values run from rank k to rank k + 5, for k from 0 to 3.
    shortest_range = np.minimum.reduce(ordered[5:] - ordered[:4])
    return ordered[PATCH_CENTRE], shortest_range / _SHORTEST_RANGE_OF_GAUSSIAN


def patch_coordinates(centres: Ints, shape: Sequence[int]) -> list[Ints]:
    """Return, for each axis, the coordinates of the pixels in the patches around `centres`.

    `centres` has the shape (axes, ...). The results broadcast to (..., PATCH_SIZE), and are clipped
    to the image.
    """
    *planes, rows, columns = centres[..., None]
    rows = (rows + _ROW_OFFSETS).clip(0, shape[-2] - 1)
    columns = (columns + _COLUMN_OFFSETS).clip(0, shape[-1] - 1)
    return [*planes, rows, columns]


def patch_indices(centres: Ints, shape: tuple[int, ...], mask: Bools | None) -> Ints:
    """Return the flat indices, (..., PATCH_SIZE), of the patches around (axes, ...) `centres`.

    A pixel outside the mask is replaced by the centre of its patch.
    """
    indices = np.ravel_multi_index(patch_coordinates(centres, shape), shape)
    if mask is not None:
        is_inside = pixels_at(mask[..., None], indices)[..., 0]
        indices = np.where(is_inside, indices, indices[..., PATCH_CENTRE, None])
    return np.asarray(indices)
