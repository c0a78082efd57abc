"""Reducing many bands to a few channels, by a noise-adjusted principal component analysis.

Each band is divided by its noise, as in the minimum noise fraction transform with a diagonal noise
covariance. The principal components are then taken of the differences between nearby patches, and
not of the pixels, so they are the directions in which neighbouring regions differ. Averaging a
patch lowers its noise, so a signal that is weak in every single band can still be found.

The fit uses pairs of 3×3 patches that lie up to one superpixel apart. If it finds more components
than there are channels, the surplus ones are folded in: each is added to an earlier one's channel.

A patch is stored as its PATCH_SIZE = 9 values, and its *level* is their median. A band's *step* is
the unit to which it is rounded before the projection, a small fraction of its noise. *Fill values*
are extreme codes, such as -9999, that mark pixels without data.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._prepare.patches import PATCH_CENTRE, PATCH_SIZE, level_and_noise
from seedscv._prepare.quantisation.fill_values import data_limits
from seedscv._prepare.values import TINY

_STEPS_PER_DEVIATION = 16
"""Bands are rounded to this many steps per standard deviation of their noise, which is fine enough
that the rounding adds almost no noise of its own."""
_MAX_STEPS = 2.0**28
"""Rounded bands are clipped to this magnitude, so that the matrix product is exact in float64."""
_MAX_COEFFICIENT = 1024
"""The largest whole number in each column of the matrix. It sets the precision of the axes."""
_MAX_SIGNAL_TO_NOISE = 16
"""A band's noise is taken to be at least its contrast divided by this. Otherwise one clean band
would dominate."""
_CONTRAST_QUANTILE = 0.75
"""The quantile of the differences between patches that stands for a band's contrast."""
_NOISE_PAIRS = 300
"""About how many of the pairs are used to estimate noise. More take longer."""
_MIN_VARIANCE_RATIO = 1.15
"""A component is kept if its variance is this many times that of its noise. A lower ratio would
keep weaker signals, but also channels of pure noise."""
_MIN_FOLDED_VARIANCE_RATIO = 8
"""The ratio needed by a component that is added to another's channel, along with its noise."""
_SPREAD_EXPONENT = -0.25
"""Each component is scaled by its variance to this power. At 0 the weak components would be lost,
and at -0.5 (whitening) they would count as much as the strong."""
_MAX_COMPONENTS = 48
"""Only this many leading components are considered. More take longer."""
_MIN_VARIANCE = 1e-12
"""A floor for a component's variance, because 0 cannot be raised to a negative power."""
_MAX_BANDS_SOLVED_EXACTLY = 256
"""A full eigendecomposition takes milliseconds at this size, and its time grows with the cube."""
_SUBSPACE_ITERATIONS = 3
"""Rounds of subspace iteration for more bands than that. More are slower and more exact."""


class BandProjection(NamedTuple):
    """The linear map ``channels = round((bands - centres) / steps) @ matrix``.

    Both factors hold whole numbers, so the product is exact and does not depend on the BLAS library
    or its number of threads.
    """

    centres: Floats
    steps: Floats
    matrix: Floats

    def apply(self, bands: Floats) -> Floats:
        """Project (..., bands) floats to (..., channels). The input is overwritten."""
        rounded = _round_to_steps(bands, self.centres, self.steps).reshape(-1, len(self.matrix))
        return np.asarray(rounded @ self.matrix).reshape(*bands.shape[:-1], -1)


def fit_projection(patches: Floats, pair_weights: Floats, channels: int) -> BandProjection:
    """Fit a projection onto at most `channels` channels to pairs, (n, 2, PATCH_SIZE, bands)."""
    noise_pairs = slice(None, None, max(len(patches) // _NOISE_PAIRS, 1))
    centres, steps = _centres_and_steps(patches, noise_pairs)
    rounded = _round_to_steps(patches.copy(), centres, steps)
    means = rounded.mean(axis=2)
    differences = means[:, 0] - means[:, 1]
    # Large differences are normalised, so that a few strong edges cannot decide all the axes.
    mean_squares = _STEPS_PER_DEVIATION**2 + (differences**2).mean(axis=1)
    weights = np.sqrt(pair_weights / mean_squares)[:, None]
    weighted = differences * weights
    axes = _principal_axes(weighted)[:, :_MAX_COMPONENTS]
    variances = ((weighted @ axes) ** 2).mean(axis=0)

    # The scatter within patches predicts the variance that noise alone gives a difference of means.
    _, scatter = level_and_noise((rounded[noise_pairs, 0] @ axes).swapaxes(1, 2))
    # A mean of PATCH_SIZE pixels divides the variance by that, and a difference of two doubles it.
    noise_variances = np.median(scatter * weights[noise_pairs], axis=0) ** 2 * 2 / PATCH_SIZE
    # The leading axes overfit the noise, up to the edge of the Marchenko-Pastur distribution.
    pair_count, band_count = len(patches), len(steps)
    noise_variances *= (1 + np.sqrt(band_count / pair_count)) ** 2

    has_own_channel = np.arange(variances.size) < channels
    min_ratios = np.where(has_own_channel, _MIN_VARIANCE_RATIO, _MIN_FOLDED_VARIANCE_RATIO)
    is_kept = variances > min_ratios * noise_variances
    is_kept[0] = True  # Even pure noise must give one channel.
    return BandProjection(centres, steps, _fold(axes[:, is_kept], variances[is_kept], channels))


def _centres_and_steps(patches: Floats, noise_pairs: slice) -> tuple[Floats, Floats]:
    """Return each band's median and its rounding step. Fill values affect neither."""
    lower, upper = data_limits(patches[:, :, PATCH_CENTRE].reshape(-1, patches.shape[-1]))
    subset = patches[noise_pairs]
    is_data = np.asarray(((subset >= lower) & (subset <= upper)).all(axis=2))
    levels, noises = level_and_noise(subset.swapaxes(2, 3))
    contrasts = abs(levels[:, 0] - levels[:, 1])
    # Multiplying by `is_data` zeroes the patches with fill values, and the quantiles skip zeros.
    # Index 0 on axis 1 is the first patch of each pair.
    noise = _quantile_of_positive(noises[:, 0] * is_data[:, 0], 0.5)
    contrast = _quantile_of_positive(contrasts * is_data.all(axis=1), _CONTRAST_QUANTILE)
    deviations = np.maximum(noise, contrast / _MAX_SIGNAL_TO_NOISE)
    # A band that is constant in the subset may still vary in other patches.
    ranges = np.minimum(np.ptp(patches, axis=(0, 1, 2)), upper - lower)
    deviations = np.where(deviations > 0, deviations, ranges / _MAX_SIGNAL_TO_NOISE)
    centres = np.median(levels[:, 0], axis=0).clip(lower, upper)
    return centres, np.maximum(deviations / _STEPS_PER_DEVIATION, TINY)


def _round_to_steps(bands: Floats, centres: Floats, steps: Floats) -> Floats:
    """Compute ``round((bands - centres) / steps)`` in place."""
    bands -= centres
    with np.errstate(over="ignore"):
        bands /= steps
    return np.rint(bands.clip(-_MAX_STEPS, _MAX_STEPS, out=bands), out=bands)


def _fold(axes: Floats, variances: Floats, channels: int) -> Floats:
    """Turn principal axes, (bands, components), into a whole-number matrix of `channels` columns.

    Surplus components are added onto the earlier ones, so that an edge in one band still shows.
    """
    # The signs of eigenvectors are arbitrary, and a video needs the same ones in every frame.
    # So each axis is flipped to make the sum of its cubes positive, which its largest entries
    # decide.
    axes = axes * np.where((axes**3).sum(axis=0) < 0, -1, 1)
    axes = axes * np.maximum(variances, _MIN_VARIANCE) ** _SPREAD_EXPONENT
    matrix = np.zeros((len(axes), min(channels, axes.shape[1])))
    for component, axis in enumerate(axes.T):
        matrix[:, component % channels] += axis
    return np.asarray(np.rint(matrix * _MAX_COEFFICIENT / abs(matrix).max(axis=0)))


def _quantile_of_positive(values: Floats, quantile: float) -> Floats:
    """Return a quantile of each column of non-negative values, ignoring the zeros of flat areas."""
    zeros = np.count_nonzero(values == 0, axis=0)
    ranks = (zeros + quantile * (len(values) - zeros)).astype(int).clip(0, len(values) - 1)
    return np.asarray(np.sort(values, axis=0)[ranks, np.arange(values.shape[1])])


def _principal_axes(rows: Floats) -> Floats:
    """Return the principal axes of (n, bands) rows as columns, with the strongest first.

    For very many bands only the leading axes are found, by randomised subspace iteration.
    """
    bands = rows.shape[1]
    if bands <= _MAX_BANDS_SOLVED_EXACTLY:
        return np.linalg.eigh(rows.T @ rows)[1][:, ::-1]
    basis = np.random.default_rng(0).standard_normal((bands, _MAX_COMPONENTS))
    for _ in range(_SUBSPACE_ITERATIONS):
        basis = np.linalg.qr(rows.T @ (rows @ basis))[0]
    return np.asarray(basis @ _principal_axes(rows @ basis))
