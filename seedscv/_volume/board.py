"""The cells of one level with their labels, and the passes over them, shared among threads."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Floats, Ints
from seedscv._core.workspace import Workspace
from seedscv._kernels.runs import find_components, relabel_components
from seedscv._kernels.vectors import BITS, WIDTH
from seedscv._merging.ridges import ridge_level
from seedscv._prepare.islands import find_islands
from seedscv._volume.grid import Level
from seedscv._volume.kernels import borders, cells, flooding, moves

_NO_MASK = np.ones((0, 0, 0), bool)
_ROWS_PER_LABEL = 16
"""A supervoxel has about seven borders of its own, and a hash table should be half empty."""
_RIDGE, _MOST_COVERED = 16, 0.6
"""As for an image, but lower: a cell leaks through the faintest spot of all its surface."""
_THICK = 3
"""Between slices so many voxels thick a membrane jumps, so labels do not flood across them."""
_HIGHEST_HOLLOW = 200
"""A hollow in a map of edges is the inside of a small thing. Higher ones are noise on a crest."""


class Board:
    """Cells with `values`, (C, D, H, W) bytes, and `labels` from 1 to `count`, or 0 outside."""

    def __init__(self, level: Level, channels: int, inside: Bools | None, workspace: Workspace):
        self.level, self.inside, self.count = level, inside, 0
        self.workspace = workspace
        self._flat_values = np.zeros((channels, math.prod(level.shape) + WIDTH), np.uint8)
        self.values = self._flat_values[:, :-WIDTH].reshape(channels, *level.shape)
        framed = tuple(side + 2 for side in level.shape)
        self._flat = np.zeros(math.prod(framed) + BITS, np.int32)
        self._framed = self._flat[:-BITS].reshape(framed)
        self.labels = self._framed[1:-1, 1:-1, 1:-1]
        self._edges, self._ridge = np.zeros(0, np.uint8), 0

    @property
    def has_edges(self) -> bool:
        """Whether it has a map of edges."""
        return self._edges.size > 0

    def take_edges(self, edges: Bytes) -> None:
        """Keep a map of edges, laid out as the labels are."""
        self._edges = np.pad(edges, 1).ravel()
        self._ridge = int(ridge_level(edges, _RIDGE, _MOST_COVERED))

    def _in_bands(self, work: Callable[[int, int], Any]) -> list[Any]:
        return self.workspace.in_bands(work, self.level.shape[0])

    def _for_each_thread(
        self, shape: tuple[int, int], work: Callable[[Ints, int, int], Any]
    ) -> tuple[list[Ints], list[Any]]:
        """Run ``work(table, first, end)`` in bands. Gives the threads' tables, and the results."""
        tables: dict[int, Ints] = {}

        def band(first: int, end: int) -> Any:
            if (thread := threading.get_ident()) not in tables:
                tables[thread] = np.zeros(shape, np.int64)
            return work(tables[thread], first, end)

        results = self._in_bands(band)
        return list(tables.values()), results

    def coarser(self, level: Level, least_island: float = 0) -> "Board":
        """A board of blocks, each with the mean of its cells that are inside.

        With `least_island`, only whole blocks are inside, in islands of at least so many cells.
        """
        shifts = level.shifts_from(self.level)
        kept = _by_block(self.inside, shifts, np.logical_and if least_island else np.logical_or)
        if least_island and kept is not None:
            islands = find_islands(kept)
            kept = islands.paint(islands.areas * 2 ** sum(shifts) >= least_island)
        blocks = Board(level, len(self.values), kept, self.workspace)
        inside = _NO_MASK if self.inside is None else self.inside

        def shrink(first: int, end: int) -> None:
            sums = np.empty((2, self.level.shape[2] + 1), np.uint16)
            for fine, coarse in zip(self.values, blocks.values, strict=True):
                cells.shrink(fine, inside, shifts, coarse, sums, first, end)

        self.workspace.in_bands(shrink, level.shape[0])
        return blocks

    def start_from(self, labels: NDArray[np.int32]) -> None:
        """Take these labels, less those that lie wholly outside."""
        if self.inside is None:
            self.labels[...], self.count = labels, int(labels.max())
        else:
            used, numbers = np.unique(labels[self.inside], return_inverse=True)
            self.labels[self.inside], self.count = numbers + 1, len(used)

    def inherit(self, coarser: "Board") -> None:
        """Give each cell the label of its block."""
        shifts = coarser.level.shifts_from(self.level)
        inside = _NO_MASK if self.inside is None else self.inside
        self._in_bands(partial(cells.inherit, coarser._framed, shifts, inside, self._framed))
        self.count = coarser.count

    def fill_rim(self) -> None:
        """Label the cells that lay in no whole block. Islands that had none get new labels."""
        inside = np.ascontiguousarray(self.inside).view(np.uint8)
        waiting = np.empty(inside.size + 1, np.uint32)  # only written pages take memory
        if left := flooding.fill(self._flat, self.level.shape, inside, waiting):
            self._flat[waiting[:left]] = self.count + 1
            self.separate_pieces()

    def separate_pieces(self) -> None:
        """Give a label to each piece, as a mask may cut through a block."""
        bounds, of_run, labels, _ = find_components(self._framed, lowest=1)
        self.count = len(labels)
        relabel_components(self._flat, bounds, of_run, labels, np.arange(1, self.count + 1))

    def cut_along_ridges(self, spacing: Floats, fewest: int) -> None:
        """Part the labels at the edges' ridges. Each cell of a ridge goes with those downhill.

        If that would leave under `fewest` labels, the ridges keep the borders that they had too.
        """
        along = (np.array(self._framed.strides) // self._framed.itemsize)[spacing < _THICK]
        steps, sizes = np.append(along, -along), np.zeros(flooding.LEVELS, np.int64)
        flooding.sink(self._flat, self._edges, steps, self._ridge, _HIGHEST_HOLLOW, sizes)
        self.separate_pieces()
        ridges = np.flatnonzero(self._flat < 0) if self.count < fewest else np.zeros(0, np.intp)
        had = self._flat[ridges].astype(np.int64)
        queue, firsts = np.empty(sizes.sum(), np.uint32), sizes.cumsum() - sizes
        flooding.flood(self._flat, self._edges, steps, queue, firsts, firsts.copy())
        _, pairs = np.unique((had << 32) + self._flat[ridges], return_inverse=True)
        self._flat[ridges] = -1 - pairs
        if self._flat.min() < 0:  # those, or a ridge with nothing below it
            np.subtract(self.count, self._flat, out=self._flat, where=self._flat < 0)
            self.separate_pieces()

    def sweep(self, energy: moves.Energy, backwards: bool) -> None:
        """Offer each cell a move."""
        shape = self.level.shape
        for parity in range(min(shape[0], 2)):
            work = partial(
                moves.sweep, self._flat_values, self._flat, shape, energy, parity, backwards
            )
            self.workspace.in_bands(work, (shape[0] + 1 - parity) // 2)

    def tally(self) -> Ints:
        """The sums of each label, and of 0, in the columns that `cells` names."""
        channels, shape = len(self.values), self.level.shape

        def add(sums: Ints, first: int, end: int) -> None:
            running = np.zeros((channels, shape[2] + 1), np.int64)
            cells.tally(self._flat_values, self._flat, shape, sums, running, first, end)

        (sums, *others), _ = self._for_each_thread((self.count + 1, cells.VALUES + channels), add)
        for other in others:
            sums += other
        return sums

    def solid(self) -> Bools:
        """Whether each label, from 1, is anywhere more than one cell thick along every axis."""
        is_solid = np.zeros(self.count + 1, bool)
        self._in_bands(partial(cells.find_solid, self._flat, self.level.shape, is_solid))
        return is_solid[1:]

    def borders(self, areas: tuple[int, int, int]) -> tuple[Ints, ...]:
        """Stretches of border: their two labels, and their area, given a face's along each axis.

        With a map of edges, the sum of its strength over that area follows.
        """
        rows = 1 << (_ROWS_PER_LABEL * self.count // self.workspace.thread_count).bit_length()
        find = partial(borders.find_borders, self._flat, self._edges, self.level.shape, areas)
        while True:
            tables, had_room = self._for_each_thread((rows, 2 + self.has_edges), find)
            if all(had_room):
                break
            rows *= 4
        used = (table.compress(table[:, borders.PAIR] != 0, axis=0) for table in tables)
        pairs, *sums = np.concatenate(list(used)).T
        return pairs >> 32, pairs & (2**32 - 1), *sums

    def rename(self, names: NDArray[np.int32], out: NDArray[np.int32]) -> None:
        """Write ``names[labels]`` to `out`, which may be the labels."""
        self._in_bands(partial(cells.rename, self.labels, names, out))


def _by_block(inside: Bools | None, shifts: tuple[int, ...], join: np.ufunc) -> Bools | None:
    if inside is None:
        return None
    for axis in np.flatnonzero(shifts):
        along = np.moveaxis(inside, axis, 0)
        blocks = along[::2].copy(order="K")
        paired = blocks[: len(along) // 2]
        join(paired, along[1::2], out=paired)
        inside = np.moveaxis(blocks, 0, axis)
    return np.ascontiguousarray(inside)
