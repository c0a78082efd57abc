"""Predicting the grid of blocks that OpenCV's SEEDS will build, without calling it.

OpenCV crashes or hangs where that grid is empty, so every call is checked here first. The
prediction follows OpenCV's observed behaviour, including its float32 rounding, and the tests
compare it with ``getNumberOfSuperpixels()`` on random sizes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FEWEST_SUPERPIXELS = 10
"""OpenCV raises any lower count to this."""
_MIN_LEVELS = 2
"""OpenCV raises any lower number of levels to this, and crashes if not even these fit."""
_MAX_LEVELS = 32
"""OpenCV crashes with more levels than this."""
_HISTOGRAM_ALIGNMENT = 16
"""OpenCV pads each histogram to a multiple of this many bins."""


@dataclass(frozen=True)
class OpenCVGrid:
    """A block hierarchy: the rows and columns of its smallest blocks, and its number of levels.

    Each level above the lowest halves the rows and the columns. The top level is the superpixels.
    """

    block_rows: int
    block_columns: int
    levels: int

    @property
    def rows(self) -> int:
        """The number of rows of superpixels."""
        return self.block_rows >> (self.levels - 1)

    @property
    def columns(self) -> int:
        """The number of columns of superpixels."""
        return self.block_columns >> (self.levels - 1)

    @property
    def count(self) -> int:
        """What ``getNumberOfSuperpixels()`` returns."""
        return self.rows * self.columns

    def labels(self, width: int, height: int) -> NDArray[np.int32]:
        """Return the label map that OpenCV starts from, before any block or pixel has moved."""
        row = _superpixel_along(height, self.block_rows, self.levels)
        column = _superpixel_along(width, self.block_columns, self.levels)
        return np.add.outer(row * self.columns, column).astype(np.int32)

    def histogram_bytes(self, histogram_size: int) -> int:
        """Return the memory of the float32 histograms that every block at every level has."""
        blocks = sum(
            (self.block_rows >> level) * (self.block_columns >> level)
            for level in range(self.levels)
        )
        # -(-a // b) is the division rounded up.
        padded_size = -(-histogram_size // _HISTOGRAM_ALIGNMENT) * _HISTOGRAM_ALIGNMENT
        return blocks * padded_size * np.float32().itemsize


def predict_grid(width: int, height: int, count: int, levels: int) -> OpenCVGrid | None:
    """Predict the grid of ``createSuperpixelSEEDS``. Return None if it would crash or hang."""
    count = max(count, FEWEST_SUPERPIXELS)
    levels = max(levels, _MIN_LEVELS)
    if levels > _MAX_LEVELS:
        return None
    # OpenCV computes in float32, and its rounding decides the borderline sizes.
    single = np.float32
    rows = int(np.sqrt(single(count) * single(height) / single(width)))
    columns = rows * width // height
    if rows == 0 or columns == 0:
        return None
    # OpenCV drops levels until the smallest block is at least one pixel wide and high.
    for usable in range(levels, _MIN_LEVELS - 1, -1):
        block_width = single(width) / single(columns) / single(2 ** (usable - 1))
        block_height = single(height) / single(rows) / single(2 ** (usable - 1))
        if block_width >= 1 and block_height >= 1:
            grid = OpenCVGrid(
                height // int(np.ceil(block_height)), width // int(np.ceil(block_width)), usable
            )
            # OpenCV finds a pixel's block as x × blocks / side, in a C int that can overflow.
            largest = max(width * grid.block_columns, height * grid.block_rows, width * height + 1)
            return grid if grid.count and largest <= 2**31 else None
    return None


def _superpixel_along(length: int, blocks: int, levels: int) -> NDArray[np.int64]:
    """Return the row or column of the starting superpixel for each pixel along one axis.

    Each level divides the axis evenly, and a block joins the parent that holds its last pixel.
    """
    block = np.arange(length, dtype=np.int64) * blocks // length
    for _ in range(levels - 1):
        last_pixel = ((block + 1) * length - 1) // blocks
        blocks //= 2
        block = last_pixel * blocks // length
    return block
