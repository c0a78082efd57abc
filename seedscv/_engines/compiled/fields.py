"""The offsets of the fields in the layout, the int64 array that describes a run to the kernel.

The layout begins with a header. After it come a record for each level, and the lists that those
records point to. In the kernel, `level` is the offset of a level's record, so that
``get(layout, level + fields.ROWS)`` reads its number of rows. One plain array is quicker than many
arguments for numba to compile and for Python to pass. `layout.KernelLayout` builds it.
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
FIRST_HISTOGRAM = 5  # The flat index of the first cell's histogram among those of the blocks.

# The next fields are copies of the attributes of the same names in the level's `ExtendedStage`.
BY_MEANS = 6
SMOOTHING = 7
COMPACTNESS = 8
SNAPPING = 9
EDGE_MAP_WEIGHT = 10
SHELTER = 11
SHELTER_SIZE = 12
MEAN_SIZE = 13
MIN_SIZE = 14
MAX_SIZE = 15
AVOIDS_NECKS = 16

# The next fields are offsets of lists in the layout. A list holds the position at which each row or
# column of cells begins, and then the end of the last one.
ROW_EDGES = 17  # In pixels.
COLUMN_EDGES = 18
ROW_SUM_EDGES = 19  # In what the cells' sums are added up from: pixels, or blocks of `block_sums`.
COLUMN_SUM_EDGES = 20

# The record ends with a vector, which has a weight for each lane of a colour.
CHANNEL_WEIGHTS = 21
