"""The coarse-to-fine schedule that turns a grid of boxes into supervoxels.

The volume is oversegmented into a grid of boxes, and a pyramid of ever larger blocks is built over
its voxels. From the top of the pyramid down, each level is swept: every cell on a boundary may move
to the adjacent supervoxel with the lowest energy. Partway down, the supervoxels are merged to the
requested count. At the end, undersized supervoxels are replaced, and so are *shells*: thin
supervoxels that only cover the blurred boundary between two tissues (the partial-volume effect).

`optimise` is the entry point. Throughout, `sides` are the sides of a typical supervoxel, in voxels.

A *box* is one initial supervoxel. A *level* is one resolution of the pyramid, and a *cell* is one
of its elements: a voxel on the finest level, and a block of voxels on the others. A cell's energy
in a supervoxel is a weighted sum of its squared difference from the mean value, its squared
distance from the centroid (as in SLIC), and the area that it shares with other labels (a Potts
term). The merge is greedy agglomeration by a variant of Ward's criterion.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from seedscv._core.arrays import Floats, Ints, area_of
from seedscv._merging.min_size import SizeEnforcer
from seedscv._volume import grid
from seedscv._volume.energy import EnergyWeights
from seedscv._volume.merging import build_value_graph, merge_to_count
from seedscv._volume.partition import VolumePartition
from seedscv._volume.shells import find_shells, sharpen_boundaries

Progress = Callable[[float], None]

_OVERSEGMENTATION_FACTOR = 6
"""Initial boxes for each requested supervoxel. More find smaller objects, but take longer."""
_MIN_INITIAL_VOXELS = 8
"""The smallest initial box, in voxels. Smaller boxes would only follow the noise."""
_MAX_INITIAL_VOXELS = 700
"""The largest initial box, in voxels. Larger ones miss small objects; smaller slow the merge."""
_RETRY_SIZE_FACTOR = 0.7
"""If too few initial boxes lie inside the mask, their volume is multiplied by this."""
_MIN_CELLS_AT_MERGE = 60
"""The merge is made on the coarsest level where an initial box has this many cells.

A higher number keeps more detail, and takes longer.
"""
_SWEEPS_PER_LEVEL = 2
"""The number of sweeps over each level. More take longer, and change little."""
_VOXEL_SWEEPS_BEFORE_MERGE = 1
"""The number of sweeps before a merge on the voxel level. It is low because more sweeps follow."""
_SHELL_FRACTION_TO_SHARPEN = 0.12
"""If over this fraction of the supervoxels are shells, the volume is sharpened and run again."""
_TOLERATED_SHELL_FRACTIONS = (0.08, 0.02, 0.02)
"""For each round of shell removal, the fraction of shells that is not worth removing.

There are several rounds because the sweeps after a removal can form new shells.
"""


class ScheduleVariant(NamedTuple):
    """Departures from the default schedule."""

    merge_on_voxels: bool = False
    """Merge on the voxel level, even where blocks would be faster."""
    centred_grid: bool = False
    """Centre a box on the middle of the volume. When two tiles are stitched, their common edge lies
    there, and the boxes must straddle it."""
    defer_mask_border: bool = False
    """Leave out the blocks that the mask cuts, and label their voxels after the merge.

    The merge can then be made on blocks even with a mask, which takes about half the time.
    """


class _PyramidOptimiser:
    """Works down a pyramid of partitions, which is given from the finest to the coarsest."""

    def __init__(
        self, pyramid: list[VolumePartition], weights: EnergyWeights, progress: Progress
    ) -> None:
        self.partition = pyramid[-1]
        self._finer_partitions = pyramid[:-1]
        self._weights = weights
        self._progress = progress
        self._cached_sums: tuple[Ints, grid.VolumeLevel] | None = None
        self._sweeps_done = 0
        self._cells_swept = 0
        total_cells = sum(math.prod(partition.level.shape) for partition in pyramid)
        # This estimate serves only the progress report. It allows one extra sweep of each level.
        self._expected_cells_swept = (_SWEEPS_PER_LEVEL + 1) * total_cells

    def _region_sums(self) -> tuple[Ints, grid.VolumeLevel]:
        """Return the sums over each supervoxel, and the level on which they were computed."""
        if self._cached_sums is None:
            self._cached_sums = self.partition.region_sums(), self.partition.level
        return self._cached_sums

    def sweep(self, sides: Floats, times: int) -> None:
        """Sweep the current level in alternating directions, updating the means between sweeps."""
        level = self.partition.level
        for _ in range(times):
            sums, sums_level = self._region_sums()
            energy = self._weights.sweep_energy(sums, sums_level, level, sides)
            self.partition.sweep(energy, backwards=self._sweeps_done % 2 == 1)
            self._cached_sums = None
            self._sweeps_done += 1
            self._cells_swept += math.prod(level.shape)
            self._progress(min(self._cells_swept / self._expected_cells_swept, 1))

    def descend(self) -> None:
        """Pass the labels to the next finer level, and continue there."""
        # Cache the sums now, while there are fewer cells to add up.
        self._cached_sums = self._region_sums()
        self._finer_partitions[-1].upsample_labels_from(self.partition)
        self.partition = self._finer_partitions.pop()

    def split_components(self) -> None:
        """Give each connected component a label of its own."""
        self.partition.split_components()
        self._cached_sums = None

    def merge(self, count: int, min_size: int, sides: Floats) -> None:
        """Merge adjacent supervoxels until `count` remain."""
        merge_to_count(self.partition, count, min_size, self._weights, sides)
        self._cached_sums = None

    def fill_mask_border(self, count: int, min_size: int, sides: Floats) -> None:
        """Label the cells that the coarser level left out, and merge if that added labels."""
        self.partition.fill_unlabelled()
        if self.partition.count > count:
            self.merge(count, min_size, sides)

    def remove_shells(self, sides: Floats) -> None:
        """Replace partial-volume shells, in a few rounds with sweeps between them."""
        for round_number, tolerated in enumerate(_TOLERATED_SHELL_FRACTIONS, 1):
            shells = find_shells(self.partition, self._weights, sides, tolerated)
            if shells is None or not shells.remove(self.partition, self._weights):
                return
            self._cached_sums = None
            if round_number < len(_TOLERATED_SHELL_FRACTIONS):
                self.sweep(sides, _SWEEPS_PER_LEVEL)


def _initial_box_size(supervoxel_size: float, weights: EnergyWeights) -> float:
    """Return the volume of an initial box, in voxels, for final supervoxels of the given volume."""
    factor = max(_OVERSEGMENTATION_FACTOR, supervoxel_size / _MAX_INITIAL_VOXELS)
    # Merged boxes are not cubes, so a high compactness calls for less oversegmentation. The
    # exponent falls from 1 at the default compactness to 0, no oversegmentation, at the maximum.
    factor **= min(1 - weights.extra_compactness, 1)
    return max(supervoxel_size / factor, min(supervoxel_size, _MIN_INITIAL_VOXELS))


def _build_pyramid(
    voxels: VolumePartition,
    count: int,
    box_size: float,
    spacing: Floats,
    max_deferring_block: float,
    centred_grid: bool,
) -> tuple[list[VolumePartition], Floats]:
    """Build the pyramid, and label its top level with a grid of at least `count` boxes.

    Returns the partitions from the finest to the coarsest, and the sides of a box in voxels. If the
    smallest blocks have at most `max_deferring_block` voxels, those that the mask cuts are left
    out.
    """
    shape = voxels.level.shape
    while True:
        sides = grid.box_sides(shape, spacing, box_size)
        counts = grid.box_counts(shape, sides)
        pyramid = [voxels]
        for level in grid.pyramid_levels(shape, spacing, counts)[1:]:
            defers_border = len(pyramid) == 1 and level.cell_voxels <= max_deferring_block
            min_island_cells = box_size if defers_border else 0
            pyramid.append(pyramid[-1].downsample(level, min_island_cells))
        top = pyramid[-1]
        if centred_grid:
            top.set_initial_labels(grid.centred_box_labels(top.level, shape, counts))
        else:
            top.set_initial_labels(grid.box_labels(top.level.shape, counts))
        if top.count >= count:
            return pyramid, sides
        box_size *= _RETRY_SIZE_FACTOR


def _run_schedule(
    voxels: VolumePartition,
    count: int,
    min_size: int,
    weights: EnergyWeights,
    progress: Progress,
    variant: ScheduleVariant,
) -> tuple[_PyramidOptimiser, Floats]:
    """Label `voxels` in one pass down the pyramid. Return the optimiser and the final `sides`."""
    shape = voxels.level.shape
    has_mask = voxels.mask is not None
    supervoxel_size = area_of(shape, voxels.mask) / count
    box_size = _initial_box_size(supervoxel_size, weights)

    # The merge is made on the first level whose cells have at most `max_merge_block` voxels.
    must_merge_voxels = variant.merge_on_voxels or voxels.has_edges
    max_merge_block = 1 if must_merge_voxels else box_size / _MIN_CELLS_AT_MERGE
    # To defer the mask's border is to leave out the blocks that it cuts, and to label their voxels
    # after the merge. That is done only if the smallest blocks are small enough for the merge.
    max_deferring_block = max_merge_block if variant.defer_mask_border and has_mask else 0
    pyramid, sides = _build_pyramid(
        voxels, count, box_size, weights.spacing, max_deferring_block, variant.centred_grid
    )
    defers_border = len(pyramid) > 1 and pyramid[1].level.cell_voxels <= max_deferring_block
    if has_mask:  # A block that the mask cuts may not be connected, so it cannot be merged.
        max_merge_block = pyramid[1].level.cell_voxels if defers_border else 1
    optimiser = _PyramidOptimiser(pyramid, weights, progress)
    del pyramid  # This lets each level be freed as soon as the optimiser leaves it.

    while optimiser.partition.level.cell_voxels > max(max_merge_block, 1):
        optimiser.sweep(sides, _SWEEPS_PER_LEVEL)
        optimiser.descend()
    if has_mask:
        optimiser.split_components()

    # With an edge map nothing moves after the merge, or boundaries would drift off the ridges.
    sweeps_again = optimiser.partition is voxels and not voxels.has_edges
    optimiser.sweep(sides, _VOXEL_SWEEPS_BEFORE_MERGE if sweeps_again else _SWEEPS_PER_LEVEL)
    if voxels.has_edges:
        voxels.split_along_ridges(weights.spacing, count)

    sides = grid.box_sides(shape, weights.spacing, supervoxel_size)
    optimiser.merge(count, min_size, sides)
    if sweeps_again:
        optimiser.sweep(sides, _SWEEPS_PER_LEVEL)
    while optimiser.partition is not voxels:
        optimiser.descend()
        if defers_border:
            optimiser.fill_mask_border(count, min_size, sides)
        optimiser.sweep(sides, _SWEEPS_PER_LEVEL)
    return optimiser, sides


def optimise(
    voxels: VolumePartition,
    count: int,
    min_size: int,
    weights: EnergyWeights,
    progress: Progress,
    variant: ScheduleVariant,
) -> None:
    """Divide a voxel-level partition into `count` connected supervoxels, in place.

    `count` must be at least the number of connected components of the mask. No supervoxel has fewer
    than `min_size` voxels, unless it is a whole component of the mask.
    """
    optimiser, sides = _run_schedule(voxels, count, min_size, weights, progress, variant)
    shells = None
    if not voxels.has_edges:
        shells = find_shells(voxels, weights, sides, _TOLERATED_SHELL_FRACTIONS[0])
    if shells is not None:
        if shells.is_shell.mean() > _SHELL_FRACTION_TO_SHARPEN:
            sharpen_boundaries(voxels, weights)
            # Averaging over blocks would blur the boundaries again.
            variant = variant._replace(merge_on_voxels=True)
            optimiser, _ = _run_schedule(
                voxels, count, min_size, weights, lambda done: None, variant
            )
        optimiser.remove_shells(sides)
    if min_size:
        graph = build_value_graph(voxels, weights.spacing)
        SizeEnforcer(voxels.labels, 1, min_size, weights.spacing).enforce(graph)
