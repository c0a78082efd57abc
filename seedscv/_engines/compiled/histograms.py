"""Colour histograms for SEEDS superpixels, in numba: counting, intersecting and updating them.

SEEDS (Van den Bergh et al.) moves a *cell*, which is a block of pixels or one pixel, to the
neighbouring superpixel with the most similar histogram. The similarity is the histogram
intersection, ``sum(min(p[bin], q[bin]))``, of the two normalised histograms.

A *level* is one grid of cells, and a `Lattice` describes that grid. `cell` is a flat index within
the level. `layout` is an integer array with a record for each level, at the offset `level`.
`histograms.blocks` and `histograms.superpixels` hold one row of pixel counts for each block and
each superpixel. `get` and `put` read and write an array at a flat index.

A run that compares only mean colours, as the default does, compiles none of this code.
"""

import numpy as np

from seedscv._core.arrays import Ints
from seedscv._engines.compiled import fields
from seedscv._engines.compiled.state import HistogramArrays
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.vectors import get, put, unsigned_divide
from seedscv_reference.hierarchy import Lattice
from seedscv_reference.moves import SCORE_SCALE


def count_histograms(pixel_bins: Ints, lattice: Lattice, labels: Ints, histograms: Array) -> None:
    """Fill (labels, bins) histograms, given each pixel's bin and a label for each lattice cell."""
    pixels = Lattice.of_pixels(*pixel_bins.shape)
    cell_rows = lattice.parent_indices(pixels, 0)
    cell_columns = lattice.parent_indices(pixels, 1)
    labels = np.ascontiguousarray(labels, np.int32)
    _count_pixels(pixel_bins, labels, cell_rows, cell_columns, histograms)


@kernel
def _count_pixels(
    pixel_bins: Array, labels: Array, cell_rows: Array, cell_columns: Array, histograms: Array
) -> None:
    histograms[:] = 0
    for y in range(len(cell_rows)):
        for x in range(len(cell_columns)):
            label = labels[cell_rows[y], cell_columns[x]]
            if label >= 0:
                histograms[label, pixel_bins[y, x]] += 1


@inlined
def histogram_intersection(
    layout: Array,
    histograms: HistogramArrays,
    level: int,
    cell: int,
    cell_size: int,
    label: int,
    superpixel_size: int,
    is_own: int,
) -> int:
    """Intersect the normalised histograms of a cell and a superpixel. Equal ones give SCORE_SCALE.

    `is_own` is 1 if the cell belongs to the superpixel, and is then left out of it. The numpy
    version is `seedscv_reference.moves.intersection`.
    """
    rest_size = superpixel_size - is_own * cell_size
    superpixel = label * histograms.bin_count
    overlap = 0
    if get(layout, level + fields.IS_PIXELS):
        # A pixel's histogram is a single bin, so the overlap is the superpixel's count in it.
        pixel_bin = get(histograms.pixel_bins, cell)
        overlap = get(histograms.superpixels, superpixel + pixel_bin) - is_own
    else:
        block = get(layout, level + fields.FIRST_HISTOGRAM) + cell * histograms.bin_count
        for index in range(histograms.bin_count):
            in_cell = get(histograms.blocks, block + index)
            in_rest = get(histograms.superpixels, superpixel + index) - is_own * in_cell
            # Cross-multiplying compares the two shares without dividing.
            overlap += min(in_rest * cell_size, in_cell * rest_size)
    # Dividing by both sizes normalises the overlap. The result is in fixed point.
    return int(unsigned_divide(unsigned_divide(overlap, cell_size) * SCORE_SCALE, rest_size))


@inlined
def add_to_histogram(
    layout: Array, histograms: HistogramArrays, level: int, cell: int, label: int, sign: int
) -> None:
    """Add a cell's histogram to a superpixel's, or subtract it if `sign` is -1."""
    counts = histograms.superpixels
    superpixel = label * histograms.bin_count
    if get(layout, level + fields.IS_PIXELS):
        entry = superpixel + get(histograms.pixel_bins, cell)
        put(counts, entry, get(counts, entry) + sign)
    else:
        block = get(layout, level + fields.FIRST_HISTOGRAM) + cell * histograms.bin_count
        for index in range(histograms.bin_count):
            in_cell = get(histograms.blocks, block + index)
            put(counts, superpixel + index, get(counts, superpixel + index) + sign * in_cell)
