"""Thinning to one-pixel lines, by Guo and Hall's two-step rule, as the Berkeley benchmark does."""

import numpy as np

from seedscv.metrics._arguments import Mask

# (dy, dx) of the eight neighbours, anticlockwise from the east.
_RING = ((0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1))


def thin(marked: Mask) -> Mask:
    """Peel `marked` down to its skeleton, keeping lines connected and their ends in place."""
    padded = np.pad(marked, 1).astype(np.uint8, order="C")
    flat = padded.ravel()
    steps = [dy * padded.shape[1] + dx for dy, dx in _RING]
    pixels = np.flatnonzero(flat)
    while True:
        before = pixels.size
        for removable in _REMOVABLE:
            rings = sum(flat[pixels + step] << bit for bit, step in enumerate(steps))
            removed = removable[rings]
            flat[pixels[removed]] = 0
            pixels = pixels[~removed]
        if pixels.size == before:
            return padded[1:-1, 1:-1].astype(bool)


def _is_removable(ring: int, turn: int) -> bool:
    """Whether a pixel goes, given its neighbours as bits, rotated by `turn` places."""
    x = [bool(ring >> (place + turn) % 8 & 1) for place in range(9)]
    sides = range(0, 8, 2)
    joins_nothing = sum(not x[i] and (x[i + 1] or x[i + 2]) for i in sides) == 1
    thickness = min(sum(x[i] or x[i + 1] for i in sides), sum(x[i + 1] or x[i + 2] for i in sides))
    faces_the_peel = not (x[0] and (x[1] or x[2] or not x[7]))
    return joins_nothing and 2 <= thickness <= 3 and faces_the_peel


# The second step is the first, turned half a circle.
_REMOVABLE = [np.array([_is_removable(ring, turn) for ring in range(256)]) for turn in (0, 4)]
