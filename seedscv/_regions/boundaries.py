"""Where the label changes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.borders import boundary_pixels
from seedscv._core.label_checks import as_labels


def boundaries(labels: ArrayLike, *, thick: bool = False) -> NDArray[np.bool_]:
    """Mark the pixels where the label changes, the edge of a mask included.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume.
    thick : bool
        By default a pixel is marked if its right or lower neighbour, or that in the next slice, has
        another label, which gives lines one pixel wide. If True, both sides are marked.

    Returns
    -------
    ndarray of bool
        Of the labels' shape.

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
    if thick:  # the other side of each line is the same rule on the map turned round
        marked |= np.flip(boundary_pixels(np.flip(labels)))
    return marked
