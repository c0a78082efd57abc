"""Finds and removes partial-volume shells: supervoxels that only cover a blurred boundary.

Voxels on the boundary between two tissues have values between those of the two. If both tissues are
uniform, such voxels fit neither, and they form supervoxels of their own that are one voxel thick.
A supervoxel counts as a shell if it is thin, and is not brighter or darker than both of its sides,
as a vessel or a membrane is.

Boundaries are sharpened by toggle contrast mapping, also known as the Kramer-Bruckner filter: each
voxel takes the minimum or the maximum of its neighbourhood, whichever is nearer to its value.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats
from seedscv._core.borders import neighbours_along
from seedscv._merging.graph import RegionGraph
from seedscv._merging.min_size import SizeEnforcer
from seedscv._volume.energy import EnergyWeights
from seedscv._volume.merging import build_value_graph
from seedscv._volume.partition import VolumePartition

_MIN_SUPERVOXEL_SIDE = 3
"""If typical supervoxels have a side of fewer voxels than this, thinness is no sign of a shell."""
_MIN_CONTRASTING_SURFACE = 0.75
"""A real thin structure is brighter, or darker, than its neighbours on this much of its surface.

A shell is brighter on about half of its surface, and darker on the other half.
"""
_MIN_STEP_TO_SHARPEN = 5
"""A step in value is sharpened if it is over this multiple of `EnergyWeights.spatial_weight`.

That weight is a number of grey levels, by default a little more than the noise's standard
deviation. A lower multiple sharpens fainter boundaries, but also noise.
"""
_MIN_REPLACEMENT_VOXELS = 8
"""The smallest supervoxel that may be cut from a large one to replace a shell."""
_PLANES_PER_SLAB = 32
"""A thread sharpens this many planes at a time. Fewer share the work more evenly, but need more
memory for copies of adjacent planes."""


class PartialVolumeShells(NamedTuple):
    """The region adjacency graph of a partition, and which of its regions are shells."""

    graph: RegionGraph
    is_shell: Bools

    def remove(self, voxels: VolumePartition, weights: EnergyWeights) -> bool:
        """Merge each shell into a neighbour, and split the largest supervoxels to keep the count.

        Returns False, with the labels unchanged, if the supervoxels are too small to split.
        """
        # Without sharpening, the same voxels would form new shells in the next sweep.
        sharpen_boundaries(voxels, weights, np.append(False, self.is_shell))
        enforcer = SizeEnforcer(
            voxels.labels, first_label=1, min_size=_MIN_REPLACEMENT_VOXELS, spacing=weights.spacing
        )
        return enforcer.replace(self.graph, self.is_shell)


def find_shells(
    voxels: VolumePartition, weights: EnergyWeights, sides: Floats, tolerated: float
) -> PartialVolumeShells | None:
    """Return the shells, or None if they are at most the fraction `tolerated` of all supervoxels.

    `sides` are the sides of a typical supervoxel, in voxels.
    """
    if sides.min() < _MIN_SUPERVOXEL_SIDE:
        return None
    is_thin = ~voxels.find_thick_labels()
    if is_thin.mean() <= tolerated:
        return None
    graph = build_value_graph(voxels, weights.spacing)
    is_shell = is_thin & ~_is_local_extremum(graph, weights.spatial_weight)
    return PartialVolumeShells(graph, is_shell) if is_shell.mean() > tolerated else None


def _is_local_extremum(graph: RegionGraph, margin: float) -> Bools:
    """Mark regions that, in some channel, are above or below most of their surround by `margin`."""
    region, neighbour = graph.directed_pairs()
    areas = np.tile(graph.border_sizes, 2)  # Each border is listed once in each direction.
    area_needed = _MIN_CONTRASTING_SURFACE * np.bincount(region, areas, graph.count)
    is_extremum = np.zeros(graph.count, bool)
    channel_means = graph.region_sums[1:] / graph.sizes  # Row 0 of the sums is the size.
    for means in channel_means:
        for sign in 1, -1:  # Brighter, and then darker.
            exceeds = sign * (means[region] - means[neighbour]) > margin
            is_extremum |= np.bincount(region, areas * exceeds, graph.count) >= area_needed
    return is_extremum


def sharpen_boundaries(
    voxels: VolumePartition, weights: EnergyWeights, is_selected: Bools | None = None
) -> None:
    """Sharpen the clear steps in `voxels.values`, in place.

    `is_selected` has an entry for each label from 0, and limits the change to those supervoxels.
    """
    values = voxels.values
    last_plane = len(voxels.labels) - 1
    min_step = np.uint8(min(_MIN_STEP_TO_SHARPEN * weights.spatial_weight, 255))
    slab_starts = range(0, last_plane + 1, _PLANES_PER_SLAB)
    # Copy the planes on both sides of each slab before any thread changes them.
    before_slab = values.take(np.add(slab_starts, -1), 1, mode="clip")
    after_slab = values.take(np.add(slab_starts, _PLANES_PER_SLAB), 1, mode="clip")

    def sharpen_slabs(first_slab: int, stop_slab: int) -> None:
        previous = before_slab[:, first_slab]
        final_z = min(stop_slab * _PLANES_PER_SLAB - 1, last_plane)
        for z in range(slab_starts[first_slab], final_z + 1):
            plane = values[:, z].copy()
            following = values[:, z + 1] if z < final_z else after_slab[:, stop_slab - 1]
            low, high = _neighbourhood_range(previous, plane, following, voxels.mask, z)
            is_step = high - low > min_step
            if is_selected is not None:
                is_step &= is_selected[voxels.labels[z]]
            # Multiplying by a boolean selects, as np.where would: `high` where it is at least as
            # near as `low`, and then the new value only where there is a step.
            nearer = low + (high - low) * (high - plane <= plane - low)
            values[:, z] += (nearer - plane) * is_step  # The two uint8 overflows cancel out.
            previous = plane

    voxels.workspace.in_bands(sharpen_slabs, len(slab_starts))


def _neighbourhood_range(
    previous: Bytes, plane: Bytes, following: Bytes, mask: Bools | None, z: int
) -> tuple[Bytes, Bytes]:
    """Return the minimum and the maximum over each voxel of plane `z` and its six neighbours.

    The three planes are (C, H, W). Neighbours outside the (D, H, W) mask are ignored.
    """
    low = plane.copy()
    high = plane.copy()

    def include(
        target: tuple[slice, ...], source: tuple[slice, ...], source_plane: Bytes, source_z: int
    ) -> None:
        """Extend the range of the voxels at `target` by `source_plane`'s values at `source`."""
        is_inside = True if mask is None else mask[min(max(source_z, 0), len(mask) - 1)][source]
        neighbours = source_plane[:, *source]
        np.minimum(low[:, *target], neighbours, out=low[:, *target], where=is_inside)
        np.maximum(high[:, *target], neighbours, out=high[:, *target], where=is_inside)

    include((), (), previous, z - 1)
    include((), (), following, z + 1)
    for axis in 0, 1:
        behind, ahead = neighbours_along(axis)
        include(behind, ahead, plane, z)
        include(ahead, behind, plane, z)
    return low, high
