"""The grid that OpenCV's SEEDS will build, worked out without calling it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FEWEST_SUPERPIXELS = 10
_FEWEST_LEVELS = 2
_MOST_LEVELS = 32
_HISTOGRAM_ALIGNMENT = 16


@dataclass(frozen=True)
class OpenCVGrid:
    """The smallest blocks down and across the image, and the levels from them to superpixels."""

    block_rows: int
    block_columns: int
    levels: int

    @property
    def rows(self) -> int:
        """Rows of superpixels."""
        return self.block_rows >> (self.levels - 1)

    @property
    def columns(self) -> int:
        """Columns of superpixels."""
        return self.block_columns >> (self.levels - 1)

    @property
    def count(self) -> int:
        """What ``getNumberOfSuperpixels()`` returns."""
        return self.rows * self.columns

    def labels(self, width: int, height: int) -> NDArray[np.int32]:
        """The superpixels before any move."""
        row = _superpixel_along(height, self.block_rows, self.levels)
        column = _superpixel_along(width, self.block_columns, self.levels)
        return np.add.outer(row * self.columns, column).astype(np.int32)

    def histogram_bytes(self, histogram_size: int) -> int:
        """The memory of the float32 histograms that every block at every level has."""
        blocks = sum(
            (self.block_rows >> level) * (self.block_columns >> level)
            for level in range(self.levels)
        )
        return blocks * 4 * -(-histogram_size // _HISTOGRAM_ALIGNMENT) * _HISTOGRAM_ALIGNMENT


def predict_grid(width: int, height: int, count: int, levels: int) -> OpenCVGrid | None:
    """The grid for these arguments of ``createSuperpixelSEEDS``; None if it would crash or hang."""
    count, levels = max(count, FEWEST_SUPERPIXELS), max(levels, _FEWEST_LEVELS)
    if levels > _MOST_LEVELS:
        return None
    # float32 throughout: its rounding decides the borderline sizes.
    single = np.float32
    rows = int(np.sqrt(single(count) * single(height) / single(width)))
    columns = rows * width // height
    if rows == 0 or columns == 0:
        return None
    for usable in range(levels, _FEWEST_LEVELS - 1, -1):
        block_width = single(width) / single(columns) / single(2 ** (usable - 1))
        block_height = single(height) / single(rows) / single(2 ** (usable - 1))
        if block_width >= 1 and block_height >= 1:
            grid = OpenCVGrid(
                height // int(np.ceil(block_height)), width // int(np.ceil(block_width)), usable
            )
            # OpenCV finds a pixel's block as x × blocks / side, in a C int.
            largest = max(width * grid.block_columns, height * grid.block_rows, width * height + 1)
            return grid if grid.count and largest <= 2**31 else None
    return None


def _superpixel_along(length: int, blocks: int, levels: int) -> NDArray[np.int64]:
    """Each level divides the axis evenly, and a block joins the parent that has its last pixel."""
    block = np.arange(length, dtype=np.int64) * blocks // length
    for _ in range(levels - 1):
        last_pixel = ((block + 1) * length - 1) // blocks
        blocks //= 2
        block = last_pixel * blocks // length
    return block
