"""The curve that makes bytes of a channel, by the contrast between nearby places.

Each pair of patches claims the values between its two, as far as they differ by more than noise.
The levels follow the claims. So padding, bone, no-data and hot pixels get few, however far off they
lie, and the narrow range in which the regions differ gets many.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats
from seedscv._prepare.scanning import golden_steps
from seedscv._prepare.values import rounded
from seedscv._prepare.variogram import level_and_noise

_STRETCHES = 96
"""The values are cut into so many stretches with equal claims."""
_POINTS = 4
_CHANCE, _SIGNIFICANT = 0.7, 2
"""In deviations of the noise: a contrast that claims nothing, and what more makes half a claim."""
_NOISE_REACH = 1.5
"""A claim reaches so many deviations past its two patches, whose pixels scatter that far."""
_FAINT, _LEAST_CLAIM = 0.06, 0.05
"""Contrasts above this quantile show with fewer levels. Their claims fall, down to this share."""
_OBVIOUS = 8
"""That fall begins at this many times the faint contrast."""
_RARE_CLAIM, _PLAIN = 0.7, 0.02
"""What all rare things together claim beside the rest, or beside this much for each pair."""
_FAINT_LEVELS, _NOISE_LEVELS = 32.0, 3.0
"""A straight line is the curve if it gives a faint contrast these levels, or the noise these."""
_BOLDEST = 3
"""The further it falls short, the more than these they get: up to so many times."""
_VISIBLE = 3
"""The levels of a faint contrast in a picture to look at, which a curve would make strange."""
_LOUDEST_NOISE = 14.0
"""Nothing is stretched until its noise has a deviation of more levels than this."""
_LINES = 0.015
"""No more than this share of the pixels is cut off at either end."""
_FARTHEST = 4096
"""In levels. Further from 0, float32 would round them coarsely."""
_SMALLEST = 2.0**-1000


class Curve(NamedTuple):
    """Rising values, and the level of each. Straight lines join them."""

    values: Floats
    levels: Floats

    def apply(self, values: Floats) -> Bytes:
        """The bytes for an array of floats, which may be overwritten."""
        if len(self.values) > 2:
            return rounded(np.interp(values, self.values, self.levels))
        (low, high), (first, last) = self.values.tolist(), self.levels.tolist()
        values.clip(low, high, out=values)
        values -= low
        return rounded(values, (last - first) / max(high - low, _SMALLEST), first)

    def as_line(self, extremes: tuple[float, float]) -> tuple[float, float] | None:
        """Its factor and offset, if it is straight and float32 can apply it to all the values."""
        (low, *bends, high), (first, *_, last) = self.values.tolist(), self.levels.tolist()
        factor = (last - first) / max(high - low, _SMALLEST)
        is_tame = 1e-20 < factor < 1e20 and max(map(abs, extremes)) * factor < _FARTHEST
        return (factor, first - low * factor) if is_tame and not bends else None


def fit_curve(patches: Floats, is_rare: Bools, is_shown: bool = False) -> Curve:
    """One curve for all channels of some pairs of patches, (S, 2, PATCH, C)."""
    levels, noises = level_and_noise(patches.transpose(1, 0, 3, 2))
    (one, other), noise = levels.reshape(2, -1), noises.reshape(2, -1).mean(axis=0)
    contrast, is_rare = abs(one - other), is_rare.repeat(patches.shape[3])
    noise = np.maximum(noise, np.sort(noise)[noise.size // 2])  # nine pixels often look too quiet
    beyond = np.maximum(contrast - _CHANCE * noise, 0)
    claims = (beyond / (np.hypot(beyond, _SIGNIFICANT * noise) + _SMALLEST)) ** 2
    lowest, highest = float(patches.min()), float(patches.max())
    if not claims.any():
        return Curve(np.array([lowest, highest]), np.array([0.0, 255.0]))
    faint = np.inf
    for kind in ~is_rare, is_rare:
        if claims[kind].any():
            least = float(_quantiles(contrast[kind], claims[kind], _FAINT))
            faint, obvious = min(faint, least), np.maximum(contrast[kind] / _OBVIOUS, least)
            claims[kind] *= np.sqrt(least / obvious).clip(_LEAST_CLAIM)
    if rare := claims[is_rare].sum():
        claims[is_rare] *= _RARE_CLAIM * max(claims[~is_rare].sum(), _PLAIN * claims.size) / rare
    usual_noise = float(_quantiles(noise, claims, 0.5))

    low = np.minimum(one, other) - _NOISE_REACH * np.minimum(noise, usual_noise)
    high = np.maximum(one, other) + _NOISE_REACH * np.minimum(noise, usual_noise)
    # Each claim is some points along it. The golden ratio keeps those of like pairs apart.
    along = (np.arange(_POINTS)[:, None] + golden_steps(np.arange(low.size))) / _POINTS
    points, shares = (low + along * (high - low)).ravel(), np.linspace(0, 1, _STRETCHES + 1)
    knots = _quantiles(points, np.tile(claims, _POINTS), shares).clip(lowest, highest)
    # What lies further out has one stretch at each end. Thin lines make no claim, but may be many.
    usual = np.sort(patches[~is_rare[:: patches.shape[3]], 0], axis=None)
    dark, bright = usual[[int(_LINES * usual.size), -1 - int(_LINES * usual.size)]]
    spare = (knots[-1] - knots[0]) / 4 or np.inf
    ends = max(lowest, min(knots[0] - spare, dark)), min(highest, max(knots[-1] + spare, bright))
    knots = np.unique([*ends, *knots])
    if knots.size < 2:
        return Curve(knots.repeat(2), np.zeros(2))
    # In values for each level, which cannot overflow as its inverse could.
    straight = float(knots[-1] - knots[0]) / 255
    finest = min(straight, max(faint / _FAINT_LEVELS, usual_noise / _NOISE_LEVELS))
    finest *= max((finest / straight) ** 0.5, 1 / _BOLDEST)
    if not is_shown:
        finest = max(finest, usual_noise / _LOUDEST_NOISE, _SMALLEST)
    elif straight * _VISIBLE < faint:
        finest = straight
    if finest >= straight:
        return Curve(knots[[0, -1]], np.array([0, 255 * straight / finest]))
    return _shared_out(knots, finest)


def _quantiles(values: Floats, weights: Floats, shares: float | Floats) -> Floats:
    order = np.argsort(values)
    total = weights.take(order).cumsum()
    ranks = total.searchsorted(np.maximum(shares * total[-1], _SMALLEST))
    return np.asarray(values.take(order.take(ranks, mode="clip")))


def _shared_out(knots: Floats, finest: float) -> Curve:
    """Equal levels for each stretch, but for the narrow ones, where a level would be too fine."""
    needs = np.minimum(np.diff(knots), 255 * finest) / finest
    ascending = np.sort(needs)
    left = (255 - ascending.cumsum() + ascending) / np.arange(needs.size, 0, -1)
    is_cut = needs > (most := left.max())
    is_bend = np.concatenate([[True], is_cut[1:] | is_cut[:-1], [True]])
    return Curve(knots[is_bend], np.append(0, np.minimum(needs, most).cumsum())[is_bend])
