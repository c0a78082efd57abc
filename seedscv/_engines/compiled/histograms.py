"""The paper's colour histograms. None of this is compiled for a climb that goes by means alone."""

import numpy as np

from seedscv._core.arrays import Ints
from seedscv._engines.compiled import state as at
from seedscv._engines.compiled.state import Histograms
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.vectors import get, put, unsigned_divide
from seedscv_reference.hierarchy import Lattice
from seedscv_reference.moves import ONE


@kernel
def _count(bins: Array, owners: Array, row_of: Array, column_of: Array, counts: Array) -> None:
    counts[:] = 0
    for row in range(len(row_of)):
        for column in range(len(column_of)):
            owner = owners[row_of[row], column_of[column]]
            if owner >= 0:
                counts[owner, bins[row, column]] += 1


def count_bins(bins: Ints, lattice: Lattice, owners: Ints, counts: Array) -> None:
    """Fill the (owners, bins) histograms of whatever owns each cell of a lattice."""
    pixels = Lattice.of_pixels(*bins.shape)
    row_of, column_of = lattice.owners_of(pixels, 0), lattice.owners_of(pixels, 1)
    _count(bins, np.ascontiguousarray(owners, np.int32), row_of, column_of, counts)


@inlined
def intersection(
    layout: Array,
    histograms: Histograms,
    level: int,
    cell: int,
    sizes: tuple[int, int],
    label: int,
    is_own: int,
) -> int:
    """`moves.intersection` of a cell and a superpixel, less the cell if `is_own`."""
    size, whole = sizes[0], sizes[1] - is_own * sizes[0]
    first, shared = label * histograms.size, 0
    if get(layout, level + at.IS_PIXELS):
        shared = get(histograms.superpixels, first + get(histograms.bins, cell)) - is_own
    else:
        block = get(layout, level + at.BLOCKS) + cell * histograms.size
        for place in range(histograms.size):
            part = get(histograms.blocks, block + place)
            rest = get(histograms.superpixels, first + place) - is_own * part
            shared += min(rest * size, part * whole)
    return int(unsigned_divide(unsigned_divide(shared, size) * ONE, whole))


@inlined
def add_cell(
    layout: Array, histograms: Histograms, level: int, cell: int, label: int, sign: int
) -> None:
    """Add a cell's histogram to a superpixel's, or with a `sign` of -1 take it away."""
    counts, first = histograms.superpixels, label * histograms.size
    if get(layout, level + at.IS_PIXELS):
        first += get(histograms.bins, cell)
        put(counts, first, get(counts, first) + sign)
    else:
        block = get(layout, level + at.BLOCKS) + cell * histograms.size
        for place in range(histograms.size):
            part = get(histograms.blocks, block + place)
            put(counts, first + place, get(counts, first + place) + sign * part)
