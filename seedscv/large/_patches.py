"""What passes from task to task: rectangles of labels, kept small while they wait."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from seedscv._core.arrays import OUTSIDE, Bytes, Ints
from seedscv._core.window import Window
from seedscv.large._tiling import windows_between


@dataclass(frozen=True)
class Patch:
    """The labels of a window as runs in reading order, and its colours if a seam needs them."""

    window: Window
    values: Ints
    lengths: Ints
    colours: Bytes | None = None

    @classmethod
    def of(cls, window: Window, labels: Ints, names: Ints, colours: Bytes | None = None) -> "Patch":
        """Pack a label map, in which label n stands for ``names[n]`` and -1 for the outside."""
        flat = labels.ravel()
        starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
        lengths = np.diff(starts, append=flat.size)
        values = np.append(names, names.dtype.type(OUTSIDE))[flat[starts]]
        return cls(window, values, lengths.astype(np.min_scalar_type(lengths.max())), colours)

    def __sizeof__(self) -> int:
        # A cluster decides by this what to spill and where to run.
        arrays = self.values, self.lengths, self.colours
        return sum(array.nbytes for array in arrays if array is not None)


def cut_tile(tile: Window, reach: int, labels: Ints, names: Ints, colours: Bytes) -> list[Patch]:
    """A tile as a frame that keeps its colours and a core that does not.

    A seam then unpacks only the patches under its window.
    """
    rows, columns = (
        sorted({first, min(first + reach, end), max(end - reach, first), end})
        for first, end in ((tile.top, tile.bottom), (tile.left, tile.right))
    )
    core = Window(tile.top + reach, tile.bottom - reach, tile.left + reach, tile.right - reach)
    patches = []
    for _, window in windows_between(rows, columns):
        part = window.within(tile)
        kept = None if window == core else colours[part].copy()
        patches.append(Patch.of(window, labels[part], names, kept))
    return patches


def labels_in(window: Window, patches: Iterable[Patch], dtype: DTypeLike) -> NDArray[Any]:
    """The labels of a window. Later patches cover earlier ones, and the rest is outside."""
    labels = np.full(window.shape, OUTSIDE, dtype)
    for patch in patches:
        if common := window.overlap(patch.window):
            unpacked = np.repeat(patch.values, patch.lengths).reshape(patch.window.shape)
            labels[common.within(window)] = unpacked[common.within(patch.window)]
    return labels


def colours_in(window: Window, patches: Iterable[Patch], channels: int) -> Bytes:
    """The colours of a window, and black where no patch has any."""
    colours = np.zeros((*window.shape, channels), np.uint8)
    for patch in patches:
        if patch.colours is not None and (common := window.overlap(patch.window)):
            colours[common.within(window)] = patch.colours[common.within(patch.window)]
    return colours
