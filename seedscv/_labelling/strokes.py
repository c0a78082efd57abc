"""Check an array of strokes, and list the pixels that it marks.

Strokes are an integer array of the image's shape. One value, `unmarked`, means that a pixel was not
painted. Every other value is a class.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Ints
from seedscv._core.checks import as_array, as_integer
from seedscv._core.warning import warn

MAX_CLASSES = 255
"""Time and memory grow with the classes, and more values than this are seldom meant as strokes."""
_SUSPICIOUS_SHARE = 0.9
"""A class that covers more than this share of the array may be meant as the unmarked value."""


class MarkedPixels(NamedTuple):
    """The flat index and the value of each painted pixel, and the value of all other pixels."""

    indices: Ints
    values: NDArray[Any]
    unmarked: int


def check_unmarked(unmarked: Any) -> int:
    """Check that the `unmarked` argument is a whole number that some integer type can hold."""
    return as_integer(unmarked, "unmarked", np.iinfo(np.int64).min, np.iinfo(np.uint64).max)


def find_marked_pixels(strokes: Any, shape: tuple[int, ...], unmarked: Any) -> MarkedPixels:
    """Check a user's strokes for an image of this shape. What a masked array hides is unmarked."""
    unmarked = check_unmarked(unmarked)
    array = as_array(np.ma.getdata(strokes) if np.ma.isMaskedArray(strokes) else strokes, "strokes")
    if array.shape != shape:
        sides = "the image's height and width" if len(shape) == 2 else "the volume's shape"
        raise ValueError(
            f"strokes must have {sides}, {shape}, with one integer a pixel and no channels; "
            f"got shape {array.shape}"
        )
    if array.dtype.kind not in "iu":
        raise TypeError(
            f"strokes must hold integers: {unmarked} where unmarked, and a number for each class; "
            f"got {array.dtype}. Use astype(int)."
        )
    limits = np.iinfo(array.dtype)
    if not limits.min <= unmarked <= limits.max:
        raise ValueError(
            f"unmarked must be a value that the strokes can hold, from {limits.min} to "
            f"{limits.max} for {array.dtype}; got {unmarked}"
        )

    is_marked = array != array.dtype.type(unmarked)
    if np.ma.isMaskedArray(strokes):
        is_marked &= ~np.ma.getmaskarray(strokes)
    indices = np.flatnonzero(is_marked)
    marked = MarkedPixels(indices, array.take(indices), unmarked)
    _warn_if_one_value_dominates(marked, array.size)
    return marked


def _warn_if_one_value_dominates(marked: MarkedPixels, pixel_count: int) -> None:
    if marked.values.size <= _SUSPICIOUS_SHARE * pixel_count:
        return
    # A value that fills more than half of an array is its median.
    middle = marked.values.size // 2
    commonest = np.partition(marked.values, middle)[middle]
    share = np.count_nonzero(marked.values == commonest) / pixel_count
    if share > _SUSPICIOUS_SHARE:
        warn(
            f"the value {commonest} covers {share:.1%} of the strokes, and is treated as a class. "
            f"If it means that a pixel is not painted, pass unmarked={commonest}."
        )


def check_classes(classes: NDArray[Any], where: str = "", unmarked: int = 0) -> None:
    """Refuse too few or too many classes. `where` follows "strokes" in the message."""
    if not classes.size:
        raise ValueError(
            f"there are no strokes{where}. Mark two classes or more, with 1, 2, …; "
            f"{unmarked} is unmarked."
        )
    if classes.size == 1:
        raise ValueError(
            f"the strokes{where} mark only one class, {classes[0]}. Mark another too, such as the "
            f"background; {unmarked} is unmarked."
        )
    if classes.size > MAX_CLASSES:
        raise ValueError(
            f"the strokes have {classes.size:,} different values, over the limit of {MAX_CLASSES} "
            "classes. Paint each class with one value, with a hard brush."
        )
