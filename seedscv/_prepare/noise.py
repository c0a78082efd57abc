"""Noise that outweighs the contrast at the scale of a superpixel, and the blur that it calls for.

In a picture, places differ more the further apart they lie. Under such noise they stop doing so
at the width of a grain, well within one superpixel.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.blurring import blur, blur_reach
from seedscv._prepare.scanning import golden_steps

_SMALLEST_SIDE, _FEWEST_PIXELS = 5, 6000
"""Smaller superpixels leave no room for a blur, and fewer pixels hold too few grains to tell."""
_LEAST_REACH, _GRAINS_IN_REACH = 20, 4
"""Contrast is judged a superpixel apart, but no closer than this; and noise within a part of it."""
_GRAINS_APART = 1.6
"""Places so many widths apart have noise of their own."""
_GLANCED, _MEASURED, _FEWEST_LINES = 2**12, 2**15, 8
"""So many values rule most pictures out, and so many are looked at along each axis of the rest."""
_LEVELLED = (0.79, 0.84)
"""The differences of grain reach this share of those twice as far apart. Membranes' grow on."""
_DROWNED = (0.6, 0.72)
"""Between these shares of noise in the differences, the remedy grows from none to the full."""
_COARSE = (1.45, 2.0)
"""The widths between which noise turns from white to grainy."""
_SIGMA_PER_WIDTH, _SIGMAS_IN_A_SIDE = 1.0, 5.5
_CLEAR = 5
"""A step of so many deviations of the noise needs no blur to be found."""


class Grain(NamedTuple):
    """The blur along each axis, and from 0 to 1 how far the noise is coarse enough to mislead."""

    sigmas: tuple[float, ...]
    coarseness: float
    deviation: float

    def smoothed(self, colours: Bytes, mask: Bools | None) -> Bytes:
        """An (H, W, C) image blurred, but for the edges that stand clear of the noise."""
        cv2, blurred = load_cv2(), colours.copy()
        blur(blurred, self.sigmas, mask)
        if mask is not None:
            blurred[~mask] = blurred[mask].mean(axis=0)
        window = np.ones([2 * blur_reach(sigma) + 1 for sigma in self.sigmas], np.uint8)
        steps = (cv2.morphologyEx(each, cv2.MORPH_GRADIENT, window) for each in cv2.split(blurred))
        is_clear = reduce(np.maximum, steps) > _CLEAR * self.deviation
        return np.where(is_clear[..., None], colours, blurred)


class _Spreads(NamedTuple):
    """Mean squared differences along an axis: a grain apart, two, and a superpixel."""

    noise: float
    twice: float
    total: float
    width: float

    @classmethod
    def of(cls, lines: Floats, reach: int) -> "_Spreads":
        spread, furthest = partial(_spread, lines), reach // _GRAINS_IN_REACH
        width = math.sqrt(spread(furthest) / (spread(1) or math.inf))
        near = min(max(round(_GRAINS_APART * width), 2), furthest)
        return cls(spread(near), spread(2 * near), spread(reach), width)

    @property
    def strength(self) -> float:
        if not self.twice or not self.total:
            return 0.0
        return min(
            _ramp(self.noise / self.twice, _LEVELLED), _ramp(self.noise / self.total, _DROWNED)
        )


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


def measure_noise(colours: Bytes, mask: Bools | None, sides: Sequence[int]) -> Grain | None:
    """The grain of (..., C) bytes, for superpixels of these sides. None if it drowns nothing."""
    if colours.size < _FEWEST_PIXELS * colours.shape[-1]:
        return None
    reaches = [max(side, _LEAST_REACH) for side in sides]
    axes = [
        axis
        for axis, side in enumerate(sides)
        if side >= _SMALLEST_SIDE and 2 * reaches[axis] <= colours.shape[axis]
    ]
    if len(axes) < 2:
        return None

    def along(axis: int, values: int) -> _Spreads:
        return _Spreads.of(_lines(colours, mask, axis, values), reaches[axis])

    if not along(axes[-1], _GLANCED).strength:
        return None
    if colours.ndim == 3 and _is_texture(colours, mask):
        return None
    each = np.array([along(axis, _MEASURED) for axis in axes])
    mean, widths = _Spreads(*each.mean(axis=0).tolist()), np.zeros(len(sides))
    widths[axes] = each[:, -1]
    most = np.minimum(_SIGMA_PER_WIDTH * widths**1.4, np.divide(sides, _SIGMAS_IN_A_SIDE))
    # In quarters, so that the frames of a clip are treated alike.
    remedy = np.round(4 * mean.strength * np.append(most, _ramp(mean.width, _COARSE))) / 4
    *sigmas, coarseness = remedy.tolist()
    return Grain(tuple(sigmas), coarseness, math.sqrt(mean.noise / 2)) if remedy.any() else None


def _is_texture(colours: Bytes, mask: Bools | None) -> bool:
    """Whether the roughness varies from block to block, as that of noise does not."""
    height, width, _ = colours.shape
    step = max(16, math.isqrt(height * width // 600))
    windows = np.lib.stride_tricks.sliding_window_view(colours, (16, 16), (0, 1))
    blocks = windows[::step, ::step].astype(np.int16)
    ends = blocks[..., 3:, 3:]
    is_flat = (ends == blocks[..., :-3, 3:]) & (ends == blocks[..., 3:, :-3])
    for back in 1, 2, 3:
        is_flat &= ends == blocks[..., 3 - back : -back, 3 - back : -back]
    flat_level = np.where(is_flat.all(axis=2), ends[:, :, 0], -1).max(axis=(-2, -1))
    is_inside = np.ones(flat_level.shape, bool)
    if mask is not None:
        inside = np.lib.stride_tricks.sliding_window_view(mask, (16, 16))[::step, ::step]
        is_inside = np.asarray(inside.all(axis=(-2, -1)))
    flat_blocks = np.sort(np.bincount(flat_level[is_inside & (flat_level >= 0)]))
    if flat_blocks[:-2].sum() > 0.25 * is_inside.sum():
        return True
    blocks = blocks[is_inside & (flat_level < 0)]
    if len(blocks) < 16:
        return False

    def difference(lag: int) -> Floats:
        down = abs(blocks[..., lag:, :] - blocks[..., :-lag, :])
        across = abs(blocks[..., lag:] - blocks[..., :-lag])
        return np.asarray(1e-6 + down.mean(axis=(1, 2, 3)) + across.mean(axis=(1, 2, 3)))

    smooth, rough = np.quantile(difference(1) / difference(4), (0.1, 0.9))
    return bool(rough > 1.35 * smooth)


def _lines(colours: Bytes, mask: Bools | None, axis: int, values: int) -> Floats:
    """Some lines along an axis, (lines, length, C), with NaN outside the mask and where it is flat.

    Padding and the black around a scan's fan have no noise, and their rims would pass for contrast.
    """
    along = np.moveaxis(colours, axis, -2)
    count = math.prod(along.shape[:-2])
    wanted = min(max(values * count // colours.size, _FEWEST_LINES), count)
    numbers = (golden_steps(np.arange(1, wanted + 1)) * count).astype(int)
    chosen = np.unravel_index(numbers, along.shape[:-2])
    lines = along[chosen].astype(np.float32)
    stays = (lines[:, 1:] == lines[:, :-1]).all(axis=2)
    is_flat = stays[:, 2:] & stays[:, 1:-1] & stays[:, :-2]
    for start in range(4):
        lines[:, start : start + is_flat.shape[1]][is_flat] = np.nan
    if mask is not None:
        lines[~np.moveaxis(mask, axis, -1)[chosen]] = np.nan
    return lines


def _spread(lines: Floats, lag: int) -> float:
    """The mean squared difference of places so far apart; 0 if there are too few to tell."""
    squares = np.square(lines[:, lag:] - lines[:, :-lag])
    known = squares[squares >= 0]
    return float(known.mean(dtype=np.float64)) if known.size * 16 > squares.size else 0.0
