"""The weights of the climb, and the tables that they make of the supervoxels' sums."""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._volume.grid import Level, triple
from seedscv._volume.kernels.cells import PLACE, SIZE, VALUES
from seedscv._volume.kernels.moves import CENTRE_BITS, Energy

_USUAL_COMPACTNESS, _COMPACTNESS_IN_GRAIN = 0.2, 0.4
_LEAST_NOISE = 0.5
"""In levels, of which rounding alone gives most. Clean data too needs a scale for its shapes."""
_PULL = 1.2
"""A supervoxel's side weighs as much as this many deviations of noise: shape against contrast."""
_STRONGEST_PULL = 500.0
"""The same in levels, at a compactness of 1. No contrast outweighs it."""
_BOND_PER_LEVEL, _BOND_PER_VARIANCE = 2.5, 0.03
"""What a voxel's face costs, by the noise: smooth borders against detailed ones."""
_STEPS_PER_SIDE = 32
"""Centres are rounded to this part of a side, and so wrap around 16 sides away."""


def compactness_in_grain(coarseness: float) -> float:
    """That which keeps supervoxels from following the blobs of coarse noise."""
    return _USUAL_COMPACTNESS + coarseness * (_COMPACTNESS_IN_GRAIN - _USUAL_COMPACTNESS)


@dataclass(frozen=True)
class Weights:
    """What shape costs, in squared levels of contrast."""

    spacing: Floats
    pull: float
    """The contrast that weighs as much as a distance of one side of a supervoxel."""
    bond: float
    """The cost of a face between two voxels."""
    stiffness: float
    """0 at the usual compactness, and 1 at the most."""

    @classmethod
    def following(cls, noise: float, spacing: Floats, compactness: float | None) -> "Weights":
        """Weights in proportion to the noise, so that faint tissues part if they are clean."""
        noise = max(noise, _LEAST_NOISE)
        compactness = _USUAL_COMPACTNESS if compactness is None else compactness
        stiffness = (compactness - _USUAL_COMPACTNESS) / (1 - _USUAL_COMPACTNESS)
        pull = _PULL * noise * (_STRONGEST_PULL / (_PULL * noise)) ** stiffness
        return cls(spacing, pull, noise * (_BOND_PER_LEVEL + _BOND_PER_VARIANCE * noise), stiffness)

    def per_side(self, sides: Floats) -> Floats:
        """A voxel's extent along each axis, in sides of a supervoxel with these sides in voxels."""
        # Where a box is one voxel thick, its thickness says nothing of the supervoxels' size.
        lengths = sides * self.spacing
        return np.asarray(self.spacing / (lengths[sides > 1] if sides.max() > 1 else lengths).max())

    def energy(self, sums: Ints, summed_at: Level, level: Level, sides: Floats) -> Energy:
        """The energy for a sweep at a level. The sums may be those of a coarser one."""
        means = sums / np.maximum(sums[:, SIZE, None], 1)
        step = sides / _STEPS_PER_SIDE
        centres = (means[:, PLACE:VALUES] + 0.5) * summed_at.block - 0.5 * level.block
        z, y, x = np.rint(centres / step).astype(np.int32).T & (2**CENTRE_BITS - 1)
        fine_step = step / 2 ** (32 - CENTRE_BITS)
        pulls = (self.pull * fine_step * self.per_side(sides)) ** 2
        # A block's mean is less noisy than a voxel, and a face counts by how close its cells are.
        closeness = 1 / (level.block * self.spacing) ** 2 * (np.array(level.shape) > 1)
        bonds = self.bond / level.block.prod() * 3 * closeness / (closeness.sum() or 1)
        return Energy(
            np.ascontiguousarray(means[:, VALUES:].T, np.float32),
            (z << CENTRE_BITS | y) << CENTRE_BITS | x,
            triple(np.rint(level.block / fine_step)),
            _singles(pulls),
            _singles(bonds),
        )


def _singles(numbers: Floats) -> tuple[np.float32, np.float32, np.float32]:
    z, y, x = numbers.astype(np.float32)
    return z, y, x
