"""The nearest marked pixel, in any number of dimensions."""

from collections.abc import Sequence

import numpy as np

from seedscv._core.arrays import Bools, Ints

_NOWHERE = 2**30


def nearest_marked(marked: Bools, spacing: Sequence[float]) -> tuple[Ints, ...]:
    """For each pixel, the coordinates of a marked one that is nearest, or very nearly so.

    Each line hands its findings to the next, to and fro along every axis.
    """
    places = np.indices(marked.shape, np.int32)
    found, squares = np.where(marked, places, _NOWHERE), np.where(marked, 0, np.inf)
    lengths = np.reshape(spacing, (-1, *[1] * (marked.ndim - 1)))
    for axis, side in 2 * list(enumerate(marked.shape)):
        here, best, least = (
            np.moveaxis(a, axis - marked.ndim, 0) for a in (places, found, squares)
        )
        for step in 1, -1:
            for at in range(side)[::step][1:]:
                offered = np.square((best[at - step] - here[at]) * lengths).sum(axis=0)
                np.copyto(best[at], best[at - step], where=offered < least[at])
                np.minimum(least[at], offered, out=least[at])
    return tuple(found)
