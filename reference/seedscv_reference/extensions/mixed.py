"""Converts superpixel labels between grids of blocks, when boundaries do not follow the blocks.

SEEDS moves whole blocks of pixels between superpixels. A *lattice* is a grid over the image, and
its *cells* are blocks or single pixels. `lattice.cells` is their number, so more means finer. A
`Partition` holds one superpixel label for each cell of its lattice.

If the initial superpixels come from given labels or from a mask, a block can contain several
labels. It is then marked as MIXED and keeps its pixels' labels, while other blocks move as usual.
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
    """Give each cell of `lattice` its new label. A MIXED cell keeps the labels that it had."""
    if lattice.cells >= partition.lattice.cells:
        return Partition(lattice, labels)
    moved = lattice.upsample(partition.lattice, labels)
    return Partition(partition.lattice, np.where(moved == MIXED, partition.labels, moved))
