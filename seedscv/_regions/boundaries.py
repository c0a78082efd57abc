"""Marks the boundary pixels of a label map, by comparing each pixel with its neighbours."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.borders import boundary_pixels
from seedscv._core.label_checks import as_labels


def boundaries(labels: ArrayLike, *, thick: bool = False) -> NDArray[np.bool_]:
    """Mark the pixels where the label changes, including the edge of a mask.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume.
    thick : bool
        By default a pixel is marked if its right neighbour, its lower neighbour or its neighbour in
        the next slice has a different label. This gives lines one pixel wide. If True, the pixels
        on both sides of each boundary are marked.

    Returns
    -------
    ndarray of bool
        True on the boundaries. It has the same shape as `labels`.

    Examples
    --------
    >>> import seedscv
    >>> seedscv.boundaries([[0, 0, 1, 1]])
    array([[False,  True, False, False]])
    >>> seedscv.boundaries([[0, 0, 1, 1]], thick=True)
    array([[False,  True,  True, False]])
    """
    labels = as_labels(labels)
    marked = boundary_pixels(labels)
    if thick:  # On the flipped map, the same rule marks the other side of each boundary.
        marked |= np.flip(boundary_pixels(np.flip(labels)))
    return marked
