"""What passes from task to task: boxes of labels, kept small while they wait."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from seedscv._core.arrays import OUTSIDE, Bytes, Ints, Labels
from seedscv._core.components import find_runs
from seedscv._core.window import Window
from seedscv.large._engine import Engine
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
        (firsts, lengths), is_used = _runs_of(labels), np.zeros(names.size + 1, bool)
        lengths = lengths.astype(np.min_scalar_type(lengths.max()))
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
        values, common = names.take(self.values), window.overlap(self.window)
        if common == self.window:
            _paint(values, self.lengths, labels[common.within(window)])
        elif common:
            _paint(values, self.lengths, whole := np.empty(self.window.shape, names.dtype))
            labels[common.within(window)] = whole[common.within(self.window)]


def _runs_of(labels: Ints) -> tuple[Ints, Ints]:
    """The label and the length of each run. A volume has so many seams that this is compiled."""
    if labels.ndim == 2:
        runs = find_runs(labels)
        return runs.labels, runs.lengths
    from seedscv._volume.kernels.packing import pack

    values, lengths = np.empty((2, labels.size), np.int32)  # only written pages take memory
    count = pack(labels, values, lengths, np.zeros(labels.shape[-1] + 1, np.int32))
    return values[:count], lengths[:count]


def _paint(values: Ints, lengths: Ints, out: NDArray[Any]) -> None:
    if out.ndim == 2:
        out[...] = values.repeat(lengths).reshape(out.shape)
        return
    from seedscv._volume.kernels.packing import unpack

    unpack(values, lengths.astype(np.int32), out, np.zeros(out.shape[-1], np.uint8))


class Layer(NamedTuple):
    """The patches that a task made, and the engine that it made them with."""

    patches: list[Patch]
    engine: Engine | None = None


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


def uppermost(window: Window, layers: Iterable[Layer]) -> list[Patch]:
    """The last patch of each cell in a window."""
    patches = {patch.window: patch for layer in layers for patch in layer.patches}
    return [patch for cell, patch in patches.items() if cell.overlap(window)]


def _ground(window: Window, patches: list[Patch], outside: int, dtype: DTypeLike) -> NDArray[Any]:
    """An array to paint these patches on. A tile that is all masked has none."""
    overlaps = (window.overlap(patch.window) for patch in patches)
    if sum(math.prod(each.shape) for each in overlaps if each) == math.prod(window.shape):
        return np.empty(window.shape, dtype)
    return np.full(window.shape, outside, dtype)


def labels_in(window: Window, patches: list[Patch], dtype: DTypeLike, start: int) -> NDArray[Any]:
    """The labels of a window, counted from `start`. What no patch covers is outside."""
    labels = _ground(window, patches, OUTSIDE + start, dtype)
    for patch in patches:
        patch.paint(labels, window, patch.names + start)
    return labels


def numbers_in(window: Window, patches: list[Patch], dtype: DTypeLike) -> tuple[Labels, Ints]:
    """The same as numbers from 0 with -1 outside, and the label that each stands for."""
    names = np.unique(np.concatenate([np.empty(0, dtype), *(patch.names for patch in patches)]))
    names, numbers = names[names != OUTSIDE], _ground(window, patches, OUTSIDE, np.int32)
    for patch in patches:
        places = names.searchsorted(patch.names, "right") - 1
        patch.paint(numbers, window, places.astype(np.int32))
    return numbers, names


def colours_in(window: Window, layers: Iterable[Layer], channels: int) -> Bytes:
    """The colours of a window, and black where no patch has any."""
    colours = np.zeros((*window.shape, channels), np.uint8)
    for patch in (patch for layer in layers for patch in layer.patches):
        if patch.colours is not None and (common := window.overlap(patch.window)):
            colours[common.within(window)] = patch.colours[common.within(patch.window)]
    return colours
