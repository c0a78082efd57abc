"""Tell a map of class numbers from a picture with antialiased strokes or continuous tones.

*Strokes* are scribbles that a user has painted as examples of each class. A soft brush, resampling
and lossy compression all leave thin fringes of intermediate values along a stroke, which must not
be read as further classes. A *fringe value* fills no square of 3×3 pixels, and at least 75% of its
pixels touch another marked value. A class, even one of points or thin lines, is seldom like that.

The functions take `indices`, which numbers the marked values from 1 and has 0 elsewhere.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._core.warning import warn

_MIN_TOUCHING_SHARE = 0.75
"""The share of a fringe value's pixels that touch another value. A lower share would also catch
classes whose thin lines cross."""
_MIN_FRINGE_VALUES = 3
"""With fewer fringe values than this, they may well be classes, such as the outlines of cells."""
_MIN_TONES = 16
"""With fewer values than this, a picture is not taken for one of continuous tones."""
_MAX_TONE_STEP = 2
"""The largest difference, in grey levels, between neighbours in a smooth gradient."""
_MIN_GRADIENT_SHARE = 0.75
"""The share of all changes between neighbours that are so small in a smooth picture."""


def neighbour_pairs(ndim: int) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Yield two indices that pair each pixel with a neighbour, for each direction of each axis."""
    for axis in range(ndim):
        earlier = (*[slice(None)] * axis, slice(None, -1))
        later = (*[slice(None)] * axis, slice(1, None))
        yield earlier, later
        yield later, earlier


def find_solid_values(indices: NDArray[Any], value_count: int) -> Bools:
    """Return whether each value fills a square of 3×3 pixels somewhere, by eroding the map."""
    # Along each axis in turn, a pixel keeps its value only if both its neighbours share it.
    for axis in -1, -2:
        lines = np.moveaxis(indices, axis, 0)
        is_uniform = (lines[:-2] == lines[1:-1]) & (lines[2:] == lines[1:-1])
        indices = np.moveaxis(lines[1:-1] * is_uniform, 0, axis)
    return np.bincount(indices[indices != 0], minlength=value_count + 1)[1:] > 0


def find_fringe_values(indices: NDArray[Any], value_count: int) -> Bools:
    """Return whether each value is a fringe value."""
    is_marked = indices != 0
    touches_another = np.zeros(indices.shape, bool)
    for here, there in neighbour_pairs(indices.ndim):
        touches_another[here] |= is_marked[there] & (indices[here] != indices[there])
    sizes = np.bincount(indices[is_marked], minlength=value_count + 1)[1:]
    touching = np.bincount(indices[is_marked & touches_another], minlength=value_count + 1)[1:]
    is_solid = find_solid_values(indices, value_count)
    return np.asarray((touching >= _MIN_TOUCHING_SHARE * sizes) & ~is_solid)


def has_soft_edges(is_fringe: Bools) -> bool:
    """Whether several values, and at least half of all, are fringe values."""
    return bool(is_fringe.sum() >= max(_MIN_FRINGE_VALUES, is_fringe.size / 2))


def warn_of_fringes(path: Path, classes: Sequence[object]) -> None:
    """Name the classes, if any, that are fringe values but too few to show a soft brush."""
    if classes:
        warn(
            f"{path} has some classes only along the rims of others: "
            f"{', '.join(map(str, classes))}. If they come from a soft brush, use a hard one."
        )


def has_continuous_tones(indices: NDArray[Any], is_fringe: Bools, tones: NDArray[Any]) -> bool:
    """Whether a map is mostly covered by noise or gradients. `tones` is the values' brightness."""
    if is_fringe.size < _MIN_TONES or np.count_nonzero(indices) < indices.size / 2:
        return False
    if has_soft_edges(is_fringe):
        return True
    # Otherwise look for gradients: where the value changes, the brightness changes only slightly.
    brightness = np.insert(tones.astype(np.int32), 0, 0)[indices]
    steps = np.concatenate(
        [
            abs(brightness[here] - brightness[there])[indices[here] != indices[there]]
            for here, there in neighbour_pairs(indices.ndim)
        ]
    )
    return bool(np.count_nonzero(steps <= _MAX_TONE_STEP) > _MIN_GRADIENT_SHARE * steps.size)
