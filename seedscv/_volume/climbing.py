"""The schedule: a surplus of supervoxels, blocks from coarse to fine, a merge, and voxels."""

import math
from collections.abc import Callable
from typing import NamedTuple

from seedscv._core.arrays import Floats, Ints, area_of
from seedscv._merging.min_size import SizeEnforcer
from seedscv._volume import grid
from seedscv._volume.board import Board
from seedscv._volume.energy import Weights
from seedscv._volume.merging import graph_of_values, merged_names
from seedscv._volume.skins import find_skins, sharpen

Progress = Callable[[float], None]

_SURPLUS = 6
"""The climb starts with this many times the count. More finds smaller things, and takes longer."""
_LEAST_START_VOXELS = 8
"""Smaller supervoxels would only follow the noise."""
_MOST_START_VOXELS = 700
"""Larger ones would miss small things. With smaller ones the merge would take much of the time."""
_LEAST_CELLS_TO_MERGE = 60
"""The merge is on the largest blocks of which a supervoxel has this many: time against detail."""
_SWEEPS = 2
"""At each level. More change little."""
_VOXEL_SWEEPS_BEFORE_MERGE = 1
_SKINS_OF_A_SMOOTH_VOLUME = 0.12
"""Above this share of skins, the borders are sharpened and the climb is made again."""
_SKINS_TOLERATED = (0.08, 0.02, 0.02)
"""The share of skins that is not worth shedding: at first, and when sweeps have made new ones."""


class Manner(NamedTuple):
    """How a climb differs from the usual one."""

    on_voxels: bool = False
    """The merge is made on voxels, and not on blocks."""
    is_centred: bool = False
    """No box of the start ends in the middle of the volume, where a window has its seam."""
    is_rimless: bool = False
    """Under a mask too the merge is made on blocks: whole ones. It takes about half the time."""


class _Climb:
    """A stack of boards that is worked off from the top, and the sums of the supervoxels."""

    def __init__(self, boards: list[Board], weights: Weights, progress: Progress) -> None:
        self._finer, self.board = boards[:-1], boards[-1]
        self._weights, self._progress, self._sweeps = weights, progress, 0
        self._counted: tuple[Ints, grid.Level] | None = None
        self._cells_swept = 0
        self._cells_to_sweep = (_SWEEPS + 1) * sum(math.prod(b.level.shape) for b in boards)

    def _sums(self) -> tuple[Ints, grid.Level]:
        if self._counted is None:
            self._counted = self.board.tally(), self.board.level
        return self._counted

    def sweep(self, sides: Floats, times: int) -> None:
        for _ in range(times):
            energy = self._weights.energy(*self._sums(), self.board.level, sides)
            self.board.sweep(energy, backwards=self._sweeps % 2 == 1)
            self._counted, self._sweeps = None, self._sweeps + 1
            self._cells_swept += math.prod(self.board.level.shape)
            self._progress(min(self._cells_swept / self._cells_to_sweep, 1))

    def descend(self) -> None:
        self._sums()  # cheaper here than on the finer level
        self._finer[-1].inherit(self.board)
        self.board = self._finer.pop()

    def separate_pieces(self) -> None:
        self.board.separate_pieces()
        self._counted = None

    def shed_skins(self, sides: Floats) -> None:
        for turn, tolerated in enumerate(_SKINS_TOLERATED, 1):
            skins = find_skins(self.board, self._weights, sides, tolerated)
            if skins is None or not skins.shed(self.board, self._weights):
                return
            self._counted = None
            self.sweep(sides, _SWEEPS if turn < len(_SKINS_TOLERATED) else 0)

    def merge(self, count: int, least: int, sides: Floats) -> None:
        names = merged_names(self.board, self.board.tally(), count, least, self._weights, sides)
        self.board.rename(names, self.board.labels)
        self.board.count, self._counted = int(names.max()), None

    def fill_rim(self, count: int, least: int, sides: Floats) -> None:
        self.board.fill_rim()
        if self.board.count > count:
            self.merge(count, least, sides)


def _start(
    voxels: Board, count: int, size: float, spacing: Floats, largest_whole: float, is_centred: bool
) -> tuple[list[Board], Floats]:
    """Boards from voxels to the largest blocks, and the sides of the boxes on the last one.

    The first blocks leave out the rim of a mask if they have at most `largest_whole` voxels.
    """
    shape = voxels.level.shape
    while True:
        sides = grid.box_sides(shape, spacing, size)
        counts, boards = grid.box_counts(shape, sides), [voxels]
        for level in grid.levels(shape, spacing, counts)[1:]:
            is_whole = len(boards) == 1 and level.block.prod() <= largest_whole
            boards.append(boards[-1].coarser(level, size if is_whole else 0))
        top = boards[-1].level
        boxes = (
            grid.centred_boxes(top, shape, counts) if is_centred else grid.boxes(top.shape, counts)
        )
        boards[-1].start_from(boxes)
        if boards[-1].count >= count:
            return boards, sides
        size *= 0.7


def _climb_once(
    voxels: Board,
    count: int,
    least: int,
    weights: Weights,
    progress: Progress,
    manner: Manner,
) -> tuple[_Climb, Floats]:
    shape, inside = voxels.level.shape, voxels.inside
    size = area_of(shape, inside) / count
    surplus = max(_SURPLUS, size / _MOST_START_VOXELS)
    surplus **= min(1 - weights.stiffness, 1)  # merged boxes would be no cubes
    start_size = max(size / surplus, min(size, _LEAST_START_VOXELS))
    largest_to_merge = (
        1 if manner.on_voxels or voxels.has_edges else start_size / _LEAST_CELLS_TO_MERGE
    )
    largest_whole = largest_to_merge if manner.is_rimless and inside is not None else 0
    boards, sides = _start(
        voxels, count, start_size, weights.spacing, largest_whole, manner.is_centred
    )
    is_rimless = len(boards) > 1 and boards[1].level.block.prod() <= largest_whole
    if inside is not None:  # A block that a mask cuts may be two pieces.
        largest_to_merge = boards[1].level.block.prod() if is_rimless else 1
    state = _Climb(boards, weights, progress)
    del boards  # each is freed when the climb leaves it

    while state.board.level.block.prod() > max(largest_to_merge, 1):
        state.sweep(sides, _SWEEPS)
        state.descend()
    if inside is not None:
        state.separate_pieces()
    is_brief = state.board is voxels and not voxels.has_edges  # later sweeps would leave crests
    state.sweep(sides, _VOXEL_SWEEPS_BEFORE_MERGE if is_brief else _SWEEPS)
    if voxels.has_edges:
        voxels.cut_along_ridges(weights.spacing, count)

    sides = grid.box_sides(shape, weights.spacing, size)
    state.merge(count, least, sides)
    if is_brief:
        state.sweep(sides, _SWEEPS)
    while state.board is not voxels:
        state.descend()
        if is_rimless:
            state.fill_rim(count, least, sides)
        state.sweep(sides, _SWEEPS)
    return state, sides


def climb(
    voxels: Board, count: int, least: int, weights: Weights, progress: Progress, manner: Manner
) -> None:
    """Label a board of voxels with `count` supervoxels: no fewer than the islands of its mask.

    None has under `least` voxels, but for a whole island.
    """
    state, sides = _climb_once(voxels, count, least, weights, progress, manner)
    skins = None if voxels.has_edges else find_skins(voxels, weights, sides, _SKINS_TOLERATED[0])
    if skins and skins.is_skin.mean() > _SKINS_OF_A_SMOOTH_VOLUME:
        sharpen(voxels, weights)  # which blocks would blur again, so the merge is not on those
        manner = manner._replace(on_voxels=True)
        state, _ = _climb_once(voxels, count, least, weights, lambda done: None, manner)
    if skins:
        state.shed_skins(sides)
    if least:
        graph = graph_of_values(voxels, weights.spacing)
        SizeEnforcer(voxels.labels, 1, least, weights.spacing).enforce(graph)
