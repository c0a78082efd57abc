"""The arrays in which the compiled SEEDS superpixel optimiser keeps its state.

SEEDS moves *cells* between superpixels. A cell is a block of pixels or one pixel, and a *level* is
the grid of cells of one size. A *phase* is a batch of moves that are all decided against the same
state, and a *stage* is a number of passes through one level.

The numba kernel indexes every array as if it were flat. It reads either single values, or SIMD
vectors of eight lanes. Such a vector describes one cell or one superpixel. Its first six lanes are
for the colour channels, and the last two are defined below.
"""

from typing import NamedTuple

from seedscv._kernels.jit import Array
from seedscv._kernels.vectors import CHANNEL_LANES

MARGIN = 2
"""The width of the frame of OUTSIDE around each label map. It gives every cell a 5×5 window."""

TEXTURE_LANE = CHANNEL_LANES - 2
"""Holds the absolute differences between each pixel's first channel and that of the pixel above."""
SIZE_LANE = CHANNEL_LANES - 1
"""In a vector of sums, holds the number of pixels."""
SHELTER_LANE = CHANNEL_LANES - 1
"""In a vector of means, holds the part of the shelter bonus that a superpixel does not get.

Shelter is a bonus for moving to a very small superpixel, which keeps it from vanishing. A cell has
0 in this lane, so the missing bonus simply adds to the distance between their colours.
"""

# The fields of a superpixel's record in `geometry`. Its centre is in quarter pixels.
SIZE, CENTRE_ROW, CENTRE_COLUMN = range(3)
GEOMETRY_FIELDS = 3

# The fields of a record in the list of moves: the cell, and the label that it will get.
MOVE_ROW, MOVE_COLUMN, MOVE_TARGET = range(3)
MOVE_FIELDS = 3


class OptimiserArrays(NamedTuple):
    """The image, and all that changes while its superpixels are optimised.

    Attributes
    ----------
    layout : int64
        The sizes and the weights of every level, as `fields` describes them. It is read-only.
    colours : uint8
        The image. A pixel is loaded as one vector, whose spare lanes hold bytes of the next pixels.
        Those lanes have a weight of 0.
    edges : uint8
        The user's edge map, or an empty array.
    block_sums : int32
        A vector of sums for each block of one fine level. Larger blocks are added up from these.
    labels : int16 or int32
        The label maps of all levels, one after another, each with its margin.
    sums : float64
        A vector of sums for each thread and superpixel. Each thread adds only to its own vectors,
        so a superpixel's true sums are the totals over all threads.
    positions : int64
        The sums of the rows and of the columns of the pixels' centres, in half pixels, for each
        thread and superpixel. They are updated only if a compactness or edge prior is in use.
    means : int16
        A vector for each superpixel: its mean colour in fixed point, times the channels' weights.
    geometry : int64
        A record of each superpixel's size and centre. Moves are scored against this and `means`,
        and both stay fixed during a phase.
    """

    layout: Array
    colours: Array
    edges: Array
    block_sums: Array
    labels: Array
    sums: Array
    positions: Array
    means: Array
    geometry: Array


class HistogramArrays(NamedTuple):
    """The colour histograms, for the stages that compare histograms and not means."""

    bin_count: int
    pixel_bins: Array
    """(H, W): the bin of each pixel."""
    blocks: Array
    """(blocks, bin_count): the histograms of the blocks of all those stages, level after level."""
    superpixels: Array
    """(superpixels, bin_count)."""
