"""From the odds of superpixels to the classes of pixels."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints, Labels
from seedscv._core.borders import neighbours_along

_NEIGHBOUR, _LEAST = 0.48, 0.2
"""The say of the next pixel, against 1 for a pixel's own, and the least that is heard. From 0.5, a
sure line of one pixel would be outvoted."""
_AT_ONCE = 1 << 16


def likeliest(chances: Floats, labels: Labels, spacing: Floats) -> NDArray[np.uint8]:
    """Each pixel's class, from 1, by (classes, superpixels) chances; 0 outside.

    Where two classes meet, a pixel hears its neighbours too, so the surer side gains ground and
    borders need not be those of the superpixels.
    """
    painted = np.append(chances.argmax(axis=0) + 1, 0).astype(np.uint8)[labels]
    at_border = np.zeros(labels.shape, bool)
    for here, ahead in map(neighbours_along, range(labels.ndim)):
        apart = painted[here] != painted[ahead]
        at_border[here] |= apart
        at_border[ahead] |= apart
    pixels = np.flatnonzero(at_border & (painted > 0))
    chances = np.pad(chances, [(0, 0), (0, 1)])  # the last is for the outside
    for part in np.split(pixels, range(_AT_ONCE, pixels.size, _AT_ONCE)):
        says, owners = _around(part, labels, spacing)
        best, winners = np.zeros(part.size, np.float32), np.zeros(part.size, np.uint8)
        for number, chance in enumerate(chances, 1):
            votes = says @ chance.take(owners)
            np.maximum(winners, (votes > best) * np.uint8(number), out=winners)
            np.maximum(best, votes, out=best)
        painted.put(part, winners)
    return np.asarray(painted)


def _around(pixels: Ints, labels: Labels, spacing: Floats) -> tuple[Floats, Ints]:
    """The say of each neighbour, and its superpixel for each of these pixels."""
    moves, stride = [], labels.size
    for side in labels.shape:
        place, stride = pixels % stride, stride // side
        moves.append({-1: -stride * (place >= stride), 1: stride * (place < stride * (side - 1))})
    says, owners = [], []
    for steps in product((-1, 0, 1), repeat=labels.ndim):
        if (say := _NEIGHBOUR ** np.square(steps * spacing).sum()) >= _LEAST:
            ways = (move[step] for move, step in zip(moves, steps, strict=True) if step)
            says.append(say)
            owners.append(labels.take(sum(ways, pixels)))
    return np.array(says, np.float32), np.array(owners, np.intp)
