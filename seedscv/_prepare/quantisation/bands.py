"""Reducing many bands to the few channels in which nearby places differ by more than noise."""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._prepare.variogram import PATCH, level_and_noise

_STEPS, _FARTHEST = 16, 2.0**28
"""Bands are rounded to this part of their noise, within these limits."""
_CLEANEST = 16
"""No band is heard for more than this many times its noise, or a clean one would drown the rest."""
_JUDGED = 300
"""The pairs on which noise is judged."""
_STRUCTURED = 1.15
"""A component shows something of the scene if patches differ by this many times its noise."""
_CLEAN = 8
"""One that has no channel of its own needs so many, as it brings its noise into another's."""
_MOST_SOLVED_IN_FULL = 256
"""All components of this many bands take milliseconds; the time grows with the cube."""
_LEADING_COMPONENTS, _REFINEMENTS = 48, 3


class Projection(NamedTuple):
    """channels = round((bands − centres) / steps) @ matrix.

    Whole numbers make the product exact, so it cannot depend on the BLAS or its threads.
    """

    centres: Floats
    steps: Floats
    matrix: Floats

    def apply(self, bands: Floats) -> Floats:
        """Project (..., bands) floats, which are overwritten."""
        whole = _in_steps(bands, self.centres, self.steps).reshape(-1, len(self.matrix))
        return np.asarray(whole @ self.matrix).reshape(*bands.shape[:-1], -1)


def _in_steps(bands: Floats, centres: Floats, steps: Floats) -> Floats:
    bands -= centres
    with np.errstate(over="ignore"):
        bands /= steps
    return np.rint(bands.clip(-_FARTHEST, _FARTHEST, out=bands), out=bands)


def fit_projection(patches: Floats, says: Floats, channels: int) -> Projection:
    """The principal components of the differences between (S, 2, PATCH, bands) patches.

    A patch's mean has a ninth of a pixel's noise, so bands that are each mostly noise add up. Where
    there are more components than `channels`, the later ones are added onto the earlier, so that an
    edge in a single band still shows.
    """
    judged = slice(None, None, max(len(patches) // _JUDGED, 1))
    levels, noises = level_and_noise(patches[judged].swapaxes(2, 3))
    contrasts = abs(levels[:, 0] - levels[:, 1])
    low, high = _range_without_fill(patches[:, :, PATCH // 2].reshape(-1, patches.shape[-1]))
    is_data = np.asarray(((patches[judged] >= low) & (patches[judged] <= high)).all(axis=2))
    noises, contrasts = noises * is_data, contrasts * is_data.all(axis=1)
    usual = np.maximum(_usual(noises[:, 0]), _usual(contrasts, 0.75) / _CLEANEST)
    ranges = np.minimum(np.ptp(patches, axis=(0, 1, 2)), high - low)
    steps = np.where(usual > 0, usual, ranges / _CLEANEST)
    centres, steps = (
        np.median(levels[:, 0], axis=0).clip(low, high),
        np.maximum(steps / _STEPS, 2.0**-1000),
    )

    whole = _in_steps(patches.copy(), centres, steps)
    means = whole.mean(axis=2)
    differences = means[:, 0] - means[:, 1]
    # Each pair has its say and no more, however far apart its two are.
    weights = np.sqrt(says / (_STEPS**2 + (differences**2).mean(axis=1)))[:, None]
    axes = _principal_axes(differences * weights)[:, :_LEADING_COMPONENTS]
    variance = (((differences * weights) @ axes) ** 2).mean(axis=0)
    # The noise of a difference, as the pixels of a patch show it.
    scatter = level_and_noise((whole[judged, 0] @ axes).swapaxes(1, 2))[1] * weights[judged]
    noise = np.median(scatter, axis=0) ** 2 * 2 / PATCH
    # Among many bands, the leading axes fit the noise of the pairs that chose them.
    noise *= (1 + np.sqrt(len(steps) / len(patches))) ** 2
    needed = np.where(np.arange(variance.size) < channels, _STRUCTURED, _CLEAN)
    kept = variance > needed * noise
    kept[0] = True
    axes = axes[:, kept]
    # eigh's signs are arbitrary, and a video needs them steady.
    axes = axes * np.where((axes**3).sum(axis=0) < 0, -1, 1)
    # Each counts in proportion to the root of its spread: strong ones lead, weak ones are heard.
    axes = axes * np.maximum(variance[kept], 1e-12) ** -0.25
    folded = np.zeros((len(axes), min(channels, axes.shape[1])))
    for component, axis in enumerate(axes.T):
        folded[:, component % channels] += axis
    return Projection(centres, steps, np.rint(folded * 1024 / abs(folded).max(axis=0)))


def _range_without_fill(pixels: Floats) -> tuple[Floats, Floats]:
    """The limits of each band of (S, bands) pixels, beyond which a value is a fill value."""
    lows, highs = [pixels.min(axis=0)], [pixels.max(axis=0)]
    for _ in range(2):
        lows.append(pixels.min(axis=0, where=pixels > lows[-1], initial=np.inf))
        highs.append(pixels.max(axis=0, where=pixels < highs[-1], initial=-np.inf))
    low_limit, high_limit = np.full(pixels.shape[1], -np.inf), np.full(pixels.shape[1], np.inf)
    with np.errstate(invalid="ignore"):
        for below, above in sorted(np.ndindex(3, 3), key=sum)[1:]:
            low, high = lows[below], highs[above]
            width = high - low
            is_found = width > 0
            if below:
                is_found &= low - lows[below - 1] > 8 * width
            if above:
                is_found &= highs[above - 1] - high > 8 * width
            low_limit[is_found] = (low - width)[is_found]
            high_limit[is_found] = (high + width)[is_found]
    return low_limit, high_limit


def _usual(values: Floats, share: float = 0.5) -> Floats:
    """A quantile of each band's values above 0, (S, bands). Padding has neither noise nor edges."""
    ordered, zeros = np.sort(values, axis=0), np.count_nonzero(values == 0, axis=0)
    ranks = (zeros + share * (len(values) - zeros)).astype(int).clip(0, len(values) - 1)
    return np.asarray(ordered[ranks, np.arange(values.shape[1])])


def _principal_axes(rows: Floats) -> Floats:
    """As columns, strongest first. Of many bands, only the leading ones, by subspace iteration."""
    bands = rows.shape[1]
    if bands <= _MOST_SOLVED_IN_FULL:
        return np.linalg.eigh(rows.T @ rows)[1][:, ::-1]
    basis = np.random.default_rng(0).standard_normal((bands, _LEADING_COMPONENTS))
    for _ in range(_REFINEMENTS):
        basis = np.linalg.qr(rows.T @ (rows @ basis))[0]
    return np.asarray(basis @ _principal_axes(rows @ basis))
