"""Where a climb starts: a grid, the part of it inside a mask, or labels that are given."""

from dataclasses import dataclass

import numpy as np

from .arrays import OUTSIDE, Bools, Ints
from .counting import with_count
from .hierarchy import Lattice, Partition, grid_lattice, starting_grid
from .pieces import connected_pieces
from .scene import Scene


@dataclass(frozen=True)
class Start:
    """A valid partition into `count` superpixels, and the grid whose blocks may move in it."""

    partition: Partition
    count: int
    grid: Lattice
    mean_size: int


def make_start(scene: Scene, count: int, mask: Bools | None, init: Ints | None) -> Start:
    """Start with `count` superpixels, or one for each pixel or each island where that binds."""
    height, width = scene.shape
    area = height * width if mask is None else int(np.count_nonzero(mask))
    count = min(count, area)
    # Inside a mask, the grid is as much finer as the mask is smaller than the image.
    grid_count = count * height * width // area
    grid, mean_size = grid_lattice(height, width, grid_count), area // count
    labels: Ints
    if init is not None:
        labels = np.unique(init, return_inverse=True)[1].reshape(init.shape)
    elif mask is None:
        return Start(starting_grid(grid, count), count, grid, mean_size)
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
