"""Converting a group of channels to bytes, in up to three steps that are fitted to a sample.

1. Many bands are projected onto a few channels, by a principal component analysis.
2. The trend, which is a smooth background such as uneven light, is subtracted.
3. A tone curve, which is a piecewise linear map from values to grey levels, is applied.

Where the result allows it, one affine map or one lookup table replaces these steps for speed.

The *sample* of the image holds pairs of nearby 3×3 patches, to which steps 1 and 3 are fitted, and
an *overview*, which is a subsampled copy, for step 2. The trend is found by median-filtering the
gradients and integrating them, and the curve by a contrast-limited histogram equalisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bytes
from seedscv._prepare.detrending import Trend, fit_trend
from seedscv._prepare.quantisation.projection import BandProjection, fit_projection
from seedscv._prepare.quantisation.tone_curves import ToneCurve, fit_tone_curve
from seedscv._prepare.sampling import ImageSample
from seedscv._prepare.scanning import slabs
from seedscv._prepare.values import as_floats, restore_bytes, round_to_bytes

_MIN_SIGN_AGREEMENT = 0.5
"""A small image is searched for a trend only if the signs of its successive differences agree this
well, from 0 to 1. A higher threshold would miss more curved or noisy trends, and a lower one would
slow more thumbnails down."""
_AFFINE_TYPES = "Hhfd"
"""The type codes that OpenCV scales to bytes in one pass: uint16, int16, float32 and float64."""
_MAX_TABLE_SIZE = 2**16
"""Types of up to this many distinct values can be converted through a lookup table."""


@dataclass(frozen=True)
class Quantiser:
    """The steps from some channels to bytes. Each step is optional.

    They run in this order: `byte_factor`, `projection`, `trend`, `curves`.
    """

    byte_factor: float | None
    """For 8-bit data held in any type, the factor that restores the original bytes."""
    curves: Sequence[ToneCurve] = ()
    """One curve for all channels, or one for each."""
    trend: Trend | None = None
    projection: BandProjection | None = None
    affine: tuple[float, float] | None = None
    """A factor and an offset that replace all the steps, if those amount to a straight line."""

    def apply(self, image: NDArray[Any], corner: Sequence[int]) -> Bytes:
        """Convert a (..., C) box whose first pixel is at `corner` in the whole image.

        The result may share its memory with the input.
        """
        if self.byte_factor is not None:
            image = restore_bytes(image, self.byte_factor)
            if not self.curves:
                return image
        elif self.affine is not None and image.dtype.char in _AFFINE_TYPES:
            return round_to_bytes(image, *self.affine)
        channels = image.shape[-1] if self.projection is None else len(self.curves)
        result = np.empty((*image.shape[:-1], channels), np.uint8)
        with np.errstate(all="ignore"):  # The pixels outside a mask may hold anything.
            table = self._lookup_table(image)
            for rows in slabs(image):
                if table is None:
                    slab_corner = (corner[0] + rows.start, *corner[1:])
                    result[rows] = self._convert(image[rows], slab_corner)
                else:
                    # The table is indexed by each value's bit pattern, read as an unsigned integer.
                    unsigned = image[rows].view(f"u{image.itemsize}")
                    table.take(unsigned, out=result[rows], mode="clip")
        return result

    def _convert(self, image: NDArray[Any], corner: Sequence[int]) -> Bytes:
        values = as_floats(image)
        if self.projection is not None:
            values = self.projection.apply(values)
        if self.trend is not None:
            values -= self.trend.in_box(corner, values.shape[:-1])
        if len(self.curves) == 1:
            return self.curves[0].apply(values)
        planes = np.moveaxis(values, -1, 0).copy()
        return np.stack(list(map(ToneCurve.apply, self.curves, planes)), axis=-1)

    def _lookup_table(self, image: NDArray[Any]) -> Bytes | None:
        """Return the byte for each bit pattern of the image's type, if a table would be faster."""
        size = 256**image.itemsize
        is_pointwise = self.trend is None and self.projection is None and len(self.curves) == 1
        if not is_pointwise or size > _MAX_TABLE_SIZE or image.size < 2 * size:
            return None
        all_values = np.arange(size, dtype=f"u{image.itemsize}").view(image.dtype)
        return self._convert(all_values[None], ()).ravel()


def fit_quantiser(
    sample: ImageSample, channels: slice | list[int], max_channels: int | None
) -> Quantiser:
    """Fit a quantiser for some channels of a sampled image.

    If `max_channels` is None, they are one grey channel or three colours, and share one curve.
    Otherwise they are independent bands, such as depth or infrared. Those get a curve each, and are
    first projected if there are more than `max_channels`.
    """
    byte_factor = sample.byte_factor(check_pairs=True)
    pairs = sample.pairs
    patches = as_floats(pairs.patches[..., channels], byte_factor)

    projection = None
    if max_channels is not None and patches.shape[-1] > max_channels:
        projection = fit_projection(patches, pairs.weights(), max_channels)
        patches = projection.apply(patches)

    trend = None
    if sample.overview.may_have_trend(sample.shape, _MIN_SIGN_AGREEMENT):
        with np.errstate(all="ignore"):
            values = sample.overview.floats(channels, byte_factor)
            if projection is not None:
                values = projection.apply(values)
            trend = fit_trend(values, sample.overview.steps)
    if trend is not None:
        patches -= trend.at_pixels(pairs.coordinates(sample.shape))

    curve_count = 1 if max_channels is None else patches.shape[-1]
    curves = [fit_tone_curve(part, pairs.is_rare) for part in np.split(patches, curve_count, -1)]
    is_one_curve = byte_factor is None and trend is None and projection is None and curve_count == 1
    affine = curves[0].as_affine(sample.value_range) if is_one_curve else None
    return Quantiser(byte_factor, curves, trend, projection, affine)
