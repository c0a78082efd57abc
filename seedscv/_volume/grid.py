"""The geometry of the climb: the boxes that it starts from, and the blocks of each level."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats

Triple = tuple[int, int, int]

_LEAST_BLOCKS_ACROSS = 2
"""A box has at least this many of the largest blocks along each axis on which blocks grow."""
_NEARLY_EQUAL = 1.5
"""Sides of a block within this ratio of its shortest double together."""
_AMPLE_ROW = 32
"""Shorter rows leave the kernels' vectors half empty."""


@dataclass(frozen=True)
class Level:
    """The volume as cells of ``2 ** shifts`` voxels. The last along each axis may be smaller."""

    shape: Triple
    shifts: Triple = (0, 0, 0)

    @property
    def block(self) -> Floats:
        """The voxels of a cell along each axis."""
        return np.ldexp(1.0, self.shifts)

    def shifts_from(self, finer: "Level") -> Triple:
        """1 for each axis along which a cell is two of the finer level's, else 0."""
        return triple(np.subtract(self.shifts, finer.shifts))


def triple(numbers: NDArray[np.generic] | tuple[int, ...]) -> Triple:
    """Three Python integers, as kernels take them."""
    z, y, x = map(int, numbers)
    return z, y, x


def axis_order(shape: tuple[int, ...], spacing: Floats) -> list[int]:
    """The axes as planes, rows and columns: a long, finely sampled one last, and many planes."""
    sides = np.minimum(shape, _AMPLE_ROW)
    finest = spacing[sides == sides.max()].min()
    last = max(range(3), key=lambda a: (sides[a], spacing[a] < _NEARLY_EQUAL * finest, a))
    return [*sorted({0, 1, 2} - {last}, key=lambda a: (-sides[a], a)), last]


def box_sides(shape: Triple, spacing: Floats, voxels: float) -> Floats:
    """The sides, in voxels, of the box of this many voxels that is most nearly a cube in space."""
    low, high = math.log(spacing.min()), math.log((spacing * shape).max())
    for _ in range(40):  # no formula, as a side is cut off at one voxel and at the whole volume
        middle = (low + high) / 2
        sides = np.clip(math.exp(middle) / spacing, 1, shape)
        low, high = (middle, high) if sides.prod() < voxels else (low, middle)
    return np.asarray(sides.round(6))


def box_counts(shape: Triple, sides: Floats) -> Triple:
    """How many boxes lie along each axis. The axes with more make up for the others' rounding."""
    wanted = shape / sides
    counts, carried = np.ones(3), 1.0
    for axis, slack in zip(np.argsort(wanted, kind="stable"), (0.5, 0.5, 1e-3), strict=True):
        counts[axis] = min(max(math.ceil(wanted[axis] * carried - slack), 1), shape[axis])
        carried *= wanted[axis] / counts[axis]
    return triple(counts)


def levels(shape: Triple, spacing: Floats, counts: Triple) -> list[Level]:
    """The levels from voxels up to the largest blocks, which are as nearly cubes as they can be."""
    found = [Level(shape)]
    while True:
        level = found[-1]
        can_grow = np.array(level.shape) >= 2 * _LEAST_BLOCKS_ACROSS * np.array(counts)
        if not can_grow.any():
            return found
        sides = level.block * spacing
        grows = can_grow & (sides < _NEARLY_EQUAL * sides[can_grow].min())
        cells = (level.shape + grows) >> grows
        found.append(Level(triple(cells), triple(level.shifts + grows)))


def boxes(shape: Triple, counts: Triple) -> NDArray[np.int32]:
    """Labels from 1 for a grid of boxes."""
    z, y, x = (
        (np.arange(cells) * count // cells).astype(np.int32)
        for cells, count in zip(shape, counts, strict=True)
    )
    return np.asarray((z[:, None, None] * counts[1] + y[:, None]) * counts[2] + (x + 1))


def centred_boxes(level: Level, voxels: Triple, counts: Triple) -> NDArray[np.int32]:
    """The same with the middle of the volume in the middle of a box. Some are cut off for that."""
    along = []
    for cells, block, side, count in zip(level.shape, level.block, voxels, counts, strict=True):
        boxes = np.floor((np.arange(cells) + 0.5 - side / block / 2) * count / cells + 0.5)
        along.append((boxes - boxes[0]).astype(np.int32))
    places = np.ravel_multi_index(np.ix_(*along), [each[-1] + 1 for each in along])
    return np.asarray(places + 1, np.int32)
