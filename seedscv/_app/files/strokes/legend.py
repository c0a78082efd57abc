"""Give each class one number across all the files of strokes.

Strokes are scribble annotations: pixels that the user has painted as examples of each class.

The files' own class numbers are kept if every class has one, and the files agree on their meaning.
Otherwise the classes are matched by name, or else by colour, and are numbered from 1: names in
alphabetical order, and colours in descending order of #rrggbb.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.raster import WindowedArray
from seedscv._app.files.strokes.classes import Rgb, StrokeClass, Strokes
from seedscv._app.files.strokes.colours import MAX_COLOUR_DISTANCE, colour_distance
from seedscv._core.arrays import Bytes
from seedscv._regions.tinting import distinct_colours

_USUAL_UNMARKED_VALUES = (0, 255)
"""Without ``--unmarked``, the first of these that is no class stands for unmarked pixels."""
_PALETTE_SIZE = 256


@dataclass(frozen=True)
class Legend:
    """The classes of a run by their numbers, which ascend, and the value that means no class."""

    classes: dict[int, StrokeClass]
    unmarked: int

    @property
    def numbers(self) -> NDArray[np.int32]:
        """The class numbers."""
        return np.array(list(self.classes), np.int32)

    @property
    def colours(self) -> Bytes:
        """An RGB colour for each class: the painted one, if all the classes have one."""
        if self._has_colours:
            return np.array([each.colour for each in self.classes.values()], np.uint8)
        return distinct_colours(len(self.classes))

    @property
    def palette(self) -> Bytes | None:
        """The painted colours as the palette of a PNG, or None if it cannot hold the numbers."""
        values = [*self.classes, self.unmarked]
        if not self._has_colours or min(values) < 0 or max(values) >= _PALETTE_SIZE:
            return None
        palette = np.zeros((max(values) + 1, 3), np.uint8)
        palette[self.numbers] = self.colours
        return palette

    @property
    def _has_colours(self) -> bool:
        return all(each.colour for each in self.classes.values())

    def to_indices(self, class_map: NDArray[Any]) -> NDArray[np.uint8]:
        """Replace the class numbers in a map by 1, 2, 3 and so on, and `unmarked` by 0."""
        indices = (self.numbers.searchsorted(class_map) + 1).astype(np.uint8)
        indices[class_map == self.unmarked] = 0
        return indices


def number_classes(
    files: Sequence[Strokes], unmarked: int | None
) -> tuple[Legend, list[WindowedArray]]:
    """Return the common legend, and each file's strokes as a lazy map of its class numbers."""
    keys, are_numbers = _matching_keys(files)
    distinct_keys = set(chain(*keys))
    if are_numbers:
        number_by_key = {key: key for key in distinct_keys}
    else:
        are_colours = all(isinstance(key, tuple) for key in distinct_keys)
        free_numbers = (number for number in count(1) if number != unmarked)
        ordered_keys = sorted(distinct_keys, reverse=are_colours)
        number_by_key = dict(zip(ordered_keys, free_numbers, strict=False))
    if unmarked is None:
        # If both of the usual values are classes, try -1, -2 and so on.
        candidates = chain(_USUAL_UNMARKED_VALUES, count(-1, -1))
        unmarked = next(value for value in candidates if value not in number_by_key.values())

    class_by_number: dict[int, StrokeClass] = {}
    class_maps = []
    for file, file_keys in zip(files, keys, strict=True):
        numbers = [number_by_key[key] for key in file_keys]
        for number, stroke_class in zip(numbers, file.classes, strict=True):
            class_by_number.setdefault(number, stroke_class._replace(number=number))
        table = np.array([unmarked, *numbers], np.int32)
        read = partial(_look_up, table, file.indices)
        class_maps.append(WindowedArray(file.indices.shape, table.dtype, read))
    return Legend(dict(sorted(class_by_number.items())), unmarked), class_maps


def _look_up(table: NDArray[Any], indices: WindowedArray, *window: slice) -> NDArray[Any]:
    return np.asarray(table[indices[window]])


def _matching_keys(files: Sequence[Strokes]) -> tuple[list[list[Any]], bool]:
    """Return what identifies each class of each file, and whether that is its number."""
    classes = [each for file in files for each in file.classes]
    are_numbered = all(each.number is not None for each in classes)
    if are_numbered and (len(files) == 1 or _numbers_agree(classes)):
        return [[each.number for each in file.classes] for file in files], True
    if all(each.name is not None for each in classes):
        return [[each.name for each in file.classes] for file in files], False
    if all(map(_colour_of, classes)):
        return _matching_colours(files), False
    file_by_kind = {_describe_kind(file.classes[0]): file.path for file in files if file.classes}
    kinds = ", and ".join(f"{path} by {kind}" for kind, path in file_by_kind.items())
    raise ValueError(
        f"the files of strokes tell their classes apart in different ways: {kinds}; save them all "
        "in the same way"
    )


def _numbers_agree(classes: list[StrokeClass]) -> bool:
    """Whether numbers correspond one-to-one to names, or to colours, across all the files."""
    pairs = {
        (each.number, each.name or each.colour) for each in classes if each.name or each.colour
    }
    numbers = {number for number, _ in pairs}
    meanings = {meaning for _, meaning in pairs}
    return len(pairs) == len(numbers) == len(meanings)


def _colour_of(stroke_class: StrokeClass) -> Rgb | None:
    # The reader loads a black-and-white picture as the classes 0 and 255. For matching with other
    # files, those numbers are turned back into colours.
    if stroke_class.colour is None and stroke_class.number in (0, 255):
        return (stroke_class.number,) * 3
    return stroke_class.colour


def _matching_colours(files: Sequence[Strokes]) -> list[list[Rgb]]:
    """Replace each colour by a similar one of an earlier file, if there is one.

    Saving a picture with a palette can shift its colours slightly.
    """
    known: list[Rgb] = []
    matches = []
    for file in files:
        own = [colour for colour in map(_colour_of, file.classes) if colour]
        matched = []
        for colour in own:
            # A colour that this file uses too is another of its classes, and so is no match.
            similar = [
                other
                for other in known
                if other not in own and colour_distance(other, colour) <= MAX_COLOUR_DISTANCE
            ]
            matched.append(similar[0] if similar and colour not in known else colour)
        known += matched
        matches.append(matched)
    return matches


def _describe_kind(stroke_class: StrokeClass) -> str:
    if stroke_class.name is not None:
        return "name"
    return "number" if stroke_class.colour is None else "colour"
