"""What every reader of strokes returns: a file's classes, and the pixels that each one marks.

*Strokes* are scribble annotations: pixels that the user has marked as examples of each class. A
file may identify a class by a number, a name or a colour.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.raster import WindowedArray
from seedscv._core.arrays import Bools

Rgb = tuple[int, ...]
"""Red, green and blue, each from 0 to 255."""


class StrokeClass(NamedTuple):
    """What a file states about one class. At least one of the fields is set."""

    number: int | None = None
    name: str | None = None
    colour: Rgb | None = None


class ClassMap(NamedTuple):
    """Strokes on their file's own grid.

    `indices` is k where ``classes[k - 1]`` is marked, and 0 where nothing is.
    """

    indices: Any
    classes: list[StrokeClass]


@dataclass(frozen=True, eq=False)
class Strokes:
    """The strokes of one file, on the grid of their image."""

    path: Path
    indices: WindowedArray
    """k where ``classes[k - 1]`` is marked, and 0 where nothing is."""
    classes: list[StrokeClass]


def index_values(values: NDArray[Any], is_marked: Bools) -> tuple[NDArray[Any], NDArray[Any]]:
    """Number the distinct marked values from 1. Return the map of these numbers, and the values."""
    marked_values = values[is_marked]
    distinct = np.unique(marked_values)
    indices = np.zeros(values.shape, np.min_scalar_type(distinct.size))
    indices[is_marked] = distinct.searchsorted(marked_values) + 1
    return indices, distinct
