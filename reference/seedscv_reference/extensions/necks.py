"""A rule that keeps SEEDS from narrowing a superpixel to a *neck*, a bridge one pixel wide.

SEEDS moves boundary pixels between superpixels. Its connectivity test keeps a superpixel in one
piece, but allows two parts that are joined by a thin line, and look like two superpixels. This rule
stops one step earlier: a pixel stays if, without it, one of its neighbours would be the only link
between two others. That is tested by matching patterns in the 5×5 labels around the pixel.

`pixels` is always a pair of arrays, the row indices and the column indices.
"""

import numpy as np

from seedscv_reference.arrays import Bools
from seedscv_reference.state import Cells, SuperpixelState


def leaves_neck(state: SuperpixelState, pixels: Cells) -> Bools:
    """Test whether each pixel's superpixel could have a new neck of one pixel without it."""
    # `own` marks the pixels with the centre's label, in the 5×5 window around each pixel.
    own = state.windows[pixels] == state.labels[pixels][:, None, None]
    result = np.zeros(len(own), bool)
    # The tests look downward. Transposing and flipping the window covers the other directions.
    for axis, window in enumerate([own, own.swapaxes(1, 2)]):
        result |= _pinches_below(window) | _pinches_below(window[:, ::-1])
        result |= _starts_band_of_three(window) & ~_matches_three_further(state, pixels, axis)
    return result


def _pinches_below(own: Bools) -> Bools:
    """Test whether the pixel below the centre would become a neck. `own` is (pixels, 5, 5)."""
    # The centre is at (2, 2). These are the middle three pixels of its row and the two rows below.
    left, _, right = own[:, 2, 1:4].T
    below_left, below, below_right = own[:, 3, 1:4].T
    far_left, far, far_right = own[:, 4, 1:4].T
    # The pixel below would be the only link from left to right, or from one side to the far pixel.
    straight = below_left & below_right & ~far
    bends_left = far & left & below_left & ~far_left
    bends_right = far & right & below_right & ~far_right
    return np.asarray(below & (straight | bends_left | bends_right))


def _starts_band_of_three(own: Bools) -> Bools:
    """Test whether the centre is the top of a horizontal band that is three pixels high or more.

    Pixels that are two apart are moved simultaneously, so a band of exactly three rows could lose
    its top and its bottom at once. To prevent that, only its bottom may move.
    """
    above = own[:, 1, 2]
    three_below = own[:, 3, 1:4].all(axis=1)
    two_rows_below = own[:, 4, 2]
    return np.asarray(~above & three_below & two_rows_below)


def _matches_three_further(state: SuperpixelState, pixels: Cells, axis: int) -> Bools:
    """Test whether the pixel three further along an axis exists and has the same label."""
    further = list(pixels)
    further[axis] = pixels[axis] + 3
    exists = further[axis] < state.labels.shape[axis]
    further[axis] = further[axis] * exists  # An index past the border becomes a harmless 0.
    return np.asarray(exists & (state.labels[further[0], further[1]] == state.labels[pixels]))
