"""Morphological thinning of a binary image to lines that are one pixel wide.

The method is that of Guo and Hall, "Parallel thinning with two-subiteration algorithms",
Communications of the ACM, 1989, which the Berkeley contour benchmark uses too. Whether a pixel is
removed depends only on its eight neighbours, so each subiteration is a lookup in a table of 256.
"""

import numpy as np

from seedscv.metrics._arguments import Mask

_NEIGHBOURS = ((0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1))
"""The (dy, dx) of the neighbours, anticlockwise from the east. The i-th is bit i of a code."""


def thin(image: Mask) -> Mask:
    """Return the skeleton of a 2-D boolean image. Lines stay connected, and keep their ends."""
    padded = np.pad(image, 1).astype(np.uint8, order="C")
    flat = padded.ravel()
    offsets = [dy * padded.shape[1] + dx for dy, dx in _NEIGHBOURS]
    remaining = np.flatnonzero(flat)
    while True:
        n_before = remaining.size
        for removal_table in _REMOVAL_TABLES:
            codes = sum(flat[remaining + offset] << bit for bit, offset in enumerate(offsets))
            is_removed = removal_table[codes]
            flat[remaining[is_removed]] = 0
            remaining = remaining[~is_removed]
        if remaining.size == n_before:
            return padded[1:-1, 1:-1].astype(bool)


def _is_removable(code: int, rotation: int) -> bool:
    """Apply the three conditions to a neighbourhood that is rotated by `rotation` neighbours."""
    # x[0] to x[7] are the neighbours, and x[8] repeats x[0] to close the circle.
    x = [bool((code >> ((i + rotation) % 8)) & 1) for i in range(9)]
    sides = range(0, 8, 2)
    # The neighbours are one connected group, so removing the pixel cuts no line.
    keeps_connectivity = sum(not x[i] and (x[i + 1] or x[i + 2]) for i in sides) == 1
    # With fewer occupied pairs of neighbours the pixel ends a line. With more it is interior.
    n_occupied_pairs = min(
        sum(x[i] or x[i + 1] for i in sides), sum(x[i + 1] or x[i + 2] for i in sides)
    )
    # Each subiteration erodes from one side only, or a line two pixels wide would vanish.
    is_on_eroded_side = not (x[0] and (x[1] or x[2] or not x[7]))
    return keeps_connectivity and 2 <= n_occupied_pairs <= 3 and is_on_eroded_side


_REMOVAL_TABLES = [
    np.array([_is_removable(code, rotation) for code in range(256)]) for rotation in (0, 4)
]
"""One table for each subiteration. The second applies the first one's rule rotated by 180°."""
