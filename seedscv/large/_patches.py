"""What passes from task to task: boxes of labels, kept small while they wait."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from seedscv._core.arrays import OUTSIDE, Bytes, Ints, Labels
from seedscv._core.window import Window
from seedscv.large._tiling import Tiling


@dataclass(frozen=True)
class Patch:
    """The labels of a cell as runs in reading order, and its colours if a seam needs them.

    The value of a run is the place of its label among the `names`.
    """

    window: Window
    names: Ints
    values: Ints
    lengths: Ints
    colours: Bytes | None = None

    @classmethod
    def of(cls, window: Window, labels: Ints, names: Ints, colours: Bytes | None) -> "Patch":
        """Pack a label map, in which label n stands for ``names[n]`` and -1 for the outside."""
        begins = np.ones(labels.shape, bool)
        np.not_equal(labels[..., 1:], labels[..., :-1], out=begins[..., 1:])
        starts = np.flatnonzero(begins)
        lengths = np.diff(starts, append=labels.size).astype(np.min_scalar_type(labels.shape[-1]))
        firsts, is_used = labels.ravel().take(starts), np.zeros(names.size + 1, bool)
        is_used[firsts] = True
        used = np.append(names, names.dtype.type(OUTSIDE))[is_used]
        places = (is_used.cumsum() - 1).astype(np.min_scalar_type(used.size))
        return cls(window, used, places.take(firsts), lengths, colours)

    def __sizeof__(self) -> int:
        # A cluster decides by this what to spill and where to run.
        arrays = self.names, self.values, self.lengths, self.colours
        return sum(array.nbytes for array in arrays if array is not None)

    def paint(self, labels: NDArray[Any], window: Window, names: Ints) -> None:
        """Write to the labels of a window, under these names in place of its own."""
        if common := window.overlap(self.window):
            unpacked = names.take(self.values).repeat(self.lengths).reshape(self.window.shape)
            labels[common.within(window)] = unpacked[common.within(self.window)]


def cut_tile(
    tile: Window, tiling: Tiling, labels: Ints, names: Ints, colours: Bytes | None
) -> list[Patch]:
    """A tile or a seam's window as cells, so that a later task unpacks only what it needs."""
    patches = []
    for cell, is_in_a_seam in tiling.cells(tile):
        part = cell.within(tile)
        kept = colours[part].copy() if is_in_a_seam and colours is not None else None
        patches.append(Patch.of(cell, labels[part], names, kept))
    return patches


def uppermost(window: Window, layers: Iterable[list[Patch]]) -> list[Patch]:
    """The last patch of each cell in a window."""
    patches = {patch.window: patch for patch in chain(*layers)}
    return [patch for cell, patch in patches.items() if cell.overlap(window)]


def labels_in(window: Window, patches: list[Patch], dtype: DTypeLike, start: int) -> NDArray[Any]:
    """The labels of a window, counted from `start`. What no patch covers is outside."""
    labels = np.full(window.shape, OUTSIDE + start, dtype)
    for patch in patches:
        patch.paint(labels, window, patch.names + start)
    return labels


def numbers_in(window: Window, patches: list[Patch]) -> tuple[Labels, Ints]:
    """The same as numbers from 0 with -1 outside, and the label that each stands for."""
    names = np.unique(np.concatenate([patch.names for patch in patches]))
    names, numbers = names[names != OUTSIDE], np.full(window.shape, OUTSIDE, np.int32)
    for patch in patches:
        places = names.searchsorted(patch.names, "right") - 1
        patch.paint(numbers, window, places.astype(np.int32))
    return numbers, names


def colours_in(window: Window, layers: Iterable[list[Patch]], channels: int) -> Bytes:
    """The colours of a window, and black where no patch has any."""
    colours = np.zeros((*window.shape, channels), np.uint8)
    for patch in chain(*layers):
        if patch.colours is not None and (common := window.overlap(patch.window)):
            colours[common.within(window)] = patch.colours[common.within(patch.window)]
    return colours
