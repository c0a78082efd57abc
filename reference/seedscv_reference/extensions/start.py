"""The initial superpixels, whose boundaries the SEEDS optimiser then moves.

They are a regular grid, the part of a grid that lies inside a mask, or labels that the caller
gives. In the last two cases, regions are merged or split until there are exactly as many connected
superpixels as were asked for. With `regroup`, small blocks of similar colour are merged greedily
into superpixels, in place of the grid.

A `Lattice` is a grid of rectangular *cells* over the image, and a `Partition` holds one label for
each cell. A `Scene` is the image with its colours binned.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from seedscv_reference.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv_reference.extensions.components import connected_components
from seedscv_reference.extensions.counting import enforce_count
from seedscv_reference.extensions.scene import Scene
from seedscv_reference.hierarchy import Lattice, Partition, grid_lattice, starting_grid

_MIN_SIZE_FOR_FINE_BLOCKS = 160
"""Superpixels of at least this many pixels are regrouped from _FINE_BLOCKS_PER_SUPERPIXEL blocks
each, and smaller ones from 4 blocks each. To *regroup* is to merge similar blocks greedily."""
_FINE_BLOCKS_PER_SUPERPIXEL = 10
"""The number of fine blocks for each superpixel. More follows the image better, and is slower."""


@dataclass(frozen=True)
class Start:
    """A valid partition into `count` superpixels of `mean_size` pixels on average.

    The blocks that SEEDS moves subdivide `grid`. If `regroups` is True, the optimiser
    ignores the partition's labels, and first groups its cells by similarity.
    """

    partition: Partition
    count: int
    grid: Lattice
    mean_size: int
    regroups: bool = False


def make_start(
    scene: Scene, count: int, mask: Bools | None, init: Ints | None, regroup: bool = False
) -> Start:
    """Return the initial partition: `count` superpixels inside `mask`, from `init` if given.

    The count is lowered to the number of pixels, or raised to the number of connected components of
    the mask, where that is necessary.
    """
    height, width = scene.shape
    area = height * width if mask is None else int(np.count_nonzero(mask))
    count = min(count, area)
    mean_size = area // count
    # The grid covers the whole image, so it needs more cells for `count` to fall inside the mask.
    grid_count = count * height * width // area
    if regroup and init is None and mean_size >= _MIN_SIZE_FOR_FINE_BLOCKS:
        # Subdividing twice makes 16 blocks of each cell of the grid.
        grid = grid_lattice(height, width, ceil(grid_count * _FINE_BLOCKS_PER_SUPERPIXEL / 16))
        blocks = grid.subdivided().subdivided()
    else:
        grid = grid_lattice(height, width, grid_count)
        blocks = grid.subdivided()

    if init is None and mask is None:
        partition = Partition(blocks, starting_grid(grid, count).labels_on(blocks))
        return Start(partition, count, grid, mean_size, regroup)

    labels: Ints
    if init is not None:
        labels = np.unique(init, return_inverse=True)[1].reshape(init.shape)
    elif regroup:  # enforce_count will merge what the mask leaves of the blocks
        labels = Partition(blocks, blocks.cell_indices()).label_map()
    else:
        labels = starting_grid(grid, grid_count).label_map()
    if mask is not None:
        labels = np.where(mask, labels, OUTSIDE)

    valid_labels = None if init is None else _renumber_if_valid(labels, count)
    if valid_labels is None:
        valid_labels, count = enforce_count(labels, scene, count)
    return Start(Partition.of_pixels(valid_labels), count, grid, mean_size)


def _renumber_if_valid(labels: Ints, count: int) -> Labels | None:
    """Number the labels from 0 in their own order if they are `count` connected regions."""
    is_used = np.bincount(labels[labels >= 0]) > 0
    if is_used.sum() != count or connected_components(labels)[1] != count:
        return None
    # The appended entry is what the label OUTSIDE, which is -1, selects.
    return np.append(np.cumsum(is_used) - 1, OUTSIDE).astype(np.int32)[labels]
