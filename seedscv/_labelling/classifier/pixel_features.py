"""The features of each pixel: Gaussian filters, derivatives and morphology, at several scales.

A feature depends only on the pixels within `feature_radius`, and never on the image as a whole. So
it means the same in every image, and a tile with that margin gets the values of the whole image.

Saved classifiers depend on every detail here. After any change, raise `storage.VERSION`, and keep
the present features for the files of earlier versions.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Floats
from seedscv._labelling import filters
from seedscv._labelling.classifier.channels import MAX_MAIN_CHANNELS

# All scales are in pixels. Larger ones see more context, and need wider margins around a tile.
_COLOUR_SIGMAS = {2: (0.7, 2, 4, 8, 16, 32), 3: (0.7, 1.5, 2.5, 4, 6, 9)}
"""The scales at which the main channels are averaged, by number of dimensions. In a volume, a wide
margin would multiply the time."""
_DEVIATION_SIGMAS = (4, 9, 16)
"""The local standard deviation is measured too, at those of the scales above that are listed."""
_DERIVATIVE_SIGMAS = {2: (0.7, 1.5, 3, 6), 3: (0.7, 1.2, 2, 3.5)}
"""The scales of the gradient and the Hessian of the first channel, by number of dimensions."""
_MORPHOLOGY_RADII = (3, 7)
"""The radii of the grey-level openings and closings of the first channel. They remove the bright or
the dark details that are smaller, such as the grain inside a nucleus."""
_MORPHOLOGY_SIGMA = 1
"""The blur before the morphology, which would otherwise follow single noisy pixels."""
_EXTRA_CHANNEL_SIGMAS = (0.7, 3)
"""The scales at which all other channels are averaged."""
_ROUGHNESS_SIGMA = 6
"""The scale over which each gradient magnitude is averaged, as a measure of roughness."""
_ORIENTATION_SIGMA = 6
"""The scale of the structure tensor."""
_FILL_SIGMA = 4
"""Pixels outside the mask take the mean of the valid pixels within about this distance."""
_NOISE_FLOOR = 0.02
"""Variations below this, in standard deviations of the training images, count as flat."""


class FeatureKind(Enum):
    """How a feature responds to a change in the exposure or the staining of an image."""

    LEVEL = auto()
    """A local mean, which shifts with its channel."""
    CONTRAST = auto()
    """The square root of a local difference, which grows with the contrast."""
    DIRECTION = auto()
    """A ratio, which does not change."""


class PixelFeature(NamedTuple):
    """One feature of all pixels, as (D, H, W), and the channel that it describes."""

    kind: FeatureKind
    channel: int
    values: Floats


def feature_radius(pixel_size: float, ndim: int) -> int:
    """Return the distance in pixels that features depend on, along an axis of this spacing."""

    def radius(sigma: float) -> int:
        return filters.filter_radius(sigma / pixel_size)

    of_means = radius(max(_COLOUR_SIGMAS[ndim]))
    of_derivatives = radius(max(_DERIVATIVE_SIGMAS[ndim])) + 1
    of_texture = of_derivatives + radius(max(_ROUGHNESS_SIGMA, _ORIENTATION_SIGMA))
    of_morphology = radius(_MORPHOLOGY_SIGMA) + 2 * round(max(_MORPHOLOGY_RADII) / pixel_size)
    return radius(_FILL_SIGMA) + max(of_means, of_texture, of_morphology)


def describe_features(channel_count: int) -> list[PixelFeature]:
    """List the features that an image with so many channels has, by computing them on one pixel."""
    channels = np.zeros((channel_count, 1, 1, 1), np.float32)
    return list(pixel_features(channels, None, np.ones(3), ndim=2))  # Volumes have as many.


def pixel_features(
    channels: Floats, mask: Bools | None, spacing: Floats, ndim: int
) -> Iterator[PixelFeature]:
    """Yield the features of (channels, D, H, W) values, which are 0 outside the mask."""
    if mask is not None:
        channels = _fill_outside(channels, mask, spacing)
    for index, channel in enumerate(channels):
        if index < MAX_MAIN_CHANNELS:
            yield from _local_statistics(channel, index, spacing, ndim)
        else:
            for sigma in _EXTRA_CHANNEL_SIGMAS:
                mean = filters.smooth(channel, sigma, spacing)
                yield PixelFeature(FeatureKind.LEVEL, index, mean)
    yield from _morphology(channels[0], spacing)
    yield from _texture(channels[0], spacing, ndim)


def _fill_outside(channels: Floats, mask: Bools, spacing: Floats) -> Floats:
    """Extend the image past its mask by normalised convolution, so that the outline is no edge."""
    coverage = filters.smooth(mask.astype(np.float32), _FILL_SIGMA, spacing) + np.float32(1e-4)
    means = [filters.smooth(channel, _FILL_SIGMA, spacing) / coverage for channel in channels]
    return np.where(mask, channels, means)


def _local_statistics(
    channel: Floats, index: int, spacing: Floats, ndim: int
) -> Iterator[PixelFeature]:
    yield PixelFeature(FeatureKind.LEVEL, index, filters.median(channel))
    squares = channel * channel
    for sigma in _COLOUR_SIGMAS[ndim]:
        mean = filters.smooth(channel, sigma, spacing)
        yield PixelFeature(FeatureKind.LEVEL, index, mean)
        if sigma in _DEVIATION_SIGMAS:
            # The local variance is E[x²] - E[x]², which rounding can make slightly negative.
            variance = abs(filters.smooth(squares, sigma, spacing) - mean * mean)
            deviation = np.sqrt(variance + np.float32(_NOISE_FLOOR**2))
            # The second root compresses large values, as for every feature of this kind.
            yield PixelFeature(FeatureKind.CONTRAST, index, np.sqrt(deviation))


def _morphology(channel: Floats, spacing: Floats) -> Iterator[PixelFeature]:
    smoothed = filters.smooth(channel, _MORPHOLOGY_SIGMA, spacing)
    for radius in _MORPHOLOGY_RADII:
        eroded = filters.minimum(smoothed, radius, spacing)
        dilated = filters.maximum(smoothed, radius, spacing)
        opened = filters.maximum(eroded, radius, spacing)
        closed = filters.minimum(dilated, radius, spacing)
        for values in eroded, dilated, opened, closed:
            yield PixelFeature(FeatureKind.LEVEL, 0, values)


def _texture(channel: Floats, spacing: Floats, ndim: int) -> Iterator[PixelFeature]:
    for sigma in _DERIVATIVE_SIGMAS[ndim]:
        smoothed = filters.smooth(channel, sigma, spacing)
        # With sigma as the unit of length, derivatives have a similar size at every scale.
        gradient = filters.gradient_magnitude(smoothed, spacing / sigma)
        roughness = filters.smooth(gradient, _ROUGHNESS_SIGMA, spacing)
        curvatures = filters.hessian_eigenvalues(smoothed, spacing / sigma)
        for response in gradient, roughness, *curvatures:
            yield PixelFeature(FeatureKind.CONTRAST, 0, _signed_root(response))
        if sigma == _DERIVATIVE_SIGMAS[ndim][0]:
            for part in filters.orientation(smoothed, _ORIENTATION_SIGMA, spacing, _NOISE_FLOOR):
                yield PixelFeature(FeatureKind.DIRECTION, 0, part)


def _signed_root(values: Floats) -> Floats:
    """Compress large values like a square root, but keep the sign, and stay linear near 0."""
    divisors = abs(values)
    divisors += np.float32(_NOISE_FLOOR)
    return np.asarray(np.divide(values, np.sqrt(divisors, out=divisors), out=divisors))
