"""Where a climb starts: a grid, the part of it inside a mask, or labels that are given."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ..arrays import OUTSIDE, Bools, Ints
from ..hierarchy import Lattice, Partition, grid_lattice, starting_grid
from .counting import with_count
from .pieces import connected_pieces
from .scene import Scene

_FINELY_REGROUPED, _BLOCKS_EACH = 160, 10
"""Superpixels of this many pixels are regrouped from so many blocks, and smaller ones from 4."""


@dataclass(frozen=True)
class Start:
    """A valid partition into `count` superpixels, and the grid whose blocks may move in it.

    With `regroups`, the board first groups the partition's cells anew.
    """

    partition: Partition
    count: int
    grid: Lattice
    mean_size: int
    regroups: bool = False


def make_start(
    scene: Scene, count: int, mask: Bools | None, init: Ints | None, regroup: bool = False
) -> Start:
    """Start with `count` superpixels, or one for each pixel or each island where that binds."""
    height, width = scene.shape
    area = height * width if mask is None else int(np.count_nonzero(mask))
    count = min(count, area)
    # Inside a mask, the grid is as much finer as the mask is smaller than the image.
    grid_count = count * height * width // area
    grid, mean_size = grid_lattice(height, width, grid_count), area // count
    is_fine = regroup and init is None and mean_size >= _FINELY_REGROUPED
    if is_fine:  # a cell of the grid has 16 blocks of the second size
        grid = grid_lattice(height, width, ceil(grid_count * _BLOCKS_EACH / 16))
    blocks = grid.halved().halved() if is_fine else grid.halved()
    labels: Ints
    if init is not None:
        labels = np.unique(init, return_inverse=True)[1].reshape(init.shape)
    elif mask is None:
        partition = Partition(blocks, starting_grid(grid, count).at(blocks))
        return Start(partition, count, grid, mean_size, regroup)
    elif regroup:  # what the mask leaves of each block is merged below
        labels = Partition(blocks, blocks.numbers()).pixels()
    else:
        labels = starting_grid(grid, grid_count).pixels()
    if mask is not None:
        labels = np.where(mask, labels, OUTSIDE)

    if init is not None:
        used = np.bincount(labels[labels >= 0]) > 0
        if used.sum() == count == connected_pieces(labels)[1]:  # valid: its numbering is kept
            kept = np.append(np.cumsum(used) - 1, OUTSIDE).astype(np.int32)[labels]
            return Start(Partition.of_pixels(kept), count, grid, mean_size)
    fitted, count = with_count(labels, scene, count)
    return Start(Partition.of_pixels(fitted), count, grid, mean_size)
