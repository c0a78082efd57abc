"""Detrending: estimating the smooth background of a channel, such as a hillside or uneven light.

If a trend changes more across one superpixel than neighbouring regions differ, superpixels follow
its contour lines and miss the regions. The trend is estimated in the gradient domain, from an
overview: the image's pixels on a regular lattice with about three points across a superpixel. The
gradients are median-filtered, which removes edges and hot pixels, and are then integrated by
solving Poisson's equation. Subtracting the result flattens the background and leaves the edges at
their full height.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._core.borders import neighbours_along
from seedscv._prepare.overview import MEDIAN_WINDOW, STEPS_PER_SUPERPIXEL
from seedscv._prepare.poisson import integrate_gradients

_PASSES = 3
"""Rounds of filtering and integrating. Each fits the part of the trend that the last one missed,
at the image's edges, under a mask and on curved surfaces. More take longer."""
_STEEPNESS_TEST_POINTS = 400
"""About how many lattice points `is_steep` looks at. More would slow every photograph down."""
_MIN_VARYING_SHARE = 1 / 8
"""`is_steep` counts at least this share of its points as varying, so that a few sloping points in a
flat image do not make a majority."""
_CONTRAST_QUANTILE = 0.75
"""The quantile of the differences at a superpixel's distance that measures an image's contrast."""
_MAX_RESIDUAL_CONTRAST = 0.5
"""A trend is removed only if this lowers the contrast to under this share. A higher share would
detrend more photographs, whose shading is often a useful cue."""


class _Interpolation(NamedTuple):
    """For pixels along one axis: the lattice points on each side, and the weight of the upper."""

    lower: Ints
    upper: Ints
    upper_weight: Floats


class Trend(NamedTuple):
    """The trend of each channel on a lattice, (..., C). It is interpolated multilinearly."""

    values: Floats
    steps: tuple[int, ...]

    def in_box(self, corner: Sequence[int], shape: Sequence[int]) -> Floats:
        """Return the trend, (*shape, C), in the box of pixels that starts at `corner`."""
        values = self.values
        for axis, (start, length) in enumerate(zip(corner, shape, strict=True)):
            lower, upper, weight = self._interpolation(np.arange(start, start + length), axis)
            # Shape the weights to broadcast over the later axes and the channels.
            weight = weight.reshape(-1, *[1] * (len(shape) - axis))
            lower_values = values.take(lower, axis)
            values = lower_values + weight * (values.take(upper, axis) - lower_values)
        return values

    def at_pixels(self, coordinates: Sequence[Ints]) -> Floats:
        """Return the trend, (..., C), at pixels given by one array of coordinates for each axis."""
        axes = [self._interpolation(along, axis) for axis, along in enumerate(coordinates)]
        total: Any = 0
        # Sum over the corners of the lattice cell. A corner is 0 (lower) or 1 (upper) on each axis.
        for cell_corner in np.ndindex(*[2] * len(axes)):
            weight: Any = 1
            index = []
            for axis, is_upper in zip(axes, cell_corner, strict=True):
                weight = weight * (axis.upper_weight if is_upper else 1 - axis.upper_weight)
                index.append(axis.upper if is_upper else axis.lower)
            total = total + weight[..., None] * self.values[tuple(index)]
        return np.asarray(total)

    def _interpolation(self, pixels: Ints, axis: int) -> _Interpolation:
        """Locate pixels on the lattice. Those past its last point are extrapolated."""
        last = self.values.shape[axis] - 1
        lower = np.minimum(pixels // self.steps[axis], max(last - 1, 0))
        return _Interpolation(lower, np.minimum(lower + 1, last), pixels / self.steps[axis] - lower)


def fit_trend(values: Floats, steps: tuple[int, ...]) -> Trend | None:
    """Fit a trend to the (..., C) floats of an overview, which are NaN outside the mask.

    `steps` is the lattice's step in pixels along each axis. A channel is detrended only if its
    trend dominates it, and the others get a trend of 0. None means that no channel is detrended.
    """
    trends = None
    for channel, plane in enumerate(np.moveaxis(values, -1, 0)):
        trend = _fit_channel(plane) if is_steep(plane) else None
        if trend is not None:
            trends = np.zeros(values.shape) if trends is None else trends
            trends[..., channel] = trend
    return None if trends is None else Trend(trends, steps)


def is_steep(values: Floats) -> bool:
    """Screen one channel of an overview for a trend, quickly.

    It is steep if, along some axis, the first difference exceeds the second difference at most of
    the points that were tested.
    """
    lag = STEPS_PER_SUPERPIXEL - 1  # In lattice steps. This is a little under one superpixel.
    stride = max(round((values.size / _STEEPNESS_TEST_POINTS) ** (1 / values.ndim)), 1)
    some_lines = [slice(None, None, stride)] * (values.ndim - 1)
    for axis, length in enumerate(values.shape):
        if length <= 2 * lag:
            continue
        lines = values.swapaxes(0, axis)[:, *some_lines]
        middle = lines[lag:-lag:stride]
        rise_before = (middle - lines[: -2 * lag : stride]).ravel()
        rise_after = (lines[2 * lag :: stride] - middle).ravel()
        slope = abs(rise_before + rise_after) / 2
        curvature = abs(rise_after - rise_before)
        # The steep points must be a majority of those that are neither flat nor NaN.
        varying = int(np.count_nonzero(slope + curvature > 0))
        steep = np.count_nonzero(slope > curvature)
        if 2 * steep > max(varying, int(slope.size * _MIN_VARYING_SHARE)):
            return True
    return False


def _fit_channel(values: Floats) -> Floats | None:
    """Return the zero-mean trend of one channel, or None if removing it would gain too little."""
    axes = [axis for axis, side in enumerate(values.shape) if side > 1]
    gradients = {axis: np.diff(values, axis=axis) for axis in axes}
    # An exactly constant area is padding or a fill value, and tells nothing about the trend.
    is_constant = np.ones(values.shape, bool)
    for axis, gradient in gradients.items():
        with_next_neighbour, _ = neighbours_along(axis)
        is_constant[with_next_neighbour] &= gradient == 0

    # The fit starts from the plane that has the median gradient.
    trend = np.zeros(values.shape)
    coordinates = np.indices(values.shape, sparse=True)
    for axis, gradient in gradients.items():
        with_next_neighbour, _ = neighbours_along(axis)
        gradient[is_constant[with_next_neighbour]] = np.nan
        trend += _nan_quantile(gradient, 0.5) * coordinates[axis]
    for _ in range(_PASSES):
        residuals = {
            axis: _separable_median(np.nan_to_num(gradient - np.diff(trend, axis=axis)))
            for axis, gradient in gradients.items()
        }
        trend += integrate_gradients(residuals, values.shape)

    data = np.where(is_constant, np.nan, values)
    if _contrast(data - trend) < _MAX_RESIDUAL_CONTRAST * _contrast(data):
        return trend - float(trend.mean())
    return None


def _nan_quantile(values: Floats, quantile: float) -> float:
    """Return a quantile of the values that are not NaN, or 0 if there are none."""
    known = np.sort(values[~np.isnan(values)])
    return float(known[int(quantile * known.size)]) if known.size else 0.0


def _contrast(values: Floats) -> float:
    """Return the typical absolute difference between lattice points one superpixel apart."""
    lag = STEPS_PER_SUPERPIXEL
    differences = []
    for axis in range(values.ndim):
        lines = values.swapaxes(0, axis)
        differences.append(abs(lines[lag:] - lines[:-lag]).ravel())
    return _nan_quantile(np.concatenate(differences), _CONTRAST_QUANTILE)


def _separable_median(values: Floats) -> Floats:
    """Apply a 1-D median filter along each axis in turn. Windows shift inward at the edges."""
    for axis, side in enumerate(values.shape):
        largest_odd_width = side if side % 2 else side - 1
        width = min(MEDIAN_WINDOW, largest_odd_width)
        starts = (np.arange(side) - width // 2).clip(0, side - width)
        windows = np.lib.stride_tricks.sliding_window_view(values, width, axis)
        values = np.sort(windows)[..., width // 2].take(starts, axis)
    return values
