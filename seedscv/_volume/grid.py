"""The regular grid that supervoxels start from, and the shapes of the block pyramid.

A box is one initial supervoxel. A block is a group of voxels that moves as one unit, and its sides
are powers of two. Both are made as nearly cubic in physical space as the voxel spacing allows.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats

Triple = tuple[int, int, int]

_MIN_BLOCKS_PER_BOX_SIDE = 2
"""Blocks grow along an axis only while a box stays at least this many blocks wide."""
_SIMILAR_LENGTH_RATIO = 1.5
"""Physical lengths within this ratio count as equal, so such sides of a block double together."""
_EFFICIENT_ROW_LENGTH = 32
"""Rows of at least this many voxels keep the SIMD vectors of the kernels mostly full."""
_BISECTION_STEPS = 40
"""Enough steps to find a box's sides to the six decimals that are kept."""


@dataclass(frozen=True)
class VolumeLevel:
    """One level of the block pyramid: the volume divided into cells of ``2 ** shifts`` voxels.

    `shape` counts the cells along each axis. The last cell along an axis may be smaller.
    """

    shape: Triple
    shifts: Triple = (0, 0, 0)

    @property
    def cell_sides(self) -> Floats:
        """The side of a cell along each axis, in voxels."""
        return np.ldexp(1.0, self.shifts)

    @property
    def cell_voxels(self) -> float:
        """The number of voxels in a cell."""
        return 2.0 ** sum(self.shifts)

    def shifts_from(self, finer: "VolumeLevel") -> Triple:
        """Return 1 for each axis along which a cell spans two cells of `finer`, and otherwise 0."""
        return triple(np.subtract(self.shifts, finer.shifts))


def triple(numbers: NDArray[np.generic] | tuple[int, ...]) -> Triple:
    """Convert three numbers to a tuple of Python integers, which is what the kernels take."""
    z, y, x = map(int, numbers)
    return z, y, x


def kernel_axis_order(shape: tuple[int, ...], spacing: Floats) -> list[int]:
    """Return the permutation of the axes in which the kernels run fastest.

    A long, finely sampled axis goes last, because SIMD vectors lie along it. The longer of the
    other two goes first, because threads share the planes. Long axes keep their order where they
    can.
    """
    lengths = np.minimum(shape, _EFFICIENT_ROW_LENGTH)
    finest = spacing[lengths == lengths.max()].min()
    is_fine = spacing < _SIMILAR_LENGTH_RATIO * finest
    last = max(range(3), key=lambda axis: (lengths[axis], is_fine[axis], axis))
    others = sorted({0, 1, 2} - {last}, key=lambda axis: (-lengths[axis], axis))
    return [*others, last]


def box_sides(shape: Triple, spacing: Floats, voxels: float) -> Floats:
    """Return the sides, in voxels, of the most nearly cubic box that holds this many voxels."""
    # Each side is clipped to between one voxel and the whole volume, so there is no closed form.
    # Bisect on the logarithm of the cube's physical side.
    low = math.log(spacing.min())
    high = math.log((spacing * shape).max())
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        sides = np.clip(math.exp(middle) / spacing, 1, shape)
        if sides.prod() < voxels:
            low = middle
        else:
            high = middle
    return np.asarray(sides.round(6))


def box_counts(shape: Triple, sides: Floats) -> Triple:
    """Return how many boxes with about these sides lie along each axis.

    The axes are rounded from the fewest boxes to the most, and each makes up for the rounding error
    so far. The first two round to the nearest integer. The last rounds up, to give enough boxes.
    """
    ideal = shape / sides
    counts = np.ones(3)
    correction = 1.0
    # ceil(x - 0.5) rounds to the nearest. ceil(x - 0.001) rounds up, but forgives a tiny excess.
    for axis, tolerance in zip(np.argsort(ideal, kind="stable"), (0.5, 0.5, 1e-3), strict=True):
        rounded = math.ceil(ideal[axis] * correction - tolerance)
        counts[axis] = min(max(rounded, 1), shape[axis])
        correction *= ideal[axis] / counts[axis]
    return triple(counts)


def pyramid_levels(shape: Triple, spacing: Floats, counts: Triple) -> list[VolumeLevel]:
    """Return the levels from voxels up to the largest blocks, for `counts` boxes along each axis.

    Each level doubles the physically shortest sides of the previous level's cells.
    """
    levels = [VolumeLevel(shape)]
    while True:
        level = levels[-1]
        can_double = np.array(level.shape) >= 2 * _MIN_BLOCKS_PER_BOX_SIDE * np.array(counts)
        if not can_double.any():
            return levels
        lengths = level.cell_sides * spacing
        doubles = can_double & (lengths < _SIMILAR_LENGTH_RATIO * lengths[can_double].min())
        coarser_shape = (level.shape + doubles) >> doubles  # Halved and rounded up.
        levels.append(VolumeLevel(triple(coarser_shape), triple(level.shifts + doubles)))


def box_labels(shape: Triple, counts: Triple) -> NDArray[np.int32]:
    """Return a label map, numbered from 1, of a grid with `counts` boxes along each axis."""
    z, y, x = (
        (np.arange(cells) * count // cells).astype(np.int32)
        for cells, count in zip(shape, counts, strict=True)
    )
    return np.asarray((z[:, None, None] * counts[1] + y[:, None]) * counts[2] + (x + 1))


def centred_box_labels(
    level: VolumeLevel, volume_shape: Triple, counts: Triple
) -> NDArray[np.int32]:
    """Return a label map, numbered from 1, of a grid with one box centred on the volume's centre.

    The boxes have the size that `counts` implies, so the outermost ones may be cut off.
    """
    box_indices = []
    for axis, cells in enumerate(level.shape):
        centre = volume_shape[axis] / level.cell_sides[axis] / 2
        # This is the distance of each cell's middle from the centre, in boxes, rounded to the
        # nearest.
        indices = np.floor((np.arange(cells) + 0.5 - centre) * counts[axis] / cells + 0.5)
        box_indices.append((indices - indices[0]).astype(np.int32))
    grid_shape = [indices[-1] + 1 for indices in box_indices]
    return np.asarray(np.ravel_multi_index(np.ix_(*box_indices), grid_shape) + 1, np.int32)
