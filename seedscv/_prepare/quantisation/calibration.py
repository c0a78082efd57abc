"""Deciding what an image's channels are, and converting them to 8-bit colours for segmentation.

The channels fall into at most two groups. The picture is one grey channel, or three colours that
share a tone curve and are converted to an approximation of Lab. All other channels are bands, such
as depth or infrared, and each gets its own curve. An ordinary 8-bit photograph takes a fast path
that fits nothing.

A *tone curve* is a piecewise linear map from values to the grey levels 0 to 255. A *trend* is a
smooth background, such as uneven light. A *quantiser* turns one group into bytes: it reduces many
bands to few by principal component analysis, subtracts any trend, and applies the tone curves. All
are fitted to a *sample* of the image, which holds evenly spaced pixels, pairs of nearby 3×3
patches, and a subsampled copy called the overview. A channel's *width* is the range of its values
without the outer 1% at each end. If an image is 8-bit data held in another type, its *byte factor*
restores the bytes: for example, 255 for floats from 0 to 1.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bytes, Floats
from seedscv._core.choices import Color
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.workspace import Workspace
from seedscv._prepare.detrending import is_steep
from seedscv._prepare.quantisation.quantiser import Quantiser, fit_quantiser
from seedscv._prepare.quantisation.tone_curves import ToneCurve
from seedscv._prepare.quantisation.units import differ_in_units
from seedscv._prepare.sampling import ImageSample

_MAX_OUTPUT_CHANNELS = 6
"""The result has at most this many channels. More bands than fit are reduced to fewer."""
_MAX_CHANNELS_WITH_RGB = 5
"""Up to this many channels (RGB with optical flow), color="auto" takes the first three for RGB."""
_BAND_WEIGHT = 2
"""The weight in a colour distance of a grey channel or a band. It lies between Lab's weights."""
_LAB_WEIGHTS = (1, 4, 4)
"""The weights of L, a and b in a colour distance. Shadows change L, and objects change a and b."""
_LAB_FROM_RGB = np.array([[16, 44, 4, 0.5], [24, -35, 11, 8192.5], [10, 22, -32, 8192.5]]) / 64
"""An affine approximation of 8-bit Lab. It works because Lab's cube root nearly cancels sRGB's
gamma.

It is over ten times faster than true Lab, and lowers the achievable segmentation accuracy (ASA) by
0.0003. Multiples of 1/64 are exact and the offsets leave no ties to round, so every code path of
OpenCV gives the same bytes.
"""
_LAB_FROM_BGR = _LAB_FROM_RGB[:, [2, 1, 0, 3]]
"""The map with its red and blue columns swapped. The last column holds the offsets."""

_MIN_WIDTH_UNCHANGED = 128
"""An 8-bit picture that spans this many grey levels is used as it is."""
_MIN_WIDTH_STRETCHED = 64
"""A narrower 8-bit picture is stretched linearly if it spans this many grey levels. Below that it
gets a fitted curve, which takes longer but brings out faint edges."""
_MIN_THUMBNAIL_WIDTH_STRETCHED = 8
"""A thumbnail is stretched linearly from this many grey levels on, because a fit would take most of
the call's time."""
_MAX_THUMBNAIL_PIXELS = 128 * 128
"""An image of up to this many pixels is a thumbnail."""
_MAX_STRETCH = 4
"""The largest gain of a linear stretch. More would amplify noise and compression artefacts."""
_MIN_SIGN_AGREEMENT_IN_PICTURES = 0.7
"""A small 8-bit picture is searched for a trend only if the signs of its successive differences
agree this well, from 0 to 1. About 1% of thumbnails of photographs do, and so take longer."""


class _ChannelGroup(NamedTuple):
    """Some channels of an image, and how they become bytes."""

    channels: slice | list[int]
    quantiser: Quantiser
    weights: tuple[int, ...]
    """The weight of each output channel in a colour distance."""
    colour_matrix: Floats | None = None
    """The affine map to Lab, if the channels are colours."""

    def convert(self, image: NDArray[Any], corner: Sequence[int], out: Bytes) -> None:
        quantised = self.quantiser.apply(image[..., self.channels], corner)
        if self.colour_matrix is None:
            out[...] = quantised
        elif out.ndim == 3 and out.strides[1] == 3:  # OpenCV can write straight into this layout.
            load_cv2().transform(quantised, self.colour_matrix, dst=out)
        else:
            out[...] = load_cv2().transform(quantised, self.colour_matrix)


class Calibration(NamedTuple):
    """A fitted conversion to 8-bit colours. It gives a tile the same bytes as the whole image."""

    groups: list[_ChannelGroup]
    weights: tuple[int, ...]
    """The weight of each output channel in a colour distance."""

    @property
    def is_photograph(self) -> bool:
        """Whether the image is 8-bit colour. Fine detail in such an image is texture, not noise."""
        first = self.groups[0]
        return first.colour_matrix is not None and first.quantiser.byte_factor is not None

    def colours(
        self, image: NDArray[Any], workspace: Workspace, corner: Sequence[int] = (0, 0, 0)
    ) -> Bytes:
        """Convert a (..., C) image, or the box of it that starts at `corner`.

        The result lives in the workspace's memory.
        """
        colours = workspace.array("colours", (*image.shape[:-1], len(self.weights)), np.uint8)

        def convert_rows(top: int, end: int) -> None:
            rows_corner = (corner[0] + top, *corner[1 : image.ndim - 1])
            channel = 0
            for group in self.groups:
                out = colours[top:end, ..., channel : channel + len(group.weights)]
                group.convert(image[top:end], rows_corner, out)
                channel += len(group.weights)

        workspace.in_bands(convert_rows, len(image))
        return colours


def calibrate(sample: ImageSample, color: Color) -> Calibration:
    """Decide from a small sample of an image how to convert it, given the `color` option."""
    channels = sample.pixels.shape[1]
    if channels == 1:
        groups = [_picture_group(sample, 1, color)]
    elif _starts_with_rgb(sample, color):
        groups = [_picture_group(sample, 1 if sample.is_grey else 3, color)]
        if bands := _varying_bands(sample, range(3, channels)):
            groups.append(_band_group(sample, bands, _MAX_OUTPUT_CHANNELS - 3))
    else:
        bands = _varying_bands(sample, range(channels))
        if bands in ([], [0]):  # This is a grey picture, perhaps with an opaque alpha channel.
            groups = [_picture_group(sample, 1, color)]
        else:
            groups = [_band_group(sample, bands, _MAX_OUTPUT_CHANNELS)]
    return Calibration(groups, sum((group.weights for group in groups), ()))


def _starts_with_rgb(sample: ImageSample, color: Color) -> bool:
    channels = sample.pixels.shape[1]
    if channels < 3:
        return False
    if color == "auto":
        return channels <= _MAX_CHANNELS_WITH_RGB and not differ_in_units(sample)
    return color != "raw"


def _varying_bands(sample: ImageSample, bands: range) -> list[int]:
    """Drop the constant bands, such as an opaque alpha channel, which carry no information."""
    if not bands:  # Returning early saves sampling the pairs of patches for a photograph.
        return []
    patches = sample.pairs.patches
    first_pixel = patches[0, 0, 0]
    varies = (patches != first_pixel).any(axis=(0, 1, 2))
    return [band for band in bands if varies[band]]


def _band_group(sample: ImageSample, bands: list[int], max_channels: int) -> _ChannelGroup:
    is_consecutive = bands[-1] - bands[0] + 1 == len(bands)
    channels = slice(bands[0], bands[-1] + 1) if is_consecutive else bands  # A slice needs no copy.
    quantiser = fit_quantiser(sample, channels, max_channels)
    return _ChannelGroup(channels, quantiser, (_BAND_WEIGHT,) * len(quantiser.curves))


def _picture_group(sample: ImageSample, channel_count: int, color: Color) -> _ChannelGroup:
    """Make the group for the first channel as grey, or for the first three as colours."""
    channels = slice(0, channel_count)
    quantiser = _picture_quantiser(sample, channel_count)
    if channel_count == 1:
        return _ChannelGroup(channels, quantiser, (_BAND_WEIGHT,))
    matrix = _LAB_FROM_BGR if color == "bgr" else _LAB_FROM_RGB
    return _ChannelGroup(channels, quantiser, _LAB_WEIGHTS, matrix)


def _picture_quantiser(sample: ImageSample, channel_count: int) -> Quantiser:
    """Use a plain 8-bit picture as it is, unless it has a trend. Fit a quantiser to any other."""
    channels = slice(0, channel_count)
    plain = _plain_8_bit_quantiser(sample, channel_count)
    if plain is None:
        return fit_quantiser(sample, channels, None)
    if not sample.overview.may_have_trend(sample.shape, _MIN_SIGN_AGREEMENT_IN_PICTURES):
        return plain
    grey_or_green = sample.overview.floats(channel_count // 2, plain.byte_factor)
    if not is_steep(grey_or_green):
        return plain
    fitted = fit_quantiser(sample, channels, None)
    return plain if fitted.trend is None else fitted


def _plain_8_bit_quantiser(sample: ImageSample, channel_count: int) -> Quantiser | None:
    """Return the identity or a linear stretch for 8-bit data with enough contrast, or else None."""
    byte_factor = sample.byte_factor(check_pairs=False)
    if byte_factor is None:
        return None
    width = round(max(sample.channel_widths[:channel_count]) * byte_factor)
    if width >= _MIN_WIDTH_UNCHANGED:
        return Quantiser(byte_factor)
    is_thumbnail = math.prod(sample.shape) <= _MAX_THUMBNAIL_PIXELS
    if width < (_MIN_THUMBNAIL_WIDTH_STRETCHED if is_thumbnail else _MIN_WIDTH_STRETCHED):
        return None
    input_range = np.rint(np.multiply(sample.value_range, byte_factor))
    # Stretch to all 256 levels, or as far as `_MAX_STRETCH` allows.
    output_range = np.array([0, min(_MAX_STRETCH * (input_range[1] - input_range[0]), 255)])
    return Quantiser(byte_factor, [ToneCurve(input_range, output_range)])
