"""The weights of the energy that cell moves minimise, and the lookup tables for one sweep.

A cell is a voxel or a block of voxels, and a sweep offers every cell one move to an adjacent
supervoxel. The energy of a cell in a supervoxel is in squared grey levels, and is the sum of

- a data term, the squared difference between the cell's value and the supervoxel's mean;
- a spatial term, the squared distance from the supervoxel's centroid, as in SLIC;
- a Potts term, a fixed cost for each face that the cell shares with a different label.

The weights of the last two terms grow with the noise. Tissues of low contrast are therefore
separated in a clean volume, while supervoxels stay smooth and compact in a noisy one.
"""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._volume.grid import VolumeLevel, triple
from seedscv._volume.kernels.cells import FIRST_COORDINATE, SIZE, VALUES
from seedscv._volume.kernels.moves import CENTROID_BITS, SweepEnergy

_DEFAULT_COMPACTNESS = 0.2
"""The value of the `compactness` option, from 0 to 1, if the caller gives none."""
_SPECKLE_COMPACTNESS = 0.4
"""The default compactness in strongly correlated noise, whose blobs supervoxels would follow."""
_MIN_NOISE = 0.5
"""A floor on the noise's standard deviation, in grey levels, so that clean data has shape terms.

Rounding to 8 bits alone gives most of this much noise.
"""
_SPATIAL_WEIGHT_PER_NOISE = 1.2
"""The default spatial weight, in standard deviations of noise. Higher gives rounder supervoxels."""
_MAX_SPATIAL_WEIGHT = 500.0
"""The spatial weight at a compactness of 1, in grey levels. No 8-bit contrast outweighs it."""
_FACE_COST_PER_DEVIATION = 2.5
"""The cost of a face for each grey level of noise. Higher gives smoother, less detailed borders."""
_FACE_COST_PER_VARIANCE = 0.03
"""The further cost of a face for each squared grey level of noise. It matters in heavy noise."""
_CENTROID_STEPS_PER_SIDE = 32
"""Centroids are rounded to this many steps for each side of a supervoxel.

Coordinates are stored modulo 1,024 steps, so offsets are right only up to ±16 supervoxel widths.
More steps are more precise, and shorten that range.
"""


def compactness_for_speckle(coarseness: float) -> float:
    """Return the default compactness for noise from white (0) to strongly correlated (1)."""
    return _DEFAULT_COMPACTNESS + coarseness * (_SPECKLE_COMPACTNESS - _DEFAULT_COMPACTNESS)


@dataclass(frozen=True)
class EnergyWeights:
    """How much the shape of a supervoxel counts, compared with the contrast of its values."""

    spacing: Floats
    """The size of a voxel along each axis, relative to the finest axis."""
    spatial_weight: float
    """The contrast, in grey levels, that costs as much as a distance of one supervoxel side."""
    face_cost: float
    """The cost, in squared grey levels, of a face between two voxels with different labels."""
    extra_compactness: float
    """The compactness, rescaled so that its default is 0 and its maximum is 1."""

    @classmethod
    def from_noise(
        cls, noise: float, spacing: Floats, compactness: float | None
    ) -> "EnergyWeights":
        """Choose the weights for noise with this standard deviation, in grey levels."""
        noise = max(noise, _MIN_NOISE)
        if compactness is None:
            compactness = _DEFAULT_COMPACTNESS
        extra_compactness = (compactness - _DEFAULT_COMPACTNESS) / (1 - _DEFAULT_COMPACTNESS)
        # The spatial weight is interpolated geometrically from its default to its maximum.
        default = _SPATIAL_WEIGHT_PER_NOISE * noise
        spatial_weight = default * (_MAX_SPATIAL_WEIGHT / default) ** extra_compactness
        face_cost = noise * (_FACE_COST_PER_DEVIATION + _FACE_COST_PER_VARIANCE * noise)
        return cls(spacing, spatial_weight, face_cost, extra_compactness)

    def distance_scale(self, sides: Floats) -> Floats:
        """Return, for each axis, the factor that converts voxels to supervoxel sides.

        `sides` are the sides of a typical supervoxel, in voxels.
        """
        lengths = sides * self.spacing
        if sides.max() > 1:
            # A side of one voxel only reflects the slice thickness, not the supervoxels' size.
            lengths = lengths[sides > 1]
        return np.asarray(self.spacing / lengths.max())

    def sweep_energy(
        self, sums: Ints, sums_level: VolumeLevel, level: VolumeLevel, sides: Floats
    ) -> SweepEnergy:
        """Build the tables for one sweep of `level`.

        A level is one size of the blocks that move, and a cell is one such block. `sums` has a row
        for each supervoxel: its number of cells, the sums of their z, y and x, and the sums of
        their values. It was computed at `sums_level`, which may be coarser than `level`. `sides`
        are the sides of a typical supervoxel, in voxels.
        """
        means = sums / np.maximum(sums[:, SIZE, None], 1)

        # Centroids are in voxels, shifted by half a cell because a cell is located by its corner.
        centroids = (means[:, FIRST_COORDINATE:VALUES] + 0.5) * sums_level.cell_sides
        centroids -= 0.5 * level.cell_sides
        centroid_step = sides / _CENTROID_STEPS_PER_SIDE
        # Round each coordinate to a whole number of steps, keep its lowest CENTROID_BITS bits, and
        # pack all three into one int32, so that the kernel fetches a centroid with one load.
        z, y, x = np.rint(centroids / centroid_step).astype(np.int32).T & (2**CENTROID_BITS - 1)
        packed_centroids = (z << CENTROID_BITS | y) << CENTROID_BITS | x

        # The kernel computes distances in fixed point, with each coordinate shifted to the top of a
        # 32-bit integer, so that an overflowing subtraction gives the signed offset. This is the
        # length, in voxels, of that integer's lowest bit.
        fixed_point_unit = centroid_step / 2 ** (32 - CENTROID_BITS)
        distance_costs = (self.spatial_weight * fixed_point_unit * self.distance_scale(sides)) ** 2

        # The cost of a face is divided by the voxels in a block, because a block's mean is that
        # much less noisy. It is shared among the axes by the inverse squared distance between
        # adjacent cells. An axis that is one cell long gets no share. The three shares average 1.
        closeness = 1 / (level.cell_sides * self.spacing) ** 2 * (np.array(level.shape) > 1)
        face_costs = self.face_cost / level.cell_voxels * 3 * closeness / (closeness.sum() or 1)

        return SweepEnergy(
            means=np.ascontiguousarray(means[:, VALUES:].T, np.float32),
            centroids=packed_centroids,
            cell_steps=triple(np.rint(level.cell_sides / fixed_point_unit)),
            distance_costs=_float32_triple(distance_costs),
            face_costs=_float32_triple(face_costs),
        )


def _float32_triple(numbers: Floats) -> tuple[np.float32, np.float32, np.float32]:
    z, y, x = numbers.astype(np.float32)
    return z, y, x
