"""Fitting the tone curve that maps a channel's values to 8 bits.

The method is a contrast-limited histogram equalisation, applied to a histogram of edges and not of
pixels. Each pair of nearby patches that differ by more than their noise adds weight to the range of
values between the two. The curve then spends the grey levels in proportion to that weight. So the
narrow range in which neighbouring regions differ gets many levels, while padding, bone, fill values
and hot pixels get few, however far away their values lie. If a straight line already resolves the
faint edges, the curve is that line.

A patch has 3×3 pixels, and its *level* is their median, in the units of the input. The *grey
levels* are the curve's output, from 0 to 255. A pair's *contrast* is the difference between its two
levels. With ``e = max(contrast - 0.7 × noise, 0)``, its weight starts as
``e² / (e² + (2 × noise)²)``, and is then lowered for very strong edges. The curve is piecewise
linear, and its *knots* are the input values at which it may bend.

*Rare objects* are small areas of unusual values. Their pairs get a fixed share of the weight,
however few they are. *Fill values* are extreme codes, such as -9999, for pixels without data.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats
from seedscv._prepare.patches import level_and_noise
from seedscv._prepare.scanning import golden_ratio_sequence
from seedscv._prepare.values import TINY, round_to_bytes

_CHANCE_CONTRAST = 0.7
"""In standard deviations of the noise. A pair with less contrast than this has no weight."""
_HALF_WEIGHT_CONTRAST = 2
"""In standard deviations of the noise. This much contrast above chance gives half the weight."""
_FAINT_QUANTILE = 0.06
"""The weighted quantile of the contrasts that stands for a faint edge, which must stay visible."""
_STRONG_EDGE_RATIO = 8
"""An edge more than this many times as strong as a faint one needs few levels, and loses weight."""
_MIN_STRONG_EDGE_WEIGHT = 0.05
"""The share of its weight that even the strongest edge keeps."""
_RARE_WEIGHT = 0.7
"""The total weight of the pairs on rare objects, relative to that of all other pairs."""
_MIN_MEAN_WEIGHT = 0.02
"""On a plain background, rare objects are weighed as if the other pairs had this mean weight."""

_INTERVALS = 96
"""The values are cut into this many intervals of equal weight. More follow the data more finely."""
_POINTS_PER_PAIR = 4
"""Each pair's weight is put on this many points in its range. More are smoother and slower."""
_NOISE_MARGIN = 1.5
"""In standard deviations of the noise: how far a pair's range extends beyond its two levels."""
_END_MARGIN = 0.25
"""The curve extends beyond the weighted values by this share of their range, before it clips."""
_MAX_CLIPPED_SHARE = 0.015
"""At most this share of the pixels is clipped at each end. Thin lines have no weight of their own,
because a patch's median ignores them, and this keeps them from being clipped if they are common."""

_FAINT_EDGE_LEVELS = 32.0
"""A straight line suffices if it gives a faint edge this many grey levels."""
_NOISE_LEVELS = 3.0
"""A straight line also suffices if it gives the noise a deviation of this many grey levels."""
_MAX_EXTRA_GAIN = 3
"""If a straight line meets neither target, the curve aims above them, by up to this factor. The
factor is the square root of the line's shortfall, so the curve departs gradually from the line."""
_MAX_NOISE_LEVELS = 14.0
"""The gain is limited so that the noise has a deviation of at most this many grey levels. More gain
would spend the levels on noise."""
_VISIBLE_LEVELS = 3
"""For display, a straight line is kept if it gives a faint edge this many grey levels."""

_MAX_FLOAT32_LEVEL = 4096
"""Scaled values further from 0 than this many grey levels are too coarsely rounded in float32."""
_FLOAT32_FACTOR_RANGE = (1e-20, 1e20)
"""Factors in this range neither overflow nor underflow in float32."""


class ToneCurve(NamedTuple):
    """A piecewise linear map from ascending `values` to grey `levels`. It clips beyond its ends."""

    values: Floats
    levels: Floats

    def apply(self, values: Floats) -> Bytes:
        """Map an array of floats to bytes. The input may be overwritten."""
        if len(self.values) > 2:
            return round_to_bytes(np.interp(values, self.values, self.levels))
        low, high = self.values.tolist()
        values.clip(low, high, out=values)
        values -= low
        return round_to_bytes(values, self._mean_slope(), float(self.levels[0]))

    def as_affine(self, value_range: tuple[float, float]) -> tuple[float, float] | None:
        """Return the factor and offset of a straight curve, if float32 suffices for this range."""
        if len(self.values) > 2:
            return None
        factor = self._mean_slope()
        min_factor, max_factor = _FLOAT32_FACTOR_RANGE
        largest_level = max(map(abs, value_range)) * factor
        if min_factor < factor < max_factor and largest_level < _MAX_FLOAT32_LEVEL:
            return factor, float(self.levels[0]) - float(self.values[0]) * factor
        return None

    def _mean_slope(self) -> float:
        width = float(self.values[-1]) - float(self.values[0])
        return float(self.levels[-1] - self.levels[0]) / max(width, TINY)


def fit_tone_curve(patches: Floats, is_rare: Bools, for_display: bool = False) -> ToneCurve:
    """Fit one curve for all the channels of pairs of patches, shaped (n, 2, PATCH_SIZE, C).

    `is_rare` marks the pairs on rare objects. `for_display` prefers a straight line, because a bent
    curve makes a picture look strange, and uses all 256 levels however noisy the image is.
    """
    # From here on, each channel of a pair counts as a pair of its own.
    levels, noises = level_and_noise(patches.transpose(1, 0, 3, 2))
    levels = levels.reshape(2, -1)
    contrasts = abs(levels[0] - levels[1])
    noises = noises.reshape(2, -1).mean(axis=0)
    # Nine pixels often underestimate the noise, so each estimate is raised to the median one.
    noises = np.maximum(noises, np.sort(noises)[noises.size // 2])

    # A pair's weight rises from 0 towards 1 as its contrast exceeds what noise would give.
    excess = np.maximum(contrasts - _CHANCE_CONTRAST * noises, 0)
    # This is excess² / (excess² + (k × noise)²), written with `hypot` so that it cannot overflow.
    weights = (excess / (np.hypot(excess, _HALF_WEIGHT_CONTRAST * noises) + TINY)) ** 2
    if not weights.any():
        return ToneCurve(np.array([patches.min(), patches.max()]), np.array([0.0, 255.0]))
    faint_contrast = _rebalance_weights(weights, contrasts, is_rare.repeat(patches.shape[3]))
    noise = float(_weighted_quantiles(noises, weights, 0.5))

    margins = _NOISE_MARGIN * np.minimum(noises, noise)
    knots = _equal_weight_knots(levels.min(axis=0) - margins, levels.max(axis=0) + margins, weights)
    knots = _with_end_knots(knots, patches, is_rare)
    if knots.size < 2:
        return ToneCurve(knots.repeat(2), np.zeros(2))

    # A step is the range of values in one grey level. Unlike a gain, it cannot overflow.
    linear_step = float(knots[-1] - knots[0]) / 255
    min_step = _finest_useful_step(linear_step, faint_contrast, noise, for_display)
    if min_step >= linear_step:
        return ToneCurve(knots[[0, -1]], np.array([0, 255 * linear_step / min_step]))
    return _equalise(knots, min_step)


def _rebalance_weights(weights: Floats, contrasts: Floats, is_rare: Bools) -> float:
    """Lower the weights of strong edges and fix the share of rare objects, both in place.

    Return the contrast of a faint edge, in the background or in rare objects, whichever is lower.
    """
    faintest = np.inf
    for subset in ~is_rare, is_rare:
        if weights[subset].any():
            faint = float(_weighted_quantiles(contrasts[subset], weights[subset], _FAINT_QUANTILE))
            faintest = min(faintest, faint)
            # The factor is 1 up to `_STRONG_EDGE_RATIO` times the faint contrast. Above that it
            # falls with the square root of the contrast.
            strength = np.maximum(contrasts[subset] / _STRONG_EDGE_RATIO, faint)
            weights[subset] *= np.sqrt(faint / strength).clip(_MIN_STRONG_EDGE_WEIGHT)
    if rare_weight := weights[is_rare].sum():
        background_weight = max(weights[~is_rare].sum(), _MIN_MEAN_WEIGHT * weights.size)
        weights[is_rare] *= _RARE_WEIGHT * background_weight / rare_weight
    return faintest


def _equal_weight_knots(lows: Floats, highs: Floats, weights: Floats) -> Floats:
    """Spread each weight from its low to its high, and cut the values into equal-weight parts."""
    # Each pair gets its own offset, so that the points of similar pairs do not coincide.
    offsets = golden_ratio_sequence(np.arange(lows.size))
    fractions = (np.arange(_POINTS_PER_PAIR)[:, None] + offsets) / _POINTS_PER_PAIR
    points = (lows + fractions * (highs - lows)).ravel()
    quantiles = np.linspace(0, 1, _INTERVALS + 1)
    return _weighted_quantiles(points, np.tile(weights, _POINTS_PER_PAIR), quantiles)


def _with_end_knots(knots: Floats, patches: Floats, is_rare: Bools) -> Floats:
    """Return the distinct knots within the data's range, with one more interval at each end."""
    minimum, maximum = float(patches.min()), float(patches.max())
    knots = knots.clip(minimum, maximum)
    even_sample = np.sort(patches[~is_rare, 0], axis=None)
    tail = int(_MAX_CLIPPED_SHARE * even_sample.size)
    # If all the knots coincide, an infinite margin extends the curve over the whole range.
    margin = (knots[-1] - knots[0]) * _END_MARGIN or np.inf
    first = max(minimum, min(knots[0] - margin, even_sample[tail]))
    last = min(maximum, max(knots[-1] + margin, even_sample[-1 - tail]))
    return np.unique([first, last, *knots])


def _finest_useful_step(
    linear_step: float, faint_contrast: float, noise: float, for_display: bool
) -> float:
    """Return the smallest range of values that is worth a grey level of its own."""
    needed_step = max(faint_contrast / _FAINT_EDGE_LEVELS, noise / _NOISE_LEVELS)
    step = min(linear_step, needed_step)
    # Where the straight line is too coarse, aim finer than needed: see `_MAX_EXTRA_GAIN`.
    step *= max((step / linear_step) ** 0.5, 1 / _MAX_EXTRA_GAIN)
    if not for_display:
        return max(step, noise / _MAX_NOISE_LEVELS, TINY)
    return linear_step if linear_step * _VISIBLE_LEVELS < faint_contrast else step


def _equalise(knots: Floats, min_step: float) -> ToneCurve:
    """Share 255 levels equally among the intervals between knots, by water-filling.

    A narrow interval takes only the levels that it can use at `min_step`, and leaves the rest.
    """
    usable_levels = np.minimum(np.diff(knots), 255 * min_step) / min_step
    ascending = np.sort(usable_levels)
    # Entry i is what each interval from i on would get, if the narrower ones took all they can use.
    # The largest of these shares is the cap at which the levels add up to 255.
    equal_shares = (255 - ascending.cumsum() + ascending) / np.arange(ascending.size, 0, -1)
    max_levels = equal_shares.max()
    levels = np.append(0, np.minimum(usable_levels, max_levels).cumsum())
    # Intervals that get all they can use have the same slope, so they need no knot between them.
    is_limited = usable_levels > max_levels
    is_bend = np.concatenate([[True], is_limited[1:] | is_limited[:-1], [True]])
    return ToneCurve(knots[is_bend], levels[is_bend])


def _weighted_quantiles(values: Floats, weights: Floats, quantiles: float | Floats) -> Floats:
    """Return the lowest values at which the cumulative weight reaches each share of the total."""
    order = np.argsort(values)
    cumulative = weights.take(order).cumsum()
    # The floor of TINY makes the quantile 0 skip values that have no weight.
    ranks = cumulative.searchsorted(np.maximum(quantiles * cumulative[-1], TINY))
    return np.asarray(values.take(order.take(ranks, mode="clip")))
