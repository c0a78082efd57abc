"""A fixed affine map from the bands of an image to the channels that features are computed from.

The bands are standardised with the mean and the deviation that they had in the training images, so
a value means the same in every image. The first channels are the leading principal components. In a
colour photograph they are about the lightness and two opponent colours. An image with more than
three bands also keeps each band, since a single one may be all that tells two classes apart.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats

MAX_MAIN_CHANNELS = 3
"""Features are computed at every scale for this many principal components. Each adds time."""
MAX_EXTRA_CHANNELS = 48
"""Up to this many bands are kept as further channels. An image with more gets this many further
principal components instead, which bounds the time."""
_OUTLIER_SHARE = 0.001
"""This share of the values at each end is clipped before a band's deviation is measured."""
_MAX_DEVIATIONS = 1000.0
"""Standardised values are clipped here, so that an outlier cannot overflow the filters."""


class ChannelMap(NamedTuple):
    """The map ``channels = weights @ ((bands - means) / deviations)``."""

    means: Floats
    deviations: Floats
    weights: Floats
    """(channels, bands)"""

    @classmethod
    def fit(cls, pixels: Floats) -> "ChannelMap":
        """Fit the map to a (pixels, bands) sample of the training images."""
        band_count = pixels.shape[1]
        limits = np.quantile(pixels, [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE], axis=0)
        # A band that varies only in its outliers is not clipped, or it would become constant.
        pixels = np.where(limits[0] < limits[1], pixels.clip(*limits), pixels)
        means = pixels.mean(axis=0)
        is_constant = np.ptp(pixels, axis=0) == 0
        deviations = np.where(is_constant, 1, pixels.std(axis=0))
        standardised = (pixels - means) / deviations * ~is_constant
        _, eigenvectors = np.linalg.eigh(standardised.T @ standardised)
        # The principal axes as rows. `eigh` lists the weakest first, so they are reversed.
        weights = eigenvectors.T[::-1][: MAX_MAIN_CHANNELS + MAX_EXTRA_CHANNELS]
        if MAX_MAIN_CHANNELS < band_count <= MAX_EXTRA_CHANNELS:
            weights = np.vstack([weights[:MAX_MAIN_CHANNELS], np.eye(band_count)])
        # A band that never varied in training, such as an alpha channel, is ignored.
        return cls(means, deviations, weights * ~is_constant)

    def apply(self, values: NDArray[Any], mask: Bools | None) -> Floats:
        """Convert (D, H, W, bands) values to (channels, D, H, W). They are 0 outside the mask."""
        bands = np.empty((len(self.means), *values.shape[:-1]), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for index, band in enumerate(np.moveaxis(values, -1, 0)):
                standardised = (band.astype(float) - self.means[index]) / self.deviations[index]
                bands[index] = standardised.clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        if mask is not None:
            bands[:, ~mask] = 0
        return np.tensordot(self.weights.astype(np.float32), bands, 1)
