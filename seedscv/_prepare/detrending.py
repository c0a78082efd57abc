"""The smooth trend of a channel: a hillside, a floor that recedes, or the fall of the light.

Where it changes more across a superpixel than the regions differ, superpixels would follow its
contour lines. It is found from the slopes on a coarse lattice. Their medians pass over steps,
cliffs and hot pixels, so those stay whole when the trend is taken out.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._core.borders import neighbours_along
from seedscv._prepare.values import as_floats

_CELLS_IN_A_SIDE, _SMALLEST_CELL = 3, 3
_MOST_CELLS, _MOST_VALUES = 2**18, 2**23
_WINDOW = 7
"""A slope is the median of so many along each axis. Fewer follow rounder hills, but also steps."""
_PASSES = 3
"""Each fits what the last one left: at the rim, under a mask, and where the ground curves."""
_STEEP = 1.0
"""A look is worth it if the usual rise over a superpixel is this many times its change."""
_GLANCED = 400
SMALL_IMAGE_SIDE = 64
_EXPLAINED = 0.5
"""A trend is taken out if it leaves less than this share of the differences."""


@lru_cache(maxsize=256)
def cell_of(shape: tuple[int, ...], sides: tuple[int, ...]) -> tuple[int, ...]:
    """The step of the lattice along each axis of a (..., C) image."""
    largest = max(shape[:-1]) // (4 * _WINDOW)  # or few superpixels would see no trend
    cell = [
        max(min(round(side / _CELLS_IN_A_SIDE), largest), min(side, _SMALLEST_CELL))
        for side in sides
    ]
    if max(shape[:-1]) < SMALL_IMAGE_SIDE:
        cell = [min(step, max((max(shape[:-1]) - 1) // (3 * _WINDOW), 1)) for step in cell]
    most = min(_MOST_CELLS, _MOST_VALUES // shape[-1])
    while math.prod(-(-n // step) for n, step in zip(shape, cell, strict=False)) > most:
        cell = [step + -(-step // 4) for step in cell]
    return tuple(cell)


class Overview(NamedTuple):
    """The pixels at every `cell`-th place along each axis, and which are inside the mask."""

    values: NDArray[Any]
    inside: Bools | None
    cell: tuple[int, ...]

    @classmethod
    def of(cls, image: NDArray[Any], mask: Bools | None, cell: tuple[int, ...]) -> "Overview":
        """A view of an image."""
        lattice = tuple(slice(None, None, step) for step in cell)
        return cls(image[lattice], None if mask is None else mask[lattice], cell)

    def floats(self, channels: int | slice | list[int], unit: float | None) -> Floats:
        """Some channels as `as_floats` gives them, with NaN outside the mask."""
        values = as_floats(self.values[..., channels], unit)
        if self.inside is not None:
            values[~self.inside] = np.nan
        return values

    def may_have_trend(self, image_shape: Sequence[int], min_agreement: float = 0.5) -> bool:
        """Whether it is worth looking for a trend."""
        longest = max(self.values.shape[:-1])
        if max(image_shape) >= SMALL_IMAGE_SIDE:
            return bool(longest > 3 * _WINDOW)
        return longest > _WINDOW and self._is_mostly_monotonic(min_agreement)

    def _is_mostly_monotonic(self, min_agreement: float) -> bool:
        shape = self.values.shape[:-1]
        thinned = tuple(slice(None, None, -(-side // 16)) for side in shape)
        values = self.values[thinned]
        for axis, side in enumerate(values.shape[:-1]):
            if side < 5:
                continue
            lines = np.ascontiguousarray(values.swapaxes(0, axis).T.swapaxes(1, -1))
            ahead, behind = lines[:, 1:], lines[:, :-1]
            signs = (ahead > behind).view(np.int8) - (ahead < behind).view(np.int8)
            if self.inside is not None:
                inside = self.inside[thinned].swapaxes(0, axis)[..., None].T.swapaxes(1, -1)
                signs *= inside[:, 1:] & inside[:, :-1]
            agreement = (signs[:, 1:] * signs[:, :-1]).reshape(len(lines), -1)
            if (agreement.sum(axis=1) > min_agreement * abs(agreement).sum(axis=1)).any():
                return True
        return False


class Trend(NamedTuple):
    """The trend of each channel on a lattice, (..., C). Straight lines join its values."""

    values: Floats
    cell: tuple[int, ...]

    def within(self, first: Sequence[int], shape: Sequence[int]) -> Floats:
        """The trend in a box of pixels."""
        values = self.values
        for axis, (start, length) in enumerate(zip(first, shape, strict=True)):
            below, above, share = self._between(np.arange(start, start + length), axis)
            lower, share = values.take(below, axis), share.reshape(-1, *[1] * (len(shape) - axis))
            values = lower + share * (values.take(above, axis) - lower)
        return values

    def at(self, coordinates: Sequence[Ints]) -> Floats:
        """The trend at some pixels."""
        between: list[Any] = [self._between(along, axis) for axis, along in enumerate(coordinates)]
        total: Any = 0
        for corner in np.ndindex(*[2] * len(between)):
            ends = list(zip(between, corner, strict=True))
            weight: Any = math.prod(axis[2] if end else 1 - axis[2] for axis, end in ends)
            total = total + weight[..., None] * self.values[tuple(axis[end] for axis, end in ends)]
        return np.asarray(total)

    def _between(self, pixels: Ints, axis: int) -> tuple[Ints, Ints, Floats]:
        last = self.values.shape[axis] - 1
        below = np.minimum(pixels // self.cell[axis], max(last - 1, 0))
        return below, np.minimum(below + 1, last), pixels / self.cell[axis] - below


def fit_trend(values: Floats, cell: tuple[int, ...]) -> Trend | None:
    """The trend of an overview's (..., C) floats; None unless it outweighs their regions."""
    channels = np.moveaxis(values, -1, 0)
    found = {at: _trend_of(each) for at, each in enumerate(channels) if is_steep(each)}
    if all(trend is None for trend in found.values()):
        return None
    trends = np.zeros(values.shape)
    for at, trend in found.items():
        trends[..., at] = 0 if trend is None else trend
    return Trend(trends, cell)


def is_steep(values: Floats) -> bool:
    """A glance at one channel: whether one superpixel mostly rises as the last one did."""
    lag = _CELLS_IN_A_SIDE - 1
    step = max(round((values.size / _GLANCED) ** (1 / values.ndim)), 1)
    for axis in range(values.ndim):
        lines = values.swapaxes(0, axis)[:, *[slice(None, None, step)] * (values.ndim - 1)]
        first, middle, last = (
            lines[at * lag : len(lines) - (2 - at) * lag : step] for at in range(3)
        )
        if len(lines) > 2 * lag:
            before, after = (middle - first).ravel(), (last - middle).ravel()
            rises, changes = abs(before + after) / 2, abs(after - before)
            is_varied = rises + changes > 0
            steep = np.count_nonzero(rises > _STEEP * changes)
            if 2 * steep > max(int(np.count_nonzero(is_varied)), rises.size // 8):
                return True
    return False


def _trend_of(values: Floats) -> Floats | None:
    axes = [axis for axis, side in enumerate(values.shape) if side > 1]
    slopes = {axis: np.diff(values, axis=axis) for axis in axes}
    # Where nothing changes along any axis there is no data, and nothing is known of the trend.
    is_level = np.ones(values.shape, bool)
    for axis, slope in slopes.items():
        is_level[neighbours_along(axis)[0]] &= slope == 0
    trend, places = np.zeros(values.shape), np.indices(values.shape, sparse=True)
    for axis, slope in slopes.items():
        slope[is_level[neighbours_along(axis)[0]]] = np.nan
        trend += _quantile(slope, 0.5) * places[axis]
    for _ in range(_PASSES):
        left = {axis: np.nan_to_num(slopes[axis] - np.diff(trend, axis=axis)) for axis in axes}
        trend += _integrated({axis: _usual(left[axis]) for axis in axes}, values.shape)

    before, after = (
        _differences(np.where(is_level, np.nan, each)) for each in (values, values - trend)
    )
    return trend - trend.mean() if after < _EXPLAINED * before else None


def _quantile(values: Floats, share: float) -> float:
    known = np.sort(values[~np.isnan(values)])
    return float(known[int(share * known.size)]) if known.size else 0.0


def _differences(values: Floats) -> float:
    """How much places a superpixel apart differ: more than three quarters of them do."""
    lag, lines = _CELLS_IN_A_SIDE, (values.swapaxes(0, axis) for axis in range(values.ndim))
    return _quantile(np.concatenate([abs(x[lag:] - x[:-lag]).ravel() for x in lines]), 0.75)


def _usual(slopes: Floats) -> Floats:
    """The median of the slopes around each, taken along one axis after another."""
    for axis, side in enumerate(slopes.shape):
        width = min(_WINDOW, side - 1 | 1)
        starts = (np.arange(side) - width // 2).clip(0, side - width)
        windows = np.lib.stride_tricks.sliding_window_view(slopes, width, axis)
        slopes = np.sort(windows)[..., width // 2].take(starts, axis)
    return slopes


def _integrated(slopes: dict[int, Floats], shape: tuple[int, ...]) -> Floats:
    """The values whose slopes come nearest to these: Poisson's equation, solved by cosines."""
    bends: Floats = np.zeros(shape)
    stiffness = np.zeros(shape)
    for axis, slope in slopes.items():
        bends += np.diff(slope, axis=axis, prepend=0, append=0)
        waves = np.indices(shape, sparse=True)[axis] * (np.pi / shape[axis])
        stiffness += 2 * np.cos(waves) - 2
    stiffness.flat[0] = np.inf
    for axis in slopes:
        bends = _cosines(bends, axis, inverse=False)
    bends /= stiffness
    for axis in slopes:
        bends = _cosines(bends, axis, inverse=True)
    return bends


def _cosines(values: Floats, axis: int, inverse: bool) -> Floats:
    """The cosine transform along an axis, by Fourier's of the values and their mirror image."""
    lines, side = values.swapaxes(axis, -1), values.shape[axis]
    turn = np.exp(0.5j * np.pi * np.arange(side) / side)
    if inverse:
        lines = np.fft.irfft(lines * turn, 2 * side)[..., :side]
    else:
        lines = (np.fft.rfft(np.concatenate([lines, lines[..., ::-1]], -1))[..., :side] / turn).real
    return np.asarray(lines.swapaxes(axis, -1))
