"""The offsets of the fields in the layout, the int64 array that describes a run to the kernel.

The kernel is the compiled SEEDS optimiser. It moves cells, which are blocks or pixels, between
superpixels. It works through levels of cells, from the largest blocks down to single pixels.

The layout begins with a header. After it come a record for each level, and the lists that those
records point to. In the kernel, `level` is the offset of a level's record, so that
``get(layout, level + fields.ROWS)`` reads its number of rows. One plain array is quicker than many
arguments for numba to compile and for Python to pass. `layout.KernelLayout` builds it.

Two other arrays are named below. `labels` holds the label maps of all levels, and `block_sums`
holds the precomputed colour sums of the blocks of one fine level.
"""

# The header.
WIDTH = 0  # Of the image, in pixels.
CHANNELS = 1
SUPERPIXEL_COUNT = 2
THREAD_COUNT = 3
BLOCK_SUMS_COLUMNS = 4  # The blocks in each row of `block_sums`.
HEADER_LENGTH = 5

# The record of a level. Its first fields describe the cells.
ROWS = 0
COLUMNS = 1
ORIGIN = 2  # The index of the first cell in `labels`.
IS_PIXELS = 3
USES_BLOCK_SUMS = 4  # Whether a cell's sums are added up from `block_sums`, and not from pixels.
FIRST_HISTOGRAM = 5  # The offset of this level in the array that holds all block histograms.

# The next fields are the weights and limits by which moves are judged at this level. They are
# copied from the level's settings, an `ExtendedStage`. A move's score is an integer, and each
# weight is the integer factor on one of its terms.
BY_MEANS = 6  # Whether colours are compared by their means, and not by their histograms.
SMOOTHING = 7  # The weight of the prior for smooth outlines.
COMPACTNESS = 8  # The weight of the prior for round shapes.
SNAPPING = 9  # The weight of the prior that draws outlines to the image's gradients.
EDGE_MAP_WEIGHT = 10  # The weight of the user's edge map.
SHELTER = 11  # The largest bonus for joining a superpixel that has become small.
SHELTER_SIZE = 12  # The size, in pixels, under which a superpixel gets a part of that bonus.
MEAN_SIZE = 13  # The mean size of a superpixel, in pixels.
MIN_SIZE = 14  # A superpixel does not shrink under this many pixels.
MAX_SIZE = 15  # A superpixel over this many pixels takes no more blocks.
AVOIDS_NECKS = 16  # Whether a move may not leave a superpixel with a link one pixel wide.

# The next fields are offsets of lists in the layout. A list holds the position at which each row or
# column of cells begins, and then the end of the last one.
ROW_EDGES = 17  # In pixels.
COLUMN_EDGES = 18
ROW_SUM_EDGES = 19  # In blocks of `block_sums` if USES_BLOCK_SUMS is set, and otherwise in pixels.
COLUMN_SUM_EDGES = 20

# The record ends with a vector, which has each channel's weight in the colour distance.
CHANNEL_WEIGHTS = 21
