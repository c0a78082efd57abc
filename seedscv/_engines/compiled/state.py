"""What the kernel works on. Every array is flat, and is read by `vectors.get` or as vectors."""

from typing import NamedTuple

from seedscv._kernels.jit import Array
from seedscv._kernels.vectors import CHANNEL_LANES

MARGIN = 2
"""Cells of OUTSIDE around the labels, so that every cell has a whole 5×5 window."""

TEXTURE, LAST = CHANNEL_LANES - 2, CHANNEL_LANES - 1
"""The lanes after the channels. The last holds the size in sums, and shelter in means."""

# A superpixel's shape: its size as of the last phase, and its centre for the compactness prior.
SIZE, CENTRE_ROW, CENTRE_COLUMN, SHAPE = range(4)

# A level is a stretch of the layout: these fields, and a vector of weights. The fields from
# ROW_EDGES on are the places of lists in the layout.
(
    ROWS,
    COLUMNS,
    ORIGIN,  # the place of its first cell in the labels
    IS_PIXELS,
    IS_TABLED,  # whether its cells are made of the table's, or else of pixels
    BLOCKS,  # the place of its cells' histograms
    BY_MEANS,
    SMOOTHING,
    COMPACTNESS,
    SNAPPING,
    STEERING,
    SHELTER,
    SHELTERED,
    MEAN_SIZE,
    SMALLEST,
    LARGEST,
    ROW_EDGES,  # where its cells begin, in pixels
    COLUMN_EDGES,
    ROW_PARTS,  # the same in the units that they are made of
    COLUMN_PARTS,
    WEIGHTS,
) = range(21)

# The layout begins with facts about the whole.
WIDTH, CHANNELS, COUNT, THREADS, TABLE_COLUMNS, HEADER = range(6)


class Board(NamedTuple):
    """The image, and all that changes in a climb.

    Attributes
    ----------
    layout : int64
        The header, the levels and their lists.
    colours, edges : uint8
        The scene. A colour is read as one vector, whose spare lanes have weight 0.
    table : int32
        The summed colour and texture of the blocks of one level, a vector each.
    labels : int16 or int32
        Those of every level, each inside a margin.
    sums, positions : float64, int64
        For each thread and superpixel, a vector and a pair. The true sums are those over threads.
    means, shapes : int16, int64
        What moves are judged by: each superpixel's weighted mean colour, and its shape.
    """

    layout: Array
    colours: Array
    edges: Array
    table: Array
    labels: Array
    sums: Array
    positions: Array
    means: Array
    shapes: Array


class Histograms(NamedTuple):
    """Those of the blocks and the superpixels, of `size` bins, and each pixel's bin."""

    size: int
    bins: Array
    blocks: Array
    superpixels: Array
