"""Telling the texture of a photograph from an instrument's noise, by a test of stationarity.

Grass, fur and gravel have the variogram of speckle, but blurring them loses real boundaries. The
difference is that noise has the same fineness everywhere, whereas texture changes from object to
object and with the focus. So the image is cut into blocks, and their roughness is compared. The
*roughness* of a block is D(1) / D(4), where D(n) is the mean absolute difference between pixels
that are n apart. It does not depend on the amplitude, so multiplicative speckle passes as noise.

An image is texture if the 90% quantile of its roughness is well above the 10% quantile. It also is
if many blocks have perfectly flat areas, which noise would not leave. A *level* is a grey value.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Floats, Ints

_BLOCK_SIDE = 16
"""In pixels. Smaller blocks measure roughness less exactly, and larger ones mix objects."""
_TARGET_BLOCKS = 600
"""A large image is sampled with about this many blocks, to bound the time."""
_MIN_BLOCKS = 16
"""With fewer usable blocks, the quantiles are too uncertain to call the image texture."""
_COARSE_LAG = 4
"""The larger of the two distances, in pixels, whose differences make up the roughness."""
_MAX_ROUGHNESS_RATIO = 1.35
"""An image is texture if the 90% quantile of its roughness exceeds this many times the 10% one.
Generated noise and speckle stay under 1.25, and most textured training photographs exceed 1.4."""
_PADDING_LEVELS = 2
"""Flat areas are ignored if they have one of this many commonest grey values, such as black and
white, because they may be padding or clipping."""
_MAX_CLEAN_SHARE = 0.25
"""If more than this share of the blocks has flat areas of other levels, the image has no noise."""
_MIN_DIFFERENCE = 1e-6
"""In grey levels. It is added to every mean difference, so that a ratio of two is defined."""


def is_texture(colours: Bytes, mask: Bools | None) -> bool:
    """Whether the fine detail of an (H, W, C) image varies too much across it to be noise.

    The image must be at least one block high and wide.
    """
    height, width, _ = colours.shape
    block_shape = _BLOCK_SIDE, _BLOCK_SIDE
    stride = max(_BLOCK_SIDE, math.isqrt(height * width // _TARGET_BLOCKS))
    grid = sliding_window_view(colours, block_shape, axis=(0, 1))[::stride, ::stride]
    is_inside = np.ones(grid.shape[:2], bool)
    if mask is not None:
        is_inside &= sliding_window_view(mask, block_shape)[::stride, ::stride].all(axis=(2, 3))
    blocks = grid[is_inside].astype(np.int16)  # The shape is (blocks, C, side, side).

    flat_levels = _flat_levels(blocks)
    # Flat areas show that there is no noise, except at the commonest levels, which may be padding.
    blocks_per_level = np.sort(np.bincount(flat_levels[flat_levels >= 0]))
    if blocks_per_level[:-_PADDING_LEVELS].sum() > _MAX_CLEAN_SHARE * len(blocks):
        return True

    blocks = blocks[flat_levels < 0]
    if len(blocks) < _MIN_BLOCKS:
        return False
    roughness = _mean_difference(blocks, 1) / _mean_difference(blocks, _COARSE_LAG)
    smoothest, roughest = np.quantile(roughness, (0.1, 0.9))
    return bool(roughest > _MAX_ROUGHNESS_RATIO * smoothest)


def _flat_levels(blocks: NDArray[np.int16]) -> Ints:
    """Return the first channel's value in a flat area of each block, or -1 if it has none.

    A 4×4 square counts as flat if its corners and its diagonal have one colour.
    """
    # Each square's bottom right corner is compared with its top right and bottom left corners, and
    # then with the pixels on the diagonal, `back` steps up and to the left.
    corner = blocks[..., 3:, 3:]
    is_flat = (corner == blocks[..., :-3, 3:]) & (corner == blocks[..., 3:, :-3])
    for back in 1, 2, 3:
        is_flat &= corner == blocks[..., 3 - back : -back, 3 - back : -back]
    return np.asarray(np.where(is_flat.all(axis=1), corner[:, 0], -1).max(axis=(1, 2)))


def _mean_difference(blocks: NDArray[np.int16], lag: int) -> Floats:
    """Return each block's vertical plus horizontal mean absolute difference, which is never 0."""
    down = abs(blocks[..., lag:, :] - blocks[..., :-lag, :]).mean(axis=(1, 2, 3))
    across = abs(blocks[..., lag:] - blocks[..., :-lag]).mean(axis=(1, 2, 3))
    return np.asarray(_MIN_DIFFERENCE + down + across)
