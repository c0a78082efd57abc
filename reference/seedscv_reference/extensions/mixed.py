"""Blocks over a start that was not made of them, such as given labels or a mask's rim."""

import numpy as np

from ..arrays import Labels
from ..hierarchy import Lattice, Partition

MIXED = -2
"""The label of a block that holds several labels. It and its four neighbours never move."""


def labels_at(partition: Partition, lattice: Lattice) -> Labels:
    """The label of each cell of any level; MIXED where a coarser cell has several."""
    if lattice.cells >= partition.lattice.cells:
        return partition.at(lattice)
    lowest = lattice.join(partition.lattice, partition.labels, np.minimum)
    highest = lattice.join(partition.lattice, partition.labels, np.maximum)
    return np.where(lowest == highest, lowest, MIXED).astype(np.int32)


def updated(partition: Partition, lattice: Lattice, labels: Labels) -> Partition:
    """The partition after the cells from `labels_at` were given these labels."""
    if lattice.cells >= partition.lattice.cells:
        return Partition(lattice, labels)
    moved = lattice.spread(partition.lattice, labels)
    return Partition(partition.lattice, np.where(moved == MIXED, partition.labels, moved))
