"""Block moves on a partition whose boundaries do not follow the blocks.

When the start comes from given labels or from a mask, a block can contain several labels. Such a
block is marked as MIXED and keeps its pixels' labels, while the other blocks move as usual.
"""

import numpy as np

from seedscv_reference.arrays import Labels
from seedscv_reference.hierarchy import Lattice, Partition

MIXED = -2
"""The label of a block that contains several labels. It and its four neighbours never move."""


def block_labels(partition: Partition, lattice: Lattice) -> Labels:
    """Return the label of each cell of any lattice, with MIXED where a cell contains several."""
    if lattice.cells >= partition.lattice.cells:
        return partition.labels_on(lattice)
    lowest = lattice.pool(partition.lattice, partition.labels, np.minimum)
    highest = lattice.pool(partition.lattice, partition.labels, np.maximum)
    return np.where(lowest == highest, lowest, MIXED).astype(np.int32)


def apply_block_labels(partition: Partition, lattice: Lattice, labels: Labels) -> Partition:
    """Return the partition after the cells of `lattice` took these labels, unless MIXED."""
    if lattice.cells >= partition.lattice.cells:
        return Partition(lattice, labels)
    moved = lattice.upsample(partition.lattice, labels)
    return Partition(partition.lattice, np.where(moved == MIXED, partition.labels, moved))
