"""Detecting noise or speckle that outweighs the contrast between regions, and choosing a blur.

The method is an empirical variogram: the mean squared difference between pixels as a function of
their distance, measured on some lines along each axis. In an ordinary picture it keeps rising with
the distance. Under heavy noise it levels off at the noise's correlation length, well within one
superpixel, and rises little after that. The correlation length then sets the width of the blur.

A lag is a distance in pixels. The noise lag is a little over the correlation length, and measures
the noise alone. The far lag is about one superpixel, and measures noise and regions together.

With V for the variogram, noise dominates if both V(noise lag) / V(2 × noise lag) and
V(noise lag) / V(far lag) are near 1. The blur is a Gaussian. It fades in as those ratios rise, each
over a *ramp*: a range that is mapped linearly to 0..1.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.blurring import blur, blur_radius
from seedscv._prepare.scanning import golden_ratio_sequence
from seedscv._prepare.texture import is_texture

_MIN_SUPERPIXEL_SIDE = 5
"""In pixels. An axis along which superpixels are shorter leaves no room for a blur."""
_MIN_IMAGE_PIXELS = 6000
"""A smaller image is not tested, because its variogram is too uncertain."""
_MIN_FAR_LAG = 20
"""In pixels. The contrast between regions is measured one superpixel apart, but at least this."""
_FAR_LAG_PER_NOISE_LAG = 4
"""Noise is measured at no more than the far lag divided by this, so that regions add little."""
_NOISE_LAG_PER_LENGTH = 1.6
"""Pixels that are this many correlation lengths apart are taken to have independent noise."""

_SCREENING_VALUES = 2**12
"""Values in the first, quick variogram, which rules out most pictures."""
_MEASURING_VALUES = 2**15
"""Values along each axis in the full variogram. More are slower and more exact."""
_MIN_LINES = 8
"""A variogram uses at least this many lines, however long they are."""
_FLAT_RUN = 4
"""This many equal pixels in a row are padding or saturation, and are left out."""
_MIN_VALID_PAIR_SHARE = 1 / 16
"""A variogram value needs more than this share of its pixel pairs to be valid. With fewer it is too
uncertain, and the image is not blurred."""

_PLATEAU_RAMP = (0.79, 0.84)
"""The range of V(noise lag) / V(2 × noise lag) over which the blur fades in.
Lower values would blur thin structures such as membranes, whose variogram keeps rising."""
_NOISE_SHARE_RAMP = (0.6, 0.72)
"""The range of V(noise lag) / V(far lag) over which the blur fades in.
Lower values would blur images whose regions stand out well enough."""
_COARSENESS_RAMP = (1.45, 2.0)
"""Correlation lengths, in pixels, over which noise turns from white (0) to speckle (1)."""

_SIGMA_EXPONENT = 1.4
"""The blur's sigma is the correlation length to this power. Coarse speckle needs more blur."""
_MIN_SIGMAS_PER_SIDE = 5.5
"""A superpixel's side is at least this many sigmas. A wider blur would displace the boundaries."""
_CLEAR_EDGE_HEIGHT = 5
"""In standard deviations of the noise. A higher edge is found without blur, and is kept sharp."""


class DominantNoise(NamedTuple):
    """A description of the noise that dominates an image, and the blur that suppresses it."""

    sigmas: tuple[float, ...]
    """The width of the blur along each axis, in pixels."""
    coarseness: float
    """From 0 for white noise to 1 for speckle whose blobs superpixels would follow."""
    deviation: float
    """The standard deviation of the noise, in grey levels."""

    def suppress(self, colours: Bytes, mask: Bools | None) -> Bytes:
        """Return a blurred copy of an (H, W, C) image, left sharp around its clear edges."""
        cv2 = load_cv2()
        blurred = colours.copy()
        blur(blurred, self.sigmas, mask)
        if mask is not None:  # Otherwise the mask's outline would count as a clear edge.
            blurred[~mask] = blurred[mask].mean(axis=0)
        window = np.ones([2 * blur_radius(sigma) + 1 for sigma in self.sigmas], np.uint8)
        local_ranges = (
            cv2.morphologyEx(channel, cv2.MORPH_GRADIENT, window) for channel in cv2.split(blurred)
        )
        is_clear_edge = reduce(np.maximum, local_ranges) > _CLEAR_EDGE_HEIGHT * self.deviation
        return np.where(is_clear_edge[..., None], colours, blurred)


class _Variogram(NamedTuple):
    """Mean squared differences at three lags, and the correlation length of the noise in pixels."""

    at_noise_lag: float
    at_twice_noise_lag: float
    at_far_lag: float
    correlation_length: float

    @classmethod
    def from_lines(cls, lines: Floats, far_lag: int) -> "_Variogram":
        max_noise_lag = far_lag // _FAR_LAG_PER_NOISE_LAG
        # The variogram of smooth noise rises with the square of the lag until it levels off.
        # So the correlation length is sqrt(V(max_noise_lag) / V(1)), if it has levelled off by that
        # lag. Lines with no variation at lag 1 get a length of 0.
        at_one = _mean_squared_difference(lines, 1) or math.inf
        length = math.sqrt(_mean_squared_difference(lines, max_noise_lag) / at_one)
        noise_lag = min(max(round(_NOISE_LAG_PER_LENGTH * length), 2), max_noise_lag)
        return cls(
            _mean_squared_difference(lines, noise_lag),
            _mean_squared_difference(lines, 2 * noise_lag),
            _mean_squared_difference(lines, far_lag),
            length,
        )

    @property
    def noise_dominance(self) -> float:
        """From 0 if the image needs no blur, to 1 if it needs the full blur."""
        if not self.at_twice_noise_lag or not self.at_far_lag:
            return 0.0
        return min(
            _ramp(self.at_noise_lag / self.at_twice_noise_lag, _PLATEAU_RAMP),
            _ramp(self.at_noise_lag / self.at_far_lag, _NOISE_SHARE_RAMP),
        )


def detect_dominant_noise(
    colours: Bytes, mask: Bools | None, superpixel_sides: Sequence[int]
) -> DominantNoise | None:
    """Describe the noise of a (..., C) array of bytes, or return None if it does not dominate."""
    if colours.size < _MIN_IMAGE_PIXELS * colours.shape[-1]:
        return None
    far_lags = [max(side, _MIN_FAR_LAG) for side in superpixel_sides]
    axes = [
        axis
        for axis, side in enumerate(superpixel_sides)
        if side >= _MIN_SUPERPIXEL_SIDE and 2 * far_lags[axis] <= colours.shape[axis]
    ]
    if len(axes) < 2:
        return None

    def variogram(axis: int, values: int) -> _Variogram:
        return _Variogram.from_lines(_sample_lines(colours, mask, axis, values), far_lags[axis])

    if not variogram(axes[-1], _SCREENING_VALUES).noise_dominance:
        return None
    # The texture test exists only for 2-D images, which are (H, W, C).
    if colours.ndim == 3 and is_texture(colours, mask):
        return None

    by_axis = [variogram(axis, _MEASURING_VALUES) for axis in axes]
    mean = _Variogram(*np.mean(by_axis, axis=0).tolist())
    lengths = np.zeros(len(superpixel_sides))
    lengths[axes] = [each.correlation_length for each in by_axis]
    max_sigmas = np.divide(superpixel_sides, _MIN_SIGMAS_PER_SIDE)
    full_sigmas = np.minimum(lengths**_SIGMA_EXPONENT, max_sigmas).tolist()
    full_coarseness = _ramp(mean.correlation_length, _COARSENESS_RAMP)
    sigmas = tuple(_round_to_quarters(mean.noise_dominance * sigma) for sigma in full_sigmas)
    coarseness = _round_to_quarters(mean.noise_dominance * full_coarseness)
    if not any(sigmas) and not coarseness:
        return None
    # The difference of two pixels with independent noise has twice the variance of the noise.
    deviation = math.sqrt(mean.at_noise_lag / 2)
    return DominantNoise(sigmas, coarseness, deviation)


def _round_to_quarters(value: float) -> float:
    """Round coarsely, so that the similar frames of a video get the same treatment."""
    return round(4 * value) / 4


def _ramp(value: float, ends: tuple[float, float]) -> float:
    """Map the range `ends` linearly to 0..1, and clip."""
    low, high = ends
    return min(max((value - low) / (high - low), 0.0), 1.0)


def _sample_lines(colours: Bytes, mask: Bools | None, axis: int, values: int) -> Floats:
    """Return lines along an axis, shaped (lines, length, C), that hold about `values` numbers.

    They are NaN outside the mask and on flat runs. Padding, such as the black around an ultrasound
    fan, has no noise, and its outline would pass for contrast.
    """
    all_lines = np.moveaxis(colours, axis, -2)
    available = math.prod(all_lines.shape[:-2])
    line_count = min(max(values * available // colours.size, _MIN_LINES), available)
    line_numbers = (golden_ratio_sequence(np.arange(1, line_count + 1)) * available).astype(int)
    chosen = np.unravel_index(line_numbers, all_lines.shape[:-2])
    lines = all_lines[chosen].astype(np.float32)

    # Find where `_FLAT_RUN` equal pixels begin, and then set every pixel of those runs to NaN.
    equals_next = (lines[:, 1:] == lines[:, :-1]).all(axis=2)
    starts = lines.shape[1] - _FLAT_RUN + 1
    starts_flat_run = reduce(
        np.logical_and,
        (equals_next[:, offset : offset + starts] for offset in range(_FLAT_RUN - 1)),
    )
    for offset in range(_FLAT_RUN):
        lines[:, offset : offset + starts][starts_flat_run] = np.nan
    if mask is not None:
        lines[~np.moveaxis(mask, axis, -1)[chosen]] = np.nan
    return lines


def _mean_squared_difference(lines: Floats, lag: int) -> float:
    """Return the variogram of the lines at one lag, or 0 if too few pairs are free of NaN."""
    squares = np.square(lines[:, lag:] - lines[:, :-lag])
    valid = squares[squares >= 0]  # The comparison is false for NaN.
    if valid.size <= _MIN_VALID_PAIR_SHARE * squares.size:
        return 0.0
    return float(valid.mean(dtype=np.float64))
