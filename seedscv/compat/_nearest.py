"""An approximate Euclidean feature transform: each pixel's nearest marked pixel.

The method is vector propagation, as in Danielsson's distance transform, in any number of
dimensions. Every pixel stores the coordinates of the nearest marked pixel found so far. The array
is scanned forwards and backwards along each axis, and a pixel takes over the coordinates that the
previous pixel stores if they are nearer. SciPy has the exact transform, but is not a dependency.
"""

from collections.abc import Sequence

import numpy as np

from seedscv._core.arrays import Bools, Floats, Ints

_PASSES = 2
"""How often all the axes are scanned. One pass gives every pixel a marked pixel, and the second
corrects most of those that are not the nearest. Each pass takes the same time."""
_FAR_COORDINATE = 2**30
"""The coordinate that stands for "none found yet". Any real pixel is nearer."""


def nearest_marked(marked: Bools, spacing: Sequence[float]) -> tuple[Ints, ...]:
    """Return, for each pixel, the coordinates of a marked pixel that is nearest or very nearly so.

    `spacing` is the size of a pixel along each axis. The result has one array for each axis, so
    ``values[nearest_marked(marked, spacing)]`` fills the unmarked pixels from the marked ones.
    """
    coordinates = np.indices(marked.shape, np.int32)
    nearest = np.where(marked, coordinates, _FAR_COORDINATE)
    squared_distances = np.where(marked, 0, np.inf)
    pixel_size = np.reshape(spacing, (-1, *[1] * (marked.ndim - 1)))
    for _ in range(_PASSES):
        for axis in range(marked.ndim):
            _propagate_along_first_axis(
                np.moveaxis(coordinates, axis + 1, 0),
                np.moveaxis(nearest, axis + 1, 0),
                np.moveaxis(squared_distances, axis, 0),
                pixel_size,
            )
    return tuple(nearest)


def _propagate_along_first_axis(
    coordinates: Ints, nearest: Ints, squared_distances: Floats, pixel_size: Floats
) -> None:
    """Scan forwards and then backwards, and update `nearest` and `squared_distances` in place.

    In `coordinates` and `nearest`, the second axis holds the components of a position.
    """
    length = len(coordinates)
    for direction in 1, -1:
        for index in range(length)[::direction][1:]:
            candidates = nearest[index - direction]
            offsets = (candidates - coordinates[index]) * pixel_size
            candidate_distances = np.square(offsets).sum(axis=0)
            is_nearer = candidate_distances < squared_distances[index]
            np.copyto(nearest[index], candidates, where=is_nearer)
            np.minimum(squared_distances[index], candidate_distances, out=squared_distances[index])
